"""Cycle a model of your own, in memory: a tracer that drifts around a ring, seen by simulated stations."""

import numpy as np
import xarray as xr

from coupledda import cycle


class Drift:
    """One point an hour."""

    def advance(self, states, start, end):
        hours = round((end - start).total_seconds() / 3600)
        return {"ring": states["ring"].roll(x=hours)}


random, x = np.random.default_rng(0), np.arange(100.0)
waves = np.exp(2j * np.pi * np.outer(np.arange(1, 6), x) / 100)
fields = ((random.normal(size=(21, 5)) + 1j * random.normal(size=(21, 5))) @ waves).real
states = xr.Dataset({"tracer": (("member", "x"), fields)}, {"x": x})

config = {
    "cycle": {
        "start": "2020-01-01T00:00Z",
        "interval": "6h",
        "count": 30,
        "spin_up": 10,
        "free_run": True,
        "twin": {"observations": {"gauges": {"type": "stations", "count": 4}}},
    },
    "components": {"ring": {"grid": {"x": "x", "period": 100}, "localization": "none"}},
    "observations": {"gauges": {"operator": "interpolate", "error": 0.3}},
    "output": "ring",
}
members, truth = states.isel(member=slice(20)), states.isel(member=20)
summary = cycle(config, model=Drift(), initial={"ring": members}, truth={"ring": truth})
print(summary["scores"])
