name: run
seed: 0
model:
  kind: formula
  formula: amount * exp(-rate * t)
  constants:
    t: [0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5]
prior:
  amount:
    kind: uniform
    keep_bounds: true
    low: 2.0
    high: 10.0
  rate:
    kind: uniform
    keep_bounds: true
    low: 0.1
    high: 1.0
data:
  values: [6.04, 4.83, 3.95, 3.41, 2.62, 2.29, 1.86, 1.39, 1.17, 1.08]
noise:
  std: 0.1
solver:
  method: smc
  J: 100
stop: {}
execution:
  kind: serial
  max_failures: 0.5
output:
  directory: runs
  ensembles: last
