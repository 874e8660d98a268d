# The paper's study of test case 2, for `kenkf sweep`: the force sin(8x) with 25 and 12800 members.
model: {kind: elliptic, points: 256}
prior:
  u: {kind: brownian_bridge}
data:
  truth: {u: "sin(8*x)"}
noise: {std: 0.01}
solver: {method: kinetic, J: 12800}
stop: {rule: discrepancy}
output: {ensembles: last}
sweep:
  solver.J: [25, 12800]
