# Six-hourly LETKF of the built-in aerosol with optical depth between clouds, simulated from a truth run.
# `coupledda cycle FILE` runs it. `coupledda demo aerosol` compares it with a free run, the GETKF and EnVar.
components:
  aerosol:
    variables: [dust1, seas1, sulf, oc1]
    solver: letkf
    localization: [{type: gaspari_cohn, support: 1600 km}]
    inflation: {rtps: 0.5}

observations:
  aod: {operator: {type: aod, humidity: 0.7}, error: 0.01}

cycle:
  start: 2020-01-15
  interval: 6h
  count: 32
  spin_up: 8
  model: {type: coupled, components: [atmosphere, aerosol], spread: {atmosphere: 0.1}, spin_up: 6d}
  initial: {type: model, members: 20}
  twin:
    observations:
      aod: {type: swath, width: 3000 km, satellites: 3, clouds: {cover: 0.4, scale: 500 km}}

output: out
