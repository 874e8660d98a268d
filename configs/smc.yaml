# The exact posterior by sequential Monte Carlo, on the paper's nonlinear problem.
model: {kind: nonlinear_elliptic, at: [0.25, 0.75]}
prior:
  u1: {kind: normal, mean: 0, std: 1}
  u2: {kind: uniform, low: 90, high: 110}
data: {values: [27.5, 79.7]}
noise: {std: 0.1}
solver: {method: smc, J: 1000}   # it picks its own temperatures and sweeps
