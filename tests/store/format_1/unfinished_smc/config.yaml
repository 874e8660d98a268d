name: decay
seed: 0
model:
  kind: formula
  formula: amount * exp(-rate * t)
  constants:
    t: [0.0, 1.0, 2.0, 3.0, 4.0]
prior:
  amount:
    kind: normal
    keep_bounds: true
    mean: 5.0
    std: 1.0
  rate:
    kind: uniform
    keep_bounds: true
    low: 0.1
    high: 1.0
data:
  truth:
    amount: 6.0
    rate: 0.4
  seed: 0
noise:
  std: 0.1
solver:
  method: smc
  J: 40
stop: {}
execution:
  kind: serial
  max_failures: 0.5
output:
  directory: runs
  ensembles: all
