# Daily 3D-Var of the built-in ocean: one state, with the observations of ocean-cycle.yaml.
# `coupledda cycle FILE` runs it. `coupledda demo ocean` takes its `components` for the experiment `3dvar`.
components:
  ocean:
    variables: [ssh, sst, u, v, temp, salt, pbot]
    localization: none
    solver:
      type: var
      tolerance: 0.01
      background_error:
        type: static
        # Two errors are independent: the stream function's, and that of the SST. All others follow from them.
        winds: {u: u, v: v}
        # With no `vertical` entry, an error has one shape from top to bottom.
        correlation: [{type: rossby, mult: 1.5}]
        deviation:
          # m²/s by level: 3 cm of sea level at the surface.
          stream_function: [3400, 3400, 3400, 3400, 3400, 3370, 3370, 3300, 3200, 2990, 2720, 2240, 1670, 990]
          sst: 0.15
          velocity_potential: 0
          ssh: 0
          pbot: 0
          temp: 0
          salt: 0
        # Sea level is geostrophic: f/g. The others, and the profile above, are regressions in a free ensemble.
        balance:
          ssh: {stream_function: [8.7e-6, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
          pbot: {stream_function: [0.019, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
          sst: {stream_function: [1e-5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
          temp:
            stream_function: [1e-5, 1e-5, 1e-5, 1e-5, 1e-5, 13e-6, 14e-6, 17e-6, 19e-6, 22e-6, 24e-6, 25e-6, 26e-6, 25e-6]
            sst: [1, 1, 1, 1, 1.1, 0.91, 0.75, 0.57, 0.36, 0.2, 0.09, 0.02, 0, 0]
          salt:
            stream_function: [11e-7, 11e-7, 11e-7, 11e-7, 11e-7, 13e-7, 14e-7, 17e-7, 19e-7, 22e-7, 24e-7, 25e-7, 26e-7, 25e-7]
            sst: [0.11, 0.11, 0.11, 0.11, 0.11, 0.091, 0.075, 0.057, 0.036, 0.02, 0.009, 0.002, 0, 0]

observations:
  sst: {operator: sst, error: 0.3}
  adt: {operator: adt, error: 0.03}

cycle:
  start: 2020-01-15
  interval: 1d
  count: 30
  spin_up: 10                           # cycles that are not scored
  model: {type: coupled, components: [ocean]}
  initial: {type: model, members: 1}    # the truth is another state of the same run
  twin:
    observations:
      sst: {type: swath, width: 1500 km, every: 2, clouds: {cover: 0.6, scale: 200 km}}
      adt: {type: track, satellites: 3, spacing: 30 km}

output: out
