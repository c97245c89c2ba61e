"""The marks that `import-jedi` leaves where a setting has no counterpart. They stop every run."""

from collections.abc import Mapping
from typing import Any

from coupledda.base.errors import InputError
from coupledda.base.settings import as_list

KEY = "unresolved"


def refuse_unresolved(given: Mapping[str, Any]) -> None:
    """List the marks at the top level, in components and in streams, if there are any."""
    holders: dict[str, Any] = {"the top level": given}
    for section in ("components", "observations"):
        if isinstance(entries := given.get(section), Mapping):
            holders |= {f"{section}.{name}": each for name, each in entries.items()}
    places: dict[str, list[str]] = {}
    for place, holder in holders.items():
        if isinstance(holder, Mapping) and KEY in holder:
            for mark in as_list(holder[KEY] or "no mark is left, but the key is."):
                places.setdefault(str(mark), []).append(place)
    if places:
        listing = "".join(f"\n  {', '.join(each)}: {mark}" for mark, each in places.items())
        raise InputError(
            f"these settings from JEDI are unresolved. Settle each, then delete its `{KEY}` key:{listing}"
        )
