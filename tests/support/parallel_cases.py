"""Simulated cases that run the same way on any ranks. Each writes its inputs, and returns a configuration."""

from contextlib import nullcontext
from typing import Literal

import numpy as np

from coupledda.coupling.loading import load_as, load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.run import analyze_files
from coupledda.coupling.split import observe_component, solve_component
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.forecasting import Given
from coupledda.cycling.run import run_cycles
from coupledda.observations.checks.base import Check
from coupledda.parallel.ranks import SERIAL
from support.cases import coupled_case, globe, write_members, write_table
from support.cycling import Drift, copying, ring_case
from support.layouts import make_mom6

NEAR = [{"type": "gaspari_cohn", "support": "1500 km"}]
GETKF = {"type": "getkf", "vertical": {"support": 3, "retained_variance": 0.9}}


class FirstMemberCheck(Check):
    """Another package's check, which reads H(member) itself."""

    type: Literal["first_member"] = "first_member"

    def apply(self, stream, surroundings):
        return stream.reject(stream.hofx[0] > np.nanquantile(stream.hofx[0], 0.8), "high")


def meeting(communicator):
    if communicator is None:
        return nullcontext(SERIAL)
    from coupledda.parallel.mpi import Channel

    return Channel(communicator).meeting()


def analyze(config, communicator=None):
    with meeting(communicator) as world:
        return analyze_files(load_config(config).on(world), Monitor())


def observe_and_solve(config, communicator=None):
    with meeting(communicator) as world:
        settings = load_config(config).on(world)
        return [
            step(settings, n, Monitor())
            for step in (observe_component, solve_component)
            for n in settings.components
        ]


def cycle(config, communicator=None):
    """In two parts, so that it resumes."""
    given = Given(model=None if "model" in config["cycle"] else Drift())
    for overrides in ({"cycle.count": 2}, {}):
        with meeting(communicator) as world:
            summary = run_cycles(load_as(CycleConfig, config, overrides).on(world), given, Monitor())
    return summary


def masked_globe(members=6, dtype=float):
    state = globe(members, lats=18, lons=24, dtype=dtype)
    state["t"][:, :, 3:8, 2:14] = np.nan
    return state


def scattered(count=300, members=0, south=-80):
    """Observations that crowd towards the south, a few of them beyond the grid or without a value."""
    random = np.random.default_rng(5)
    table = {
        "lon": random.uniform(0, 360, count),
        "lat": south + (80 - south) * random.random(count) ** 2,
        "value": np.where(np.arange(count) == 7, np.nan, 280 + random.normal(size=count)),
        "error": random.uniform(0.5, 1.5, count),
        "pressure": random.uniform(25e3, 95e3, count),
    }
    return table | {f"hofx_{m + 1}": 280 + random.normal(size=count) for m in range(members)}


def air(folder, component=None, stream=None, state=None, table=None, files=None, **top):
    write_members(masked_globe() if state is None else state, folder / "air", **(files or {}))
    write_table(folder / "obs.csv", scattered() if table is None else table)
    operator = {"type": "interpolate", "variable": "t"}
    return {
        "components": {
            "air": {"background": str(folder / "air/mem*.nc"), "localization": NEAR, **(component or {})}
        },
        "observations": {"obs": {"file": str(folder / "obs.csv"), "operator": operator, **(stream or {})}},
        "report": False,
        "threads": 1,
        **top,
    }


def coupled(folder, **top):
    config = coupled_case(folder, threads=1, **top)
    for entry, key in [
        (each, key)
        for part, key in (("components", "background"), ("observations", "file"))
        for each in config[part].values()
    ]:
        entry[key] = str(folder / entry[key])
    return config


def neighbourly(folder, solver="letkf"):
    """Every step of quality control that looks beyond one observation."""
    state = masked_globe().isel(lev=0, drop=True)
    state.t.attrs["units"] = "m"
    qc = [
        {"type": "withhold", "fraction": 0.1, "by": ["lon", "lat"]},
        {"type": "domain", "where": {"variable": "model.t", "min": 279.4}},
        {"type": "buddy", "radius": "2500 km", "threshold": 1.5},
        {"type": "superob", "spacing": "1200 km"},
        {"type": "background", "threshold": 1.2, "against": "error_and_spread"},
        {"type": "thinning", "spacing": "1800 km"},
        "first_member",
    ]
    return air(folder, {"solver": solver}, {"operator": {"type": "adt", "variable": "t"}, "qc": qc}, state)


def one_file(folder):
    masked_globe().to_netcdf(folder / "all.nc")
    return air(folder, {"background": str(folder / "all.nc")})


