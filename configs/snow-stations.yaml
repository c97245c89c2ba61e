# Daily snow depth at real stations. `coupledda demo snow --data DIR` writes the inputs, and sets the dates.
components:
  land:
    background: inputs/initial.nc              # the grid is the stations themselves
    solver: {type: letkf_oi, background_error: 30}
    localization: [{type: brasnett, support: 250 km, decay: 2.1e-5, height: 700 m, max_obs: 50}]
observations:
  stations:
    file: inputs/stations.nc                   # the whole winter; each cycle takes its day
    variable: snow_depth
    operator: snow_depth
    error: 40
    qc: [{type: withhold, where: {variable: withheld, in: 1}}]
cycle:
  start: 2019-08-31
  interval: 1d
  count: 274
  checkpoint_every: 30
  # The forecast is the last analysis plus the climatology's change.
  model: {type: climatology, file: inputs/climatology.nc, floor: 0}
output: letkf_oi
