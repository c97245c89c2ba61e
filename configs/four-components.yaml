# One strongly coupled analysis of the built-in model. `coupledda demo four-components` simulates the inputs.
components:
  atmosphere:
    background: inputs/atmosphere.nc          # one file with a member dimension
    variables: [t, u, v, ps]
    solver: {type: getkf, vertical: {coordinate: log_pressure, support: 3, retained_variance: 0.95, surface_pressure: ps}}
    localization: [{type: gaspari_cohn, support: 1200 km}]
  ocean:
    background: inputs/ocean.nc
    variables: [temp, sst, salt, ssh, u, v]
    localization: [{type: rossby, mult: 1.5}]  # the radius is a variable of the file
  land:
    background: inputs/land.nc
    solver: letkf                             # there is an ensemble, so not the default LETKF-OI
    localization: [{type: brasnett, support: 600 km, decay: 6e-6}]
  aerosol:
    background: inputs/aerosol.nc
    variables: [dust1, seas1, sulf, oc1]
    localization: [{type: gaspari_cohn, support: 600 km}]

observations:
  surface_pressure:
    file: inputs/surface_pressure.csv
    component: atmosphere
    operator: {type: interpolate, variable: ps}
    error: 100
  air_temperature:
    file: inputs/air_temperature.csv
    component: atmosphere
    operator: {type: interpolate, variable: t, level: surface}
    error: 0.5
  sst:
    file: inputs/sst.csv
    component: ocean
    operator: sst
    error: 0.1
  sea_level:
    file: inputs/sea_level.csv
    component: ocean
    operator: {type: adt, remove_offset: false}
    error: 0.01
  snow_depth:
    file: inputs/snow_depth.csv
    component: land
    operator: snow_depth
    error: 0.01
  optical_depth:
    file: inputs/optical_depth.csv
    component: aerosol
    operator: {type: aod, humidity: 0.7}
    error: 0.01

coupling:
  mode: strong
  links:
    # The air's temperature reaches the ocean's mixed layer, and fades out below it.
    - from: air_temperature
      to: ocean
      variables: [temp, sst]
      localization:
        - {type: gaspari_cohn, support: 500 km}
        - {type: interface, volume: {coordinate: mixed_layer, support: 2}}
    # A GETKF takes another component's observation at its own surface.
    - {from: sst, to: atmosphere, weight: 0.2, localization: [{type: gaspari_cohn, support: 500 km}]}

output: out
