# The posterior of a slow model from few runs, with a budget and an unknown noise.
model:
  kind: python
  function: predator_prey.py:populations
  inputs: [year, is_predator]
prior:
  birth: {kind: lognormal, median: 0.7, sigma: 0.25}
  predation: {kind: lognormal, median: 0.03, sigma: 0.3}
  growth: {kind: lognormal, median: 0.02, sigma: 0.3}
  death: {kind: lognormal, median: 0.7, sigma: 0.25}
  start: {kind: lognormal, median: 15, sigma: 0.7, size: 2}
data: {file: predator_prey.csv, column: count, x: year, by: is_predator}
noise: {std: estimate}
solver:
  method: emulator
  batch: 20                    # runs in one round; a multiple of the workers keeps them all busy
  # reuse: [runs/first]        # start from the evaluations of earlier runs of this model
stop: {max_evaluations: 500}   # never exceeded; `kenkf resume` takes a larger one
execution: {kind: processes, workers: 2}
