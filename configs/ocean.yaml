# An LETKF of MOM6 and CICE restarts with satellite and profile observations.
# Run `coupledda check FILE`, then `coupledda analyze FILE`. Paths are relative to this file.

window: {begin: 2020-02-29T18:00Z, length: 24h}

components:
  ocean:
    layout: mom6                        # or cf, nemo
    background: mem*/*.nc               # each member's MOM.res.nc and iced.*.nc
    grid: {file: soca_gridspec.nc}      # positions, masks, cell areas and the Rossby radius
    variables: [Temp, Salt, ave_ssh, aicen]
    # The Gaussian scale is the Rossby radius or two cells, whichever is more. The support is 3.65 times that.
    # Where the grid has no radius, add `radius: stratification`.
    localization: [{type: rossby, mult: 1, grid_mult: 2}]
    inflation: {rtps: 0.8}
    # A list replaces the default, which is the last entry alone.
    constraints:
      - {type: increment_cap, variable: Temp, max: 5}   # warns, with the place
      - {type: increment_cap, variable: Salt, max: 2}
      - {type: bounds, variable: Salt, min: 0}
      - type: sea_ice
        fraction: aicen
        ice_volume: vicen
        snow_volume: vsnon
        # What new ice takes from the other members. List all that your restarts hold.
        # tracers: [Tsfcn, qice001, sice001, qsno001]

# Each table has the columns lon, lat, time and value. IODA, Argo and CF files work as they are.
observations:
  sst:
    file: obs/sst.csv
    operator: sst
    error: 0.5
    qc:
      - {type: background, threshold: 5, against: error_and_spread}
      - {type: superob, spacing: 25 km}  # about one cell of the model

  adt:
    file: obs/adt.csv
    optional: true                      # a day without this file is not an error
    operator: adt                       # removes the mean offset between model and altimeter
    error: 0.1
    qc: [{type: background, absolute: 1}]

  profile_temperature:
    file: obs/profiles.csv              # with a depth column
    optional: true
    operator: insitu_temperature
    qc:
      - {type: assign_error, variable: depth, at: [0, 100, 1000], error: [0.5, 0.8, 0.2]}
      - {type: background, threshold: 5, against: error_and_spread}

  ice:
    file: obs/ice.csv
    optional: true
    operator: ice_fraction              # the sum over categories
    error: 0.1
    qc: [{type: bounds, min: 0, max: 1}]

output: out
