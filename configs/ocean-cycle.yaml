# Daily LETKF of the built-in ocean with SST swaths and altimeter tracks, simulated from a truth run.
# `coupledda cycle FILE` runs it. `coupledda demo ocean` compares it with a free run and two rivals.
components:
  ocean:
    # Only the surface's temperature and height are observed. The ensemble's covariances update the rest.
    variables: [ssh, sst, u, v, temp, salt, pbot]
    solver: letkf
    # The Gaussian scale is `mult` Rossby radii, of 55 km in the south and 38 km in the north.
    localization: [{type: rossby, mult: 1.5}]
    inflation: {rtps: 0.5}

observations:
  sst: {operator: sst, error: 0.3}
  adt: {operator: adt, error: 0.03}

cycle:
  start: 2020-01-15
  interval: 1d
  count: 30
  spin_up: 10                           # cycles that are not scored
  model: {type: coupled, components: [ocean]}
  initial: {type: model, members: 20}   # states of one long run; the truth is one more
  twin:
    observations:
      sst: {type: swath, width: 1500 km, every: 2, clouds: {cover: 0.6, scale: 200 km}}
      adt: {type: track, satellites: 3, spacing: 30 km}

output: out
