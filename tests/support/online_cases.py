"""A model on real ranks that hands over parts of simulated states, and the same cycles in one process."""

from datetime import datetime, timedelta

import numpy as np

import coupledda as cda
from coupledda import online
from support.cases import coupled_pair, write_table
from support.parallel_cases import GETKF, NEAR, OI, masked_globe, scattered

START, HOUR = datetime(2020, 1, 1), timedelta(hours=1)
HALVES = [{"lat": slice(None), "lon": lon} for lon in (slice(0, 5), slice(5, None))]
SCATTERED = [{"lat": lat, "lon": slice(None)} for lat in (np.arange(18)[::-2], np.arange(0, 18, 2))]
QUARTERS = [
    {"lat": lat, "lon": lon} for lat in (slice(0, 7), slice(7, 18)) for lon in (slice(0, 9), slice(9, 24))
]
PAIR = dict(zip(("air", "sea"), coupled_pair(2), strict=True))


def _air(members):
    """With a variable that no rank divides."""
    return {"air": masked_globe(members).assign(ak=(("member", "lev"), np.ones((members, 3))))}


# By name and number of ranks: states, their settings, coupling, and each rank's components and part.
ONLINE = {
    ("online oi", 1): (_air(1), OI, "weak", [("air", {})]),
    ("online oi", 4): (_air(1), OI, "weak", [("air", each) for each in QUARTERS]),
    ("online letkf", 2): (_air(2), {}, "weak", [("air", {})] * 2),
    ("online getkf", 3): (_air(3), {"solver": GETKF}, "weak", [("air", {})] * 3),
    ("online letkf", 4): (_air(2), {}, "weak", [("air", each) for each in HALVES + SCATTERED]),
    ("online one program", 4): (PAIR, {}, "strong", [(("air", "sea"), each) for each in HALVES * 2]),
    ("online two programs", 4): (PAIR, {}, "strong", [("air", {}), ("sea", {})] * 2),
    ("online weak", 4): (PAIR, {}, "weak", [("air", {})] * 2 + [("sea", {})] * 2),
}
TABLE = {key: values for key, values in scattered().items() if key != "pressure"}
OPERATOR = {"type": "interpolate", "variable": "t", "level": 0}


def online_config(folder, states, settings, mode):
    for hour in (2, 4):
        write_table(folder / f"online{hour:02d}.csv", TABLE | {"value": TABLE["value"] + hour / 10})
    return {
        "cycle": {"start": START, "interval": "2h", "count": 2},
        "components": {name: {"localization": NEAR, **settings} for name in states},
        "observations": {
            "obs": {"file": str(folder / "online{time:%H}.csv"), "component": "air", "operator": OPERATOR}
        },
        "coupling": {"mode": mode},
    }


def model_step(states):
    for state in states.values():
        for name in state.data_vars.keys() - {"ak"}:
            state[name].data[...] = 280 + 0.9 * (state[name].data - 280)


def in_one_process(config, states):
    single = states["air"].sizes["member"] == 1
    states = {
        name: (each.isel(member=0) if single else each).copy(deep=True) for name, each in states.items()
    }
    for hour in range(1, 6):
        model_step(states)
        if hour in (2, 4):
            table = TABLE | {"value": TABLE["value"] + hour / 10}
            stream = cda.Observations("obs", **table, operator=OPERATOR, component="air")
            results = cda.analyze_coupled(
                states, [stream], components=config["components"], coupling=config["coupling"]
            )
            states = {name: each.analysis for name, each in results.items()}
    return {name: each.expand_dims("member") if single else each for name, each in states.items()}


def on_ranks(config, states, roles, communicator, hours=range(1, 6), members=None):
    """Returns this rank's member, its last states, when it analysed, and the sizes of its communicators."""
    names, part = roles[communicator.rank]
    members = members or states["air"].sizes["member"]
    with online.join(config, names, members=members, communicator=communicator) as run:
        own = {
            n: each.isel(member=run.member - 1, **part).copy(deep=True)
            for n, each in states.items()
            if n in names
        }
        analysed = []
        for hour in hours:
            model_step(own)
            if run.assimilate(START + hour * HOUR, own, part):
                analysed.append(hour)
    return run.member, own, analysed, (run.model.size, run.coupled.size)


def _one_leaves(config, communicator):
    return on_ranks(config, _air(2), [("air", {})] * 2, communicator, range(1, 6 - 2 * communicator.rank))


def _overlapping(config, communicator):
    parts = [{"lon": slice(0, 13)}, {"lon": slice(11, 24)}]
    return on_ranks(config, _air(2), [("air", each) for each in parts * 2], communicator)


def _undeclared(config, communicator):
    states = {"air": _air(2)["air"].isel(lon=slice(communicator.rank, None))}
    return on_ranks(config, states, [("air", {})] * 2, communicator)


def _long_steps(config, communicator):
    return on_ranks(config, _air(2), [("air", {})] * 2, communicator, (0, 3))


def _uneven(config, communicator):
    return on_ranks(config, _air(2), [("air", {})] * 3, communicator)


# By name and number of ranks: what the model does wrong, and the message.
MISTAKES = {
    ("one leaves", 2): (
        _one_leaves,
        "rank 0 has come to the analysis of .*T04.* rank 1 to the end of its run",
    ),
    ("overlap", 4): (_overlapping, r"in member 1, 2 subdomains hold \(lon 11\)"),
    ("undeclared", 2): (_undeclared, "lon: 24.* on rank 0, but .*lon: 23.* on rank 1"),
    ("long steps", 2): (_long_steps, "past the analysis of 2020-01-01T02"),
    ("uneven", 3): (_uneven, "the 3 ranks of air cannot be divided among 2 members"),
}
