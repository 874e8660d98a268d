# ES-MDA: a decay curve fitted in four assimilations, at a cost that is known beforehand.
model:
  kind: formula
  formula: amount * exp(-rate * t) + background
  constants: {t: [0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12]}
prior:
  amount: {kind: lognormal, median: 5, sigma: 0.5}
  rate: {kind: loguniform, low: 0.05, high: 2}
  background: {kind: normal, mean: 0, std: 1}
data:
  truth: {amount: 7, rate: 0.4, background: 0.8}
noise: {std: 0.1}
solver:
  method: esmda
  J: 200
  assimilations: 4         # or the list of alpha, such as [9.333, 7, 4, 2]
