# An LETKF of FV3 restarts with radiosondes and station pressures.
# Run `coupledda check FILE`, then `coupledda analyze FILE`. Paths are relative to this file.

window: {begin: 2020-03-01T03:00Z, length: 6h}

components:
  atmosphere:
    layout: fv3                         # or cf, geos, mpas, wrf
    # Each member's folder holds fv_core.res.nc and six tiles each of fv_core.res and fv_tracer.res.
    background: mem*/fv_*.nc
    grid: {file: "C*_oro_data.tile*.nc"}  # positions and terrain
    # u and v are analysed at their own, staggered positions. Surface pressure changes through delp.
    variables: [T, sphum, u, v, delp]
    # `support` is where the weight reaches 0. This is the default.
    localization: [{type: gaspari_cohn, support: 1250 km}]
    inflation: {rtps: 0.85}
    # By default, humidity is kept from going negative.

observations:
  sonde_temperature:
    # Columns lon, lat, time, pressure (hPa), value (K). An IODA file needs `variable: airTemperature`.
    file: obs/sondes.csv
    operator: {type: interpolate, variable: T}     # linear in the log of pressure
    qc:
      - {type: assign_error, variable: pressure, at: [100000, 70000, 10000], error: [1.2, 0.8, 1.2]}
      - {type: background, threshold: 4, against: error_and_spread}

  station_pressure:
    # Columns station, lon, lat, time, elevation, value (hPa).
    file: obs/stations.csv
    operator: surface_pressure          # moved from the model's terrain to the station's elevation
    error: 1.0                          # in the file's units
    qc:
      - {type: elevation, max_difference: 400 m}
      - {type: background, threshold: 4, against: error_and_spread}
      - temporal_thinning               # each station's report nearest the middle of the window

output: out
