# For `coupledda single-obs`. The streams need no files: they lend it their operators and links.
# `coupledda demo single-obs` simulates the inputs.
components:
  atmosphere:
    background: inputs/atmosphere.nc
    variables: [t, ps]
    # Surface pressure is the weight of the whole column, so it is localized through all of it.
    solver: {type: getkf, vertical: {coordinate: log_pressure, support: 1, retained_variance: 0.99, surface_pressure: ps}}
    localization: [{type: gaspari_cohn, support: 2500 km}]
  ocean:
    background: inputs/ocean.nc
    variables: [temp]
    localization: [{type: gaspari_cohn, support: 600 km}]

observations:
  surface_pressure: {component: atmosphere, operator: {type: interpolate, variable: ps}}
  air_temperature: {component: atmosphere, operator: {type: interpolate, variable: t}, metadata: {pressure: 95000}}
  sst: {component: ocean, operator: sst}

coupling:
  mode: strong
  links:
    - from: air_temperature
      to: ocean
      localization:
        - {type: gaspari_cohn, support: 600 km}
        # Full weight in the mixed layer, and none below twice its depth.
        - {type: interface, volume: {coordinate: mixed_layer, support: 2}}

report: false
