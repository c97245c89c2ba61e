"""The fitted statistics of a static background error, and their file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.state.netcdf import NETCDF_LOCK
from coupledda.variational.winds import Winds

FORMAT_VERSION = 1
_TITLE = "coupledda static background error"


@dataclass(frozen=True, eq=False)
class Fitted:
    """The unbalanced part of one variable, and the regressions that give its balanced part."""

    deviation: Array  # (band, level)
    support: float
    vertical: Array  # (level, level): a correlation
    balance: Mapping[str, Array]  # (band, level, predictor's level) by predictor
    units: str


@dataclass(frozen=True, eq=False)
class Statistics:
    """They depend on latitude and level alone, so they serve any horizontal grid."""

    bands: Array  # the latitude, or y, of each band's centre
    variables: Mapping[str, Fitted]
    winds: Winds | None
    samples: int


def write_statistics(path: Path, statistics: Statistics) -> None:
    with NETCDF_LOCK, netCDF4.Dataset(path, "w") as file:
        file.setncatts({"title": _TITLE, "format_version": FORMAT_VERSION, "samples": statistics.samples})
        file.setncatts(dict(statistics.winds or {}))
        file.createDimension("band", len(statistics.bands))
        file.createVariable("band", "f8", ("band",))[:] = statistics.bands
        for name, fitted in statistics.variables.items():
            group = file.createGroup(name)
            group.setncatts({"support": fitted.support, "units": fitted.units})
            for dim in ("level", "other_level"):
                group.createDimension(dim, len(fitted.vertical))
            group.createVariable("deviation", "f8", ("band", "level"))[:] = fitted.deviation
            group.createVariable("vertical_correlation", "f8", ("level", "other_level"))[:] = fitted.vertical
            for predictor, coefficients in fitted.balance.items():
                group.createDimension(f"{predictor}_level", coefficients.shape[2])
                dims = ("band", "level", f"{predictor}_level")
                group.createVariable(f"balance_{predictor}", "f8", dims)[:] = coefficients


def read_statistics(path: Path) -> Statistics:
    remedy = "Name a file that `coupledda estimate-b` wrote."
    if not path.is_file():
        raise InputError(f"{path} does not exist. {remedy}")
    try:
        with NETCDF_LOCK, netCDF4.Dataset(path) as file:
            attributes = file.__dict__
            if attributes.get("title") != _TITLE:
                raise InputError(f"{path} holds no background error. {remedy}")
            if attributes["format_version"] != FORMAT_VERSION:
                raise InputError(f"{path} has format version {file.format_version}. Upgrade coupledda.")
            winds = Winds(u=file.u, v=file.v) if "u" in attributes else None
            variables = {name: _fitted(path, group) for name, group in file.groups.items()}
            return Statistics(_values(path, file["band"]), variables, winds, int(file.samples))
    except (OSError, KeyError, IndexError, AttributeError) as error:
        raise InputError(f"{path} cannot be read ({error}). {remedy}") from None


def _fitted(path: Path, group: netCDF4.Group) -> Fitted:
    balance = {
        name.removeprefix("balance_"): _values(path, variable)
        for name, variable in group.variables.items()
        if name.startswith("balance_")
    }
    deviation, vertical = (_values(path, group[name]) for name in ("deviation", "vertical_correlation"))
    return Fitted(deviation, float(group.support), vertical, balance, group.units)


def _values(path: Path, variable: "netCDF4.Variable[np.float64]") -> Array:
    values = np.asarray(np.ma.filled(variable[:], np.nan))
    if not np.isfinite(values).all():
        raise InputError(f'{path}: "{variable.name}" has missing values. Estimate it again.')
    return values
