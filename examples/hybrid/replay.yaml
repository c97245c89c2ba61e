# The control of hybrid.yaml again, from the members that it stored, with no ensemble forecast.
cycle:
  start: 2020-01-15
  interval: 6h
  count: 8
  model: {type: coupled, components: [atmosphere, aerosol], spread: {atmosphere: 0.1}, spin_up: 3d}
  initial: {type: model, members: 10}
  twin:
    observations:
      aod: {type: swath, width: 3000 km, satellites: 2, clouds: {cover: 0.4, scale: 500 km}}
      dust: {type: stations, count: 40}
  steps:
    - type: replay
      components:
        aerosol: "out/ensembles/{time:%Y%m%dT%H%M%S}/aerosol/members.nc"

components:
  aerosol:
    variables: [dust1, seas1, sulf, oc1]
    localization: [{type: gaspari_cohn, support: 1000 km}]
    solver:
      type: var
      background_error:
        type: hybrid
        ensemble_weight: 0.8
        static: {deviation: 0.5, correlation: {type: gaspari_cohn, support: 800 km}}

observations:
  aod: {operator: {type: aod, humidity: 0.7}, error: 0.01}
  dust: {operator: {type: interpolate, variable: dust1, level: surface}, error: 1}

output: out-replay
