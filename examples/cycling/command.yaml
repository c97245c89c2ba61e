# A model that is a program, run once for each member and cycle:
#   python ring.py start && coupledda cycle command.yaml
cycle:
  start: 2020-01-01T00:00Z
  interval: 6h
  count: 4
  model:
    type: command
    run: [python, "{home}/ring.py", "{hours}"]
    restarts:
      ring: {input: INPUT/ring.nc, output: RESTART/ring.nc}
    timeout: 1min
  twin:                                        # with real observations, give the stream a `file` instead
    truth: {ring: initial/truth.nc}
    observations:
      gauges: {type: stations, count: 5}

components:
  ring:
    background: initial/mem{member:03d}.nc
    grid: {x: x, period: 100}
    localization: none

observations:
  gauges: {operator: interpolate, error: 0.3}

output: out-command
