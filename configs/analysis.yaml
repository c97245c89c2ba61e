# Run `coupledda check FILE`, then `coupledda analyze FILE`. Paths are relative to this file.

# Optional. Observations outside (begin, begin + length] are rejected.
# window: {begin: 2020-03-01T00:00Z, length: 6h}

components:
  # The names atmosphere, ocean, land and aerosol bring defaults. Any other name brings none.
  atmosphere:
    # A glob, a list, a template like mem{member:03d}.nc, or one file with a member dimension.
    background: members/mem*.nc
    # How the files are laid out: cf, mom6, nemo, fv3, geos, mpas or wrf.
    layout: cf
    # Files with the positions, masks or terrain, if the members lack them.
    # grid: {file: grid.nc}
    # The fields to update. Without this key, the kind's choice, or else every floating-point field.
    variables: [t]
    # letkf or getkf for an ensemble; letkf_oi or getkf_oi for one state.
    solver: letkf
    # `support` is the distance at which the weight reaches 0, not the half-width.
    localization: [{type: gaspari_cohn, support: 1000 km}]
    # mult scales the prior covariance; rtpp and rtps relax the posterior towards the prior.
    inflation: {mult: 1.0, rtpp: 0.0, rtps: 0.0}

observations:
  stations:
    # A table with lon, lat, value and error columns, or IODA, CF, Argo, GHCN, AERONET or DART files.
    file: observations.csv
    operator: {type: interpolate, variable: t}
    # error: 1.0                                # a standard deviation; overrides the file's
    # qc: [{type: background, threshold: 4}]    # rejects departures beyond 4 errors

output: out
