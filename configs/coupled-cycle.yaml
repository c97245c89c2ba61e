# Strongly coupled cycling of the built-in model's four components, with observations simulated from a truth run.
# `coupledda cycle FILE` runs it. `coupledda demo coupled` compares it with a free run and with weak coupling.
components:
  atmosphere:
    variables: [t, u, v, ps]
    localization: [{type: gaspari_cohn, support: 2700 km}]
    inflation: {rtps: 0.7}
  ocean:
    variables: [sst, temp]
    localization: [{type: gaspari_cohn, support: 1200 km}]
    inflation: {rtps: 0.5}
  land:
    grid: {mask: mask}
    solver: letkf                       # there is an ensemble, so not the default LETKF-OI
    localization: [{type: brasnett, support: 600 km, decay: 6e-6}]
    inflation: {rtps: 0.5}
  aerosol:
    variables: [dust1, seas1, sulf, oc1]
    localization: [{type: gaspari_cohn, support: 1000 km}]
    inflation: {rtps: 0.5}

observations:
  surface_pressure: {component: atmosphere, operator: {type: interpolate, variable: ps}, error: 100}
  air_temperature: {component: atmosphere, operator: {type: interpolate, variable: t, level: surface}, error: 1}
  sondes: {component: atmosphere, operator: {type: interpolate, variable: t}, error: 1}
  buoys: {component: ocean, operator: sst, error: 0.1}
  snow: {component: land, operator: snow_depth, error: 0.02}
  aod: {component: aerosol, operator: {type: aod, humidity: 0.7}, error: 0.01}

coupling:
  mode: strong
  links:
    # The air's temperature reaches the ocean's mixed layer, and fades out below it.
    - from: air_temperature
      to: ocean
      localization:
        - {type: gaspari_cohn, support: 500 km}
        - {type: interface, volume: {coordinate: mixed_layer, support: 2}}
    - {from: buoys, to: atmosphere, localization: [{type: gaspari_cohn, support: 500 km}]}

cycle:
  start: 2020-01-15
  interval: 12h
  count: 24
  spin_up: 8                            # cycles that are not scored
  # The members' eddies start nearly alike, so much of the ocean's error comes from the weather above it.
  model: {type: coupled, spread: {ocean: 0.05}, spin_up: 8d}
  initial: {type: model, members: 20}
  twin:
    observations:
      surface_pressure: {type: stations, count: 200}
      air_temperature: {type: grid, every: 2}
      sondes: {type: stations, count: 60, vertical: {pressure: [75000, 55000, 35000]}}
      buoys: {type: stations, count: 12}
      snow: {type: stations, count: 150}
      aod: {type: swath, width: 2500 km, every: 2, clouds: {cover: 0.4, scale: 500 km}}

output: out
