# An LETKF of the GOCART species in FV3 restarts, with aerosol optical depth.
# Run `coupledda check FILE`, then `coupledda analyze FILE`. Paths are relative to this file.

window: {begin: 2020-03-01T03:00Z, length: 6h}

components:
  aerosol:
    layout: fv3
    # fv_tracer.res holds the species. fv_core.res gives the layers' mass and temperature, and is not changed.
    background: mem*/fv_*.nc
    grid: {file: "C*_oro_data.tile*.nc"}
    variables: [sulf, bc1, bc2, oc1, oc2, dust1, dust2, dust3, dust4, dust5, seas1, seas2, seas3, seas4, seas5]
    # `support` is where the weight reaches 0. This is the default.
    localization: [{type: gaspari_cohn, support: 2500 km}]
    inflation: {rtps: 0.5}
    # By default, species are kept from going negative; summary.json says how much that added.

observations:
  aod:
    # Columns lon, lat, time, value. AERONET and IODA files work as they are.
    file: obs/aod.csv
    operator:
      type: aod
      wavelength: 550                   # nm, for observations that state none
      # table: extinction.csv           # your own optics, by species, wavelength and humidity
    qc:
      - {type: bounds, min: 0, max: 5}
      - {type: assign_error, at: [0, 5], error: [0.05, 0.8]}   # 0.05 + 0.15 × the value
      - {type: background, threshold: 4, against: error_and_spread}
      - {type: superob, spacing: 100 km}

output: out
