# A formula fitted to a table: an aquifer's conductivity and storage from a pumping test.
model:
  kind: formula            # it may use the prior's blocks, the table's columns and the constants
  formula: Q / (4*pi*k*H) * exp1(distance**2 * Ss / (4*k*minutes/1440))
  constants: {Q: 500, H: 10}                       # pumping rate (m3/day) and thickness (m)
prior:
  k:  {kind: lognormal, median: 30, sigma: 1}      # m/day
  Ss: {kind: lognormal, median: 1e-4, sigma: 1.5}  # 1/m
data: {file: pumping_test.csv, column: drawdown}   # generated with k = 45 and Ss = 4e-5
noise: {std: 0.01}                                 # m
solver: {method: smc}                              # or least_squares; emulator for a slow model
