# An LETKF of Veros's ACC set-up against a simulated truth. run.py brings the model and the first states.
components:
  ocean:
    variables: [temp, ssh, u, v]
    localization: [{type: gaspari_cohn, support: 1200 km}]
    inflation: {rtps: 0.5}

observations:
  sst: {operator: {type: sst, variable: temp}, error: 0.3}
  adt: {operator: {type: adt, variable: ssh}, error: 0.03}

cycle:
  start: 2020-01-01
  interval: 1d
  count: 10
  spin_up: 3
  free_run: true
  checkpoint_every: 5
  twin:
    observations:
      sst: {type: swath, clouds: {cover: 0.6, scale: 500 km}}
      adt: {type: track, spacing: 200 km}
