# The paper's test case 1: recover a constant force u from the solution of -p'' + p = u.
model: {kind: elliptic, points: 256}
prior:
  u: {kind: brownian_bridge}
data:
  truth: {u: 1}            # synthetic data: y = G(truth) + noise
noise: {std: 0.01}
solver:
  method: kinetic
  J: 1000                  # members
  M: all                   # how many each member interacts with; the paper tries 250, 500, 1000
  Lambda: 0                # variance of the added noise
stop: {rule: discrepancy}  # when the misfit reaches the noise level
