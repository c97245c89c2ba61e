"""A tracer on a ring, for cycling in memory and through a program."""

import json
from datetime import datetime, timedelta

import numpy as np
import xarray as xr

START, SIZE, MEMBERS, ERROR = datetime(2020, 1, 1), 12, 4, 0.5
HOURS = timedelta(hours=1)


class Drift:
    """Linear: a shift by one point an hour."""

    def advance(self, states, start, end):
        return {name: each.roll(x=round((end - start) / HOURS)) for name, each in states.items()}


class Persistence:
    def advance(self, states, start, end):
        return states


def copying(**more):
    """Persistence as a program."""
    restarts = {"ring": {"input": "in/ring.nc", "output": "out/{end:%d%H%M}.nc"}}
    return {
        "type": "command",
        "run": ["cp", "in/ring.nc", "out/{end:%d%H%M}.nc"],
        "restarts": restarts,
        **more,
    }


def ring(values):
    return xr.Dataset({"q": (("member", "x")[2 - values.ndim :], values)})


def ring_case(folder, count=3, **cycle):
    """Write members and one long table; return the configuration, the members, and (x, value) by cycle."""
    random = np.random.default_rng(1)
    members = random.normal(size=(MEMBERS, SIZE))
    for number, values in enumerate(members, 1):
        ring(values).to_netcdf(folder / f"mem{number}.nc")
    observed = [(random.choice(SIZE, 3, replace=False), random.normal(size=3)) for _ in range(6)]
    lines = [
        f"{x},0,{(START + (4 * number + offset) * HOURS).isoformat()},{value}"
        for number, (places, values) in enumerate(observed, 1)
        # The last lies on the window's end, which belongs to it.
        for x, value, offset in zip(places, values, (-1, 0, 2), strict=True)
    ]
    (folder / "long.csv").write_text("\n".join(["x,y,time,value", *lines]))
    config = {
        "cycle": {"start": START.isoformat(), "interval": "4h", "count": count, **cycle},
        "components": {
            "ring": {
                "background": str(folder / "mem*.nc"),
                "grid": {"x": "x", "period": SIZE},
                "localization": "none",
            }
        },
        "observations": {"q": {"file": str(folder / "long.csv"), "operator": "interpolate", "error": ERROR}},
        "output": str(folder / "out"),
        "threads": 1,
        "report": False,
    }
    return config, members, observed


def last_analysis(output):
    """(member, x), from either kind of model."""
    folder = max((output / "cycles").iterdir()) / "components" / "ring"
    paths = sorted(folder.glob("analysis/**/*.nc")) or [folder / "analysis.nc"]
    return np.vstack([xr.load_dataset(path)["q"].values for path in paths])


def outcome(output):
    """All of a run's results that must not depend on how it was broken off."""
    summary = json.loads((output / "summary.json").read_text())
    del summary["timings"]
    maps = xr.load_dataset(output / "maps" / "ring.nc")
    return (
        summary,
        (output / "statistics.jsonl").read_bytes(),
        last_analysis(output).tobytes(),
        {name: each.values.tobytes() for name, each in maps.items()},
        sorted(str(path.relative_to(output)) for path in output.rglob("*")),
    )
