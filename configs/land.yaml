# A snow-depth analysis of one FV3 surface restart, from stations and satellite snow cover.
# Run `coupledda check FILE`, then `coupledda analyze FILE`. Paths are relative to this file.

window: {begin: 2020-02-29T18:00Z, length: 24h}

components:
  land:
    layout: fv3
    background: background/sfc_data.tile*.nc   # one state, not an ensemble
    grid: {file: "C*_oro_data.tile*.nc"}       # positions and terrain
    variables: [surface_snow_thickness]        # snodl where the files have it, else snwdph
    solver: {type: letkf_oi, background_error: 30}   # in the field's units: mm
    # Weights fall with distance, and with the difference in elevation.
    localization: [{type: brasnett, support: 250 km, height: 800 m, max_obs: 50}]
    # By default, sea and glacier take no increment, depth is never negative, and the water equivalent
    # and Noah-MP's layers follow the depth.

observations:
  stations:
    # Columns station, lon, lat, time, elevation, value (mm).
    file: obs/snow_depth.csv
    operator: {type: snow_depth, horizontal: nearest}
    error: 40
    qc:
      # - {type: withhold, fraction: 0.1}      # score a tenth of the stations without assimilating them
      # - {type: reject_list, file: bad_stations.txt}
      - {type: bounds, min: 0, max: 10000}
      - {type: domain, where: {variable: model.slmsk, in: 1}, reason: not_on_land}
      - {type: domain, where: {variable: model.vtype, not_in: 15}, reason: on_glacier}
      - {type: background, threshold: 6.25}
      - temporal_thinning                      # each station's report nearest the middle of the window
      - {type: buddy, radius: 150 km}

  snow_cover:
    # Columns lon, lat, time, value: the covered fraction of a model cell.
    file: obs/snow_cover.csv
    optional: true
    operator: snow_depth_from_cover            # turns cover into a depth in mm
    error: 80
    localization: [{type: soar, support: 250 km, decay: 2.1e-5, max_obs: 1}]
    qc:
      - {type: domain, where: {variable: model.slmsk, in: 1}, reason: not_on_land}
      - {type: domain, where: {variable: model.vtype, not_in: 15}, reason: on_glacier}
      - {type: background, threshold: 6.25}

output: out
