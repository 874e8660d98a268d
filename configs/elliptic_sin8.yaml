# The paper's test case 2: recover the force sin(8x) from the solution of -p'' + p = u.
model: {kind: elliptic, points: 256}
prior:
  u: {kind: brownian_bridge}
data:
  truth: {u: "sin(8*x)"}   # synthetic data: y = G(truth) + noise
noise: {std: 0.01}
solver: {method: kinetic, J: 12800, M: all, Lambda: 0}
stop: {rule: discrepancy}  # when the misfit reaches the noise level
