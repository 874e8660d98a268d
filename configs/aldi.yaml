# Langevin sampling without derivatives (ALDI) on the paper's nonlinear problem.
model: {kind: nonlinear_elliptic}
prior:
  u1: {kind: normal, mean: 0, std: 1}
  u2: {kind: uniform, low: 90, high: 110}
data: {values: [27.5, 79.7]}
noise: {std: 0.1}
solver: {method: aldi, J: 500}
stop: {rule: time, final_time: 10}  # long enough to forget the first ensemble