def ocean(folder):
    """Staggered grids, two files for each member, sea ice, and a support that varies."""
    made = make_mom6(folder)
    lon, lat = (each.ravel()[::5] for each in made.positions["Temp"])
    write_table(
        folder / "sst.csv", {"lon": lon, "lat": lat, "value": 21 + np.sin(lon), "error": 0.5 + 0 * lon}
    )
    return {
        "components": {"ocean": made.settings},
        "observations": {"sst": {"file": str(folder / "sst.csv"), "operator": "sst"}},
        "report": False,
    }


def ring(folder, **more):
    config = ring_case(folder, **more)[0]
    config["components"]["ring"]["localization"] = {"type": "gaspari_cohn", "support": 3}
    return config


def hybrid(folder, **more):
    library = {"files": str(folder / "mem*.nc"), "season": None, "scale": 0.1}
    steps = [
        {"type": "control", "store_ensemble": True},
        {"type": "additive_inflation", "components": {"ring": library}},
    ]
    return ring(folder, steps=steps, **more)


def few_columns(folder):
    config = ring(folder)
    del config["cycle"]
    write_members(globe(3, 1, 2, 1).isel(lev=0, lon=0, drop=True).drop_vars("lat"), folder / "two")
    (folder / "long.csv").write_text("x,y,value\n0.5,0,281\n")
    config["components"]["ring"] |= {"background": str(folder / "two/mem*.nc"), "grid": {"x": "lat"}}
    return config


def no_observations(folder):
    return air(folder, stream={"file": str(folder / "absent.csv"), "optional": True})


ONE_STATE = masked_globe(1, np.float32)
OI = {"solver": {"type": "letkf_oi", "background_error": 1.5}}
GIVEN = {"operator": None}
ZIPPED = {"encoding": {"t": {"zlib": True}}}
STEPS = ["adaptive_inflation", {"type": "smoother", "lag": 1}, "rotation"]
VERTICAL = {"type": "vertical", "coordinate": "pressure", "support": 50e3}
EVERY_SIZE = (1, 2, 3, 4)

# By name: how it is run, what makes it, and on how many ranks.
CASES = {
    "letkf": (analyze, lambda f: air(f, {"inflation": {"mult": 1.1, "rtps": 0.5}}), EVERY_SIZE),
    "getkf": (analyze, lambda f: air(f, {"solver": GETKF}), EVERY_SIZE),
    "letkf_oi": (analyze, lambda f: air(f, OI, state=ONE_STATE), EVERY_SIZE),
    "strong": (analyze, coupled, EVERY_SIZE),
    "groups": (analyze, lambda f: coupled(f, ranks={"air": 2, "sea": 1}), EVERY_SIZE),
    "split": (observe_and_solve, coupled, (2, 3)),
    "split getkf": (observe_and_solve, lambda f: air(f, {"solver": GETKF}), (3,)),
    "small blocks": (analyze, lambda f: air(f, files=ZIPPED, memory="200 kB", threads=2), (3,)),
    "quality control": (analyze, neighbourly, (2, 3, 4)),
    "quality control getkf": (analyze, lambda f: neighbourly(f, GETKF), (3,)),
    "given hofx": (analyze, lambda f: air(f, stream=GIVEN, table=scattered(members=6)), (2, 4)),
    "given hofx getkf": (
        analyze,
        lambda f: air(f, {"solver": GETKF}, GIVEN, table=scattered(members=6)),
        (3,),
    ),
    "given hofx oi": (analyze, lambda f: air(f, OI, GIVEN, ONE_STATE, scattered(members=1)), (3,)),
    "grid points": (analyze, lambda f: air(f, {"localization": [NEAR[0] | {"max_obs": 4}, VERTICAL]}), (3,)),
    "none nearby": (analyze, lambda f: air(f, table=scattered(20, south=70)), (4,)),
    "eakf": (analyze, lambda f: air(f, {"solver": "eakf"}), (3,)),
    "enkf": (analyze, lambda f: air(f, {"solver": "enkf"}), (2,)),
    "var": (analyze, lambda f: air(f, {"solver": {"type": "var", "background_error": "ensemble"}}), (2,)),
    "one file": (analyze, one_file, (3,)),
    "mom6": (analyze, ocean, (3,)),
    "more ranks than columns": (analyze, few_columns, (4,)),
    "no observations": (analyze, no_observations, (2,)),
    "cycle in memory": (cycle, lambda f: ring(f, steps=STEPS, free_run=True), (3,)),
    "cycle in files": (cycle, lambda f: ring(f, model=copying(), steps=STEPS), (2,)),
    "hybrid in memory": (cycle, hybrid, (2,)),
    "hybrid in files": (cycle, lambda f: hybrid(f, model=copying()), (2,)),
    "cycle with iau": (cycle, lambda f: ring(f, model=copying(), steps=[{"type": "iau", "parts": 1}]), (3,)),
}
