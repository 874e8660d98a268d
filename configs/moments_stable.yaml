# The paper's phase plane with noise, λ² = 32: the moments settle at (m, E) = (2, 8).
# For `kenkf moments`; `kenkf run` moves particles by the same rule.
model: {kind: matrix, values: [[1]]}
prior:
  u: {kind: normal, mean: 0.5, std: 1}
data: {values: [2]}
noise: {std: 1}
solver: {method: kinetic, J: 2000, Lambda: 32, step: {kind: fixed, size: 0.01}}
stop: {rule: time, final_time: 5}
output: {ensembles: last}
