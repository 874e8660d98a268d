# The paper's nonlinear problem: a log-conductivity and a boundary value from two pressures.
model: {kind: nonlinear_elliptic, at: [0.25, 0.75]}
prior:
  u1: {kind: normal, mean: 0, std: 1}
  u2: {kind: uniform, low: 90, high: 110, keep_bounds: false}  # as in the paper, it moves freely
data: {values: [27.5, 79.7]}
noise: {std: 0.1}
solver:
  method: kinetic
  J: 100000
  step: {kind: spectral, safety: 0.1}
stop: {rule: discrepancy, threshold: 2}
