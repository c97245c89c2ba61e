# Daily snow depth on the built-in model's terrain, against a simulated truth: `coupledda demo snow`.
components:
  # The weather is not observed, so it differs from the truth's, and so does its snowfall.
  atmosphere:
    variables: []
    solver: {type: letkf_oi, background_error: 1}
  land:
    grid: {mask: mask}
    solver: {type: letkf_oi, background_error: 0.03}
    localization: [{type: brasnett, support: 250 km, decay: 2.1e-5, height: 700 m, max_obs: 50}]
observations:
  stations: {component: land, operator: snow_depth, error: 0.04}
cycle:
  start: 2019-12-01
  interval: 1d
  count: 120
  model: {type: coupled, components: [atmosphere, land]}
  initial: {type: model, members: 1}
  twin:
    observations:
      stations: {type: stations, count: 500}
output: out
