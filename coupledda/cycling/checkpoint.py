"""The checkpoint: all that the next cycle needs, in one NumPy archive with no pickled object."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.cycling.states import FileStates, MemoryStates, States
from coupledda.cycling.steps.base import Kept

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Progress:
    """A run after `number` cycles."""

    number: int
    states: States
    truth: States | None = None
    free: States | None = None
    kept: Kept = field(default_factory=dict)  # the steps'
    sums: Mapping[str, Array] = field(default_factory=dict)  # for the maps

    def all_states(self) -> list[States]:
        return [e for e in (self.states, self.truth, self.free, *self.kept.values()) if isinstance(e, States)]


def write_checkpoint(file: IO[bytes], progress: Progress, facts: Mapping[str, Any], folder: Path) -> None:
    """`facts` is JSON data. Paths inside `folder` are stored relative to it, so that it can be moved."""
    writer = _Writer(folder)
    header = {"format_version": FORMAT_VERSION, "facts": facts, "progress": writer.pack(vars(progress))}
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(file, *writer.arrays, header=text)


def read_checkpoint(path: Path) -> tuple[Progress, dict[str, Any]]:
    try:
        with path.open("rb") as file, np.load(file) as archive:
            header = json.loads(archive["header"].tobytes())
            if (version := header["format_version"]) == FORMAT_VERSION:
                return Progress(**_unpack(header["progress"], archive, path.parent)), header["facts"]
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError) as error:
        raise InputError(
            f"output: {path} is damaged ({error}). Restore it, or choose another folder."
        ) from None
    raise InputError(
        f"output: {path} has format {version}, and this release reads {FORMAT_VERSION}. Upgrade coupledda."
    )


class _Writer:
    """Turns values into JSON data, in which `{kind: contents}` stands for what JSON lacks."""

    def __init__(self, folder: Path) -> None:
        self.arrays: list[Array] = []
        self._folder = folder

    def pack(self, value: Any) -> Any:
        match value:
            case np.ndarray() | np.generic() if value.dtype != object:
                self.arrays.append(np.asarray(value))
                return {"array" if isinstance(value, np.ndarray) else "scalar": len(self.arrays) - 1}
            case np.ndarray():
                return {"objects": [self.pack(value.ravel().tolist()), value.shape]}
            case None | str() | int() | float():
                return value
            case MemoryStates() | FileStates():
                public = {key: each for key, each in vars(value).items() if not key.startswith("_")}
                return {"memory" if isinstance(value, MemoryStates) else "files": self.pack(public)}
            case xr.Dataset():
                parts = {k: (v.dims, v.values, v.attrs, _encoding(v)) for k, v in value.variables.items()}
                return {"dataset": self.pack([parts, list(value.coords), value.attrs])}
            case Mapping():
                return {"mapping": [[key, self.pack(each)] for key, each in value.items()]}
            case list():
                return [self.pack(each) for each in value]
            case tuple():
                return {"tuple": self.pack(list(value))}
            case datetime():
                return {"time": value.isoformat()}
            case Path():
                inside = value.is_relative_to(self._folder)
                return {"path": str(value.relative_to(self._folder) if inside else value)}
        raise InputError(
            f"the state holds a {type(value).__name__} ({value!r:.60}), which a checkpoint cannot store. "
            "Use numbers, text and datetime64 in variables and attributes."
        )


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """The part of it that describes the data, rather than its storage."""
    return {key: each for key, each in variable.encoding.items() if isinstance(each, str) and key != "source"}


def _unpack(data: Any, archive: Mapping[str, Array], folder: Path) -> Any:
    if isinstance(data, list):
        return [_unpack(each, archive, folder) for each in data]
    if not isinstance(data, dict):
        return data
    ((kind, packed),) = data.items()
    contents = _unpack(packed, archive, folder)
    match kind:
        case "array":
            return archive[f"arr_{contents}"]
        case "scalar":
            return archive[f"arr_{contents}"][()]
        case "objects":
            return np.array(contents[0], object).reshape(contents[1])
        case "memory" | "files":
            return (MemoryStates if kind == "memory" else FileStates)(**contents)
        case "dataset":
            variables, coordinates, attributes = contents
            built = {name: xr.Variable(*parts) for name, parts in variables.items()}
            return xr.Dataset(built, attrs=attributes).set_coords(coordinates)
        case "mapping":
            return dict(contents)
        case "tuple":
            return tuple(contents)
        case "time":
            return datetime.fromisoformat(contents)
        case "path":
            return folder / contents
    raise KeyError(kind)
