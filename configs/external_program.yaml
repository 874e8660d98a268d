# An external program as the model: a templated input file in, a table out
model:
  kind: command                            # runs in a fresh folder for each member, with no shell
  command: [awk, -f, "{config_dir}/external_program.awk", tank.in]
  templates: {external_program.template: tank.in}   # its {{ fields }} are filled in
  output: levels.csv
  column: level
  timeout: 60                              # seconds; a member that takes longer fails
prior:
  inflow: {kind: lognormal, median: 0.2, sigma: 0.5}
  drain: {kind: lognormal, median: 0.4, sigma: 0.5}
data:
  truth: {inflow: 0.3, drain: 0.35}        # synthetic; for measurements give `file` and `column`
noise: {std: 0.03}
solver: {method: emulator}
execution: {kind: processes, workers: 2}
