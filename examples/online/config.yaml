# An atmosphere and an ocean as two programs of one mpiexec. Only the air is observed.
#   python truth.py
#   mpiexec -n 8 python atmosphere.py : -n 4 python ocean.py
cycle:
  start: 2020-01-01T00:00Z
  interval: 6h
  count: 8

components:
  air:
    grid: {x: x, period: 48}
    localization: [{type: gaspari_cohn, support: 10}]
    inflation: {rtps: 0.5}
  sea:
    grid: {x: x, period: 48}
    localization: [{type: gaspari_cohn, support: 10}]
    inflation: {rtps: 0.5}

observations:
  stations: {file: stations.csv, component: air, operator: interpolate, error: 0.1}

coupling:
  mode: strong                                 # with weak, the sea learns only through the model
