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
  method: kinetic
  J: 12
  step:
    kind: spectral
    safety: 1.0
  perturb: false
  M: 6
  Lambda: 0.01
  diffusion: identity
  xi: normal
  guard: true
  inflation: 1.0
stop:
  rule: iterations
  max_iterations: 0
execution:
  kind: serial
  max_failures: 0.5
output:
  directory: runs
  ensembles: all
