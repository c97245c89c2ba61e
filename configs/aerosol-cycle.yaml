# Six-hourly LETKF of the built-in aerosol with optical depth between clouds, simulated from a truth run.
# `coupledda cycle FILE` runs it. `coupledda demo aerosol` compares it with a free run, the GETKF and EnVar.
components:
  aerosol:
    variables: [dust1, seas1, sulf, oc1]
    solver: letkf
    # Optical depth has no height, so only the horizontal is localized. The GETKF can localize the vertical too:
    # solver: {type: getkf, vertical: {coordinate: level, support: 8, retained_variance: 0.9}}
    localization: [{type: gaspari_cohn, support: 1600 km}]
    inflation: {rtps: 0.5}

observations:
  aod: {component: aerosol, operator: {type: aod, humidity: 0.7}, error: 0.01}

cycle:
  start: 2020-01-15
  interval: 6h
  count: 32
  spin_up: 8                            # cycles that are not scored
  # The weather is carried along and never analysed. It starts nearly alike in all members, and drifts apart.
  model: {type: coupled, components: [atmosphere, aerosol], spread: {atmosphere: 0.1}, spin_up: 6d}
  initial: {type: model, members: 20}
  twin:
    observations:
      aod: {type: swath, width: 3000 km, satellites: 3, clouds: {cover: 0.4, scale: 500 km}}

output: out
