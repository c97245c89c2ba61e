# The usual Lorenz-96 twin experiment: coupledda cycle lorenz96.yaml
# 40 variables, each observed with unit error every 0.05 of the model's time.
cycle:
  start: 2020-01-15T00:00Z
  interval: 6h                          # 0.05
  count: 1100
  spin_up: 100                          # cycles left out of the scores
  checkpoint_every: 100
  model: lorenz96
  initial: {type: model, members: 7}    # the truth is one more member
  twin:
    observations: {state: grid}

components:
  lorenz96:
    grid: {x: x, period: 40}
    solver: letkf
    localization: [{type: gaspari_cohn, support: 14.56}]   # DAPPER's radius of 4, times 3.64
    inflation: {mult: 1.0816}           # DAPPER's 1.04 multiplies perturbations, so this is its square
    rotation: {seed: 0}

observations:
  state: {operator: {type: interpolate, variable: state}, error: 1}

output: out
