# Paths are relative to the date's folder, into which the Makefile copies this file.
window: {begin: 2020-03-01T00:00Z, length: 24h}
components:
  atmosphere:
    background: atmosphere.nc
    solver: letkf
    localization: [{type: gaspari_cohn, support: 3000 km}]
  ocean:
    background: ocean.nc
    localization: [{type: gaspari_cohn, support: 2000 km}]
observations:
  air_temperature:
    file: atmosphere.csv
    component: atmosphere
    operator: {type: interpolate, variable: temperature}
  sst:
    file: ocean.csv
    component: ocean
    operator: {type: interpolate, variable: temperature}
coupling:
  mode: strong
  links: [{from: air_temperature, to: ocean}]   # so the ocean waits for the atmosphere, but not the reverse
output: out
report: false
