"""From `time window`, `local ensemble DA` and `driver` to the window, the solver and the inflation."""

from typing import Any

from coupledda.base.quantities import PositiveDuration, Time
from coupledda.jedi.models import Model
from coupledda.jedi.source import FIXED_OUTPUT, PARALLEL, Entry, NoCounterpart
from coupledda.solvers.base import Solver

_SOLVERS = {
    **dict.fromkeys(["LETKF", "Deterministic LETKF", "GSI LETKF"], "letkf"),
    **dict.fromkeys(["GETKF", "Deterministic GETKF"], "getkf"),
    **dict.fromkeys(["Stochastic LETKF", "Perturbed LETKF"], "enkf"),
    "EAKF": "eakf",
}
_COORDINATES = {
    **dict.fromkeys(["levels", "modellevel"], "level"),
    **dict.fromkeys(["logp", "scaleheight"], "log_pressure"),
    "height": "height",
}
_ALWAYS = "the analysis members, their mean, increment and spread, and O-A are always written"
# What JEDI can save and we do not, with the way to it.
_NOT_WRITTEN = {
    "save prior mean": "it is mean.nc less increment.nc.",
    "save prior variance": "summary.json has the background's mean spread.",
    "save posterior variance": "it is the square of spread.nc.",
    "save posterior ensemble increments": "they are the analysis members less the background's.",
}
_OUTPUTS = ["", " mean prior", " increment", " ensemble increments", " variance prior", " variance posterior"]


def translate_window(root: Entry) -> dict[str, Any]:
    window = root["time window"]
    begin = window["begin"] if window else root["window begin"]
    length = window["length"] if window else root["window length"]
    start = (begin if window or begin else window).parsed(Time)
    if not window["end"]:
        length.parsed(PositiveDuration)
        duration = length.text()
    elif length:
        raise window.error("has both `length` and `end`. Keep one of the two.")
    elif (seconds := (window["end"].parsed(Time) - start).total_seconds()) <= 0:
        raise window["end"].error("is not after `begin`. Correct one of them.")
    else:
        duration = f"{seconds:.15g}s" if seconds % 3600 else f"{seconds / 3600:.15g}h"
    bound = window["bound to include"].text("end")
    if bound not in ("begin", "end"):
        raise window["bound to include"].error(f"{bound!r:.80} is not valid. Write begin or end.")
    return {
        "begin": f"{start.isoformat()}Z",
        "length": duration,
        "include": None if bound == "end" else bound,
    }


def translate_solver(section: Entry, model: Model) -> dict[str, Any]:
    """A component's `solver` and `inflation`."""
    inflation = _inflation(section["inflation"])
    section.ignore(["fortran ETKF"], "there is one implementation")
    if section["use linear observer"].flag():
        why = "the full operator is applied to each member. That is the same for a linear one."
        section["use linear observer"].remark("differs", why)
    name, vertical = section["solver"].required(), section["vertical localization"]
    solver: Any = None
    try:
        solver = name.choice(_SOLVERS)
        if solver == "getkf":
            solver = vertical.checked(
                Solver, {"type": solver, "vertical": _vertical(vertical.required(), model)}
            )
            if "mult" in inflation:
                why = "JEDI's GETKF leaves unobserved directions uninflated. Here all are inflated."
                section["inflation"]["mult"].remark("differs", why)
        else:
            vertical.settle("no effect", "only the GETKF uses it")
    except NoCounterpart as failure:
        (vertical if solver else name).give_up(failure, "Set `solver`.")
        vertical.settled, solver = True, None
    if solver == "enkf":
        name.remark("differs", "the observations are perturbed with other random numbers.")
    elif solver == "eakf":
        name.remark("differs", "our EAKF has not been compared with JEDI's.")
    return {"solver": solver, "inflation": inflation or None}


def _inflation(section: Entry) -> dict[str, float]:
    inflation = {} if (mult := section["mult"].positive(1)) == 1 else {"mult": mult}
    for key in ("rtpp", "rtps"):
        if 0 < (share := section[key].number(0)) <= 1:
            inflation[key] = share
        elif share:
            section[key].remark("no effect", "JEDI switches off a relaxation outside (0, 1]")
    return inflation


def _vertical(section: Entry, model: Model) -> dict[str, Any]:
    if section["read eigen vectors"].flag():
        why = (
            "reads JEDI's increment files. Put the vectors into one netCDF file, for `vertical: {file: ...}`."
        )
        raise NoCounterpart(section["read eigen vectors"], why)
    section.ignore(["list of eigen vectors to read"], "the vectors are computed")
    section.ignore(["list of eigen vectors to write"], FIXED_OUTPUT)
    units = section["lengthscale units"].required()
    # The toy model has one level, and takes any word for the units.
    coordinate = "level" if model.planar and units.text() else units.choice(_COORDINATES)
    if coordinate == "log_pressure" and model.layout == "fv3":
        units.remark(
            "differs", "levels have their mean pressure, not that at a surface pressure of 1000 hPa."
        )
    return {
        "coordinate": coordinate,
        "support": section["lengthscale"].positive(),
        "retained_variance": section["fraction of retained variance"].positive(1),
        **({"write": True} if section["write eigen vectors"].flag() else {}),
    }


def translate_driver(root: Entry) -> bool:
    """Account for the driver and the output sections. Returns whether H(member) is read from disk."""
    driver = root["driver"]
    written = ["ensemble", "mean", "mean increment"]
    driver.ignore([*(f"save posterior {each}" for each in written), "do posterior observer"], _ALWAYS)
    for key, instead in _NOT_WRITTEN.items():
        if driver[key].flag():
            driver[key].remark("differs", f"not written; {instead}")
    root.ignore([f"output{each}" for each in _OUTPUTS], FIXED_OUTPUT)
    driver.ignore(["update obs config with geometry info"], PARALLEL)
    driver.ignore(["do test prints"], "JEDI's tests and logging")
    root.ignore(["test", "prints"], "JEDI's tests and logging")
    if driver["run as observer only"].flag():
        driver["run as observer only"].remark("differs", "run `coupledda observe` in place of `analyze`.")
    if driver["use control member"].flag():
        why = "has no counterpart: the ensemble is centred on its mean. Recentre the members beforehand."
        driver["use control member"].remark("unresolved", why)
    root.ignore(["control member"], "the ensemble is centred on its mean")
    return driver["read HX from disk"].flag()
