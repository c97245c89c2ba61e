"""Finding the fields and the metadata that an operator reads."""

from collections.abc import Sequence

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.observations.stream import Stream
from coupledda.observations.units import convert, scale_between
from coupledda.state.ensemble import Ensemble, Field


def optional_field(ensemble: Ensemble, key: str, name: str | None, *roles: str) -> Field | None:
    """The field that the setting `key` names, else that of the first role that the ensemble knows."""
    if name is not None:
        with at_key(f".{key}"):
            return ensemble.field(name)
    known = (ensemble.roles.get(role, role) for role in roles)
    return next((ensemble.fields[each] for each in known if each in ensemble.fields), None)


def required_field(ensemble: Ensemble, key: str, name: str | None, *roles: str) -> Field:
    if found := optional_field(ensemble, key, name, *roles):
        return found
    raise InputError(
        f".{key}: no field in {ensemble.source} has the standard name {' or '.join(roles)}, so name one with "
        f"this key. {alternatives(roles[0], ensemble.fields)}"
    )


def check_levels(key: str, field: Field, like: Field) -> None:
    if field.levels != like.levels:
        raise InputError(
            f'.{key}: "{field.name}" has {field.levels} levels and "{like.name}" has {like.levels}. '
            "Name fields on the same levels."
        )


def scale_and_offset(key: str, field: Field, units: str, unstated: str | None = None) -> tuple[float, float]:
    """What takes a field's values to `units`. A field that states none has `unstated`, else `units`."""
    with at_key(f'.{key}: "{field.name}"'):
        source = field.units or unstated or units
        return scale_between(source, units), float(convert(np.zeros(1), source, units)[0])


def metadata(stream: Stream, names: Sequence[str], purpose: str) -> Array:
    """The first of `names` that the observations have, as numbers."""
    name = next((each for each in names if each in stream.metadata), None)
    if name is None:
        raise InputError(
            f"{purpose} needs each observation's `{names[0]}`. Give it as a column of the file, or as a "
            f"constant under `metadata`. {alternatives(names[0], stream.metadata, 'The observations have')}"
        )
    try:
        return np.asarray(stream.metadata[name], float)
    except ValueError:
        raise InputError(f"the observations' `{name}` holds text, but {purpose} needs numbers.") from None
