# A twin experiment with the built-in ocean: coupledda cycle twin.yaml
cycle:
  start: 2020-01-15T00:00Z
  interval: 24h
  count: 20
  spin_up: 5                                   # cycles left out of the scores
  model: {type: coupled, components: [ocean], spin_up: 2d}
  initial: {type: model, members: 12}          # the truth is one more member
  free_run: true
  twin:
    observations:
      sst: {type: swath, width: 1500 km, every: 3, clouds: {cover: 0.4, scale: 200 km}}
      sea_level: {type: track, spacing: 40 km, satellites: 4}
      floats: {type: stations, count: 20, vertical: {depth: [10, 100, 500]}}

components:
  ocean:
    variables: [ssh, sst, temp, u, v]
    localization: [{type: gaspari_cohn, support: 300 km}]
    inflation: {rtps: 0.6}

observations:
  sst: {operator: sst, error: 0.2}
  sea_level: {operator: {type: adt, remove_offset: false}, error: 0.02}
  floats:
    operator: {type: interpolate, variable: temp}
    error: 0.1
    qc: [{type: withhold, every: 4}]           # scored, but not assimilated

output: out
