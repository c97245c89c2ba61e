# `coupledda demo` writes the inputs, then runs this file.
components:
  atmosphere:
    background: inputs/mem*.nc        # twelve members of the GloSea4 forecast
    variables: [surface_temperature]
    solver: letkf
    # Twelve members support only a short reach. This is the full support, not the half-width.
    localization: [{type: gaspari_cohn, support: 1200 km}]
    inflation: {rtps: 0.5}
observations:
  sampled:
    file: inputs/sampled.csv          # sampled from the thirteenth member, with noise
    units: K
    operator: {type: interpolate, variable: surface_temperature}
output: out
