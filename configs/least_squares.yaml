# The best fit of a formula, with standard errors, where the size of the noise is not known.
model:
  kind: formula
  formula: Q / (4*pi*k*H) * exp1(distance**2 * Ss / (4*k*minutes/1440))
  constants: {Q: 500, H: 10}
prior:                                             # gives the start, the scale and any bounds
  k:  {kind: lognormal, median: 30, sigma: 1}
  Ss: {kind: lognormal, median: 1e-4, sigma: 1.5}
data: {file: pumping_test.csv, column: drawdown}   # generated with k = 45 and Ss = 4e-5
noise: {std: estimate}
solver: {method: least_squares}                    # add `regularize: true` for the MAP point
