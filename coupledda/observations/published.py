"""Reading back, without loss, a stream that `ioda_writer` wrote."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.observations.formats.netcdf import attribute, open_netcdf
from coupledda.observations.ioda_writer import DESCRIPTION, FORMAT_VERSION, position_names
from coupledda.observations.stream import Stream
from coupledda.parallel.ranks import SERIAL, Ranks, even_part
from coupledda.parallel.share import Share


def read_published(path: Path, ranks: Ranks = SERIAL) -> tuple[Stream, dict[str, str]]:
    """The stream and the attributes that `write_ioda` was given, bit for bit. A rank reads its share."""
    with open_netcdf(path) as file:
        described, version = attribute(file, DESCRIPTION), attribute(file, "format_version")
        if described is None:
            raise InputError(f"{path} was not written by coupledda, or is unfinished. Write it again.")
        if version != str(FORMAT_VERSION):
            raise InputError(f"{path} has format_version {version}, not {FORMAT_VERSION}. Write it again.")
        try:
            description = json.loads(described)
            return _restore(file, description, ranks), description["attributes"]
        except (ValueError, LookupError) as error:
            raise InputError(f"{path} has been altered ({error}). Write it again.") from None


def _stacked(get: Callable[[str], Array], rows: int) -> Array:
    first = get("hofx0_1")
    hofx = np.empty((rows, len(first)), first.dtype)
    for row in range(rows):
        hofx[row] = get(f"hofx0_{row + 1}") if row else first
    return hofx


def _restore(file: Any, description: Mapping[str, Any], ranks: Ranks) -> Stream:
    def get(group: str, rows: slice | None = None) -> Array:
        return _get(file, f"{group}/{description['variable']}", rows)

    def own(group: str) -> Array:
        return get(group, even_part(len(x), range(ranks.size), ranks.rank) if ranks.size > 1 else None)

    x, y = (_get(file, f"MetaData/{name}") for name in position_names(description["planar"]))
    rows, members = description["rows"], description["members"]
    return Stream(
        description["name"],
        x,
        y,
        get("ObsValue"),
        get("ObsError"),
        get("RejectionReason"),
        get("Passive"),
        reasons=tuple(description["reasons"]),
        time=_get(file, "MetaData/dateTime") if "dateTime" in file["MetaData"].variables else None,
        metadata={key: _get(file, place) for key, place in description["metadata"].items()},
        quantity=description["quantity"],
        units=description["units"],
        planar=description["planar"],
        hofx=None if rows is None else _stacked(own, rows),
        members=None if members is None else tuple(members),
        modulated=own("ModulatedPerturbation") if "ModulatedPerturbation" in file.groups else None,
        merged_into=get("MergedInto") if "MergedInto" in file.groups else None,
        share=Share.even(ranks, len(x)),
    )


def _get(file: Any, place: str, rows: slice | None = None) -> Array:
    variable = file[place]
    variable.set_auto_maskandscale(False)
    values, original = (
        np.asarray(variable[...] if rows is None else variable[..., rows]),
        attribute(variable, "numpy_type"),
    )
    if original and np.dtype(original).kind == "M":
        values = values.view("datetime64[s]")
    return values.astype(original, copy=False) if original else values
