name: moments_stable
seed: 0
model:
  kind: matrix
  values:
  - [1.0]
prior:
  u:
    kind: normal
    keep_bounds: true
    mean: 0.5
    std: 1.0
data:
  values: [2.0]
noise:
  std: 1.0
solver:
  Lambda: 32.0
  diffusion: identity
  perturb: false
stop:
  rule: time
  final_time: 5.0
execution:
  kind: serial
  max_failures: 0.5
output:
  directory: runs
  ensembles: last
