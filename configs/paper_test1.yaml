# The paper's study of test case 1, for `kenkf sweep`: three subset sizes at two noise levels.
model: {kind: elliptic, points: 256}
prior:
  u: {kind: brownian_bridge}
data:
  truth: {u: 1}
noise: {std: 0.01}
solver: {method: kinetic, J: 1000}
stop: {rule: discrepancy}
output: {ensembles: last}
sweep:
  noise.std: [0.01, 0.1]
  solver.M: [250, 500, 1000]
