# The paper's phase plane without noise, (y, G) = (2, 1): the ensemble collapses as 1/t.
# For `kenkf moments`; `kenkf run` moves particles by the same rule.
model: {kind: matrix, values: [[1]]}
prior:
  u: {kind: normal, mean: 0.5, std: 2}
data: {values: [2]}
noise: {std: 1}
solver: {method: kinetic, J: 2000, Lambda: 0, step: {kind: spectral, safety: 0.02}}
stop: {rule: time, final_time: 100}
output: {ensembles: last}
