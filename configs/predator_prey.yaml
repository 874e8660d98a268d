# A Python function as the model: predator and prey, from an ODE and a table of counts
model:
  kind: python
  function: predator_prey.py:populations   # gets each prior block and each input by name
  inputs: [year, is_predator]              # columns of the data file
prior:
  birth: {kind: lognormal, median: 0.7, sigma: 0.25}
  predation: {kind: lognormal, median: 0.03, sigma: 0.3}
  growth: {kind: lognormal, median: 0.02, sigma: 0.3}
  death: {kind: lognormal, median: 0.7, sigma: 0.25}
  start: {kind: lognormal, median: 15, sigma: 0.7, size: 2}   # prey and predators in year 0
data: {file: predator_prey.csv, column: count}
noise: {std: 2}
solver: {method: emulator}
# For a slower model, add:  execution: {kind: processes, workers: 4}
