"""From a filter's `where` to our conditions."""

import re
from dataclasses import dataclass
from typing import Any

from coupledda.jedi.source import Entry, NoCounterpart
from coupledda.jedi.streams import Draft, reference

Condition = dict[str, Any]

_OPPOSITE = {"min": "below", "max": "above", "above": "max", "below": "min"}
_NEVER_MISSING = ("lon", "lat", "value", "background", "channel", "model.mask")
_WHOLE_NUMBERS = re.compile(r"-?(0|[1-9]\d*)(\s*[-,]\s*-?\d+)*")


@dataclass(frozen=True)
class Where:
    """Conditions that must all hold, or of which one must. With none, everything is chosen."""

    entry: Entry
    conditions: tuple[Condition, ...] = ()
    any: bool = False

    @property
    def is_union(self) -> bool:
        return self.any and len(self.conditions) > 1

    def settings(self) -> dict[str, Any]:
        if not self.conditions:
            return {}
        where = list(self.conditions) if len(self.conditions) > 1 else self.conditions[0]
        return {"where": where, **({"match": "any"} if self.is_union else {})}

    def both(self, other: "Where") -> list["Where"]:
        """The observations that satisfy both, as parts that may overlap."""
        if not (self.conditions and other.conditions):
            return [self if self.conditions else other]
        return [Where(self.entry, (*a, *b)) for a in self._terms() for b in other._terms()]

    def _terms(self) -> list[tuple[Condition, ...]]:
        return [(each,) for each in self.conditions] if self.any else [self.conditions]

    def negated(self) -> "Where":
        if any(each.keys() & {"like", "any_bit"} for each in self.conditions):
            raise NoCounterpart(self.entry, "has a test that cannot be turned round for this action.")
        parts = [_negated(each) for each in self.conditions]
        if not all(parts):
            raise NoCounterpart(self.entry, "has a condition without a test.")
        if self.is_union and any(len(each) > 1 for each in parts):
            raise NoCounterpart(self.entry, "mixes `and` with `or` once it is turned round for this action.")
        return Where(self.entry, tuple(each for part in parts for each in part), not self.is_union)


def _negated(condition: Condition) -> list[Condition]:
    """Conditions of which one holds exactly where this one does not."""
    subject = {key: condition[key] for key in ("variable", "minus") if key in condition}
    limits = {_OPPOSITE[test]: value for test, value in condition.items() if test in _OPPOSITE}
    passes = "missing" in condition or (condition["variable"] in _NEVER_MISSING and "minus" not in condition)
    parts = [
        {**subject, test: value, **({} if passes else {"missing": "passes"})}
        for test, value in limits.items()
    ]
    if subject == {"variable": "lon"} and len(limits) == 2:
        # The rest of the circle is one arc.
        west, east = limits.values()
        parts = [subject | (limits if east - west < 360 else {"valid": False})]
    for test, value in condition.items():
        if test in ("in", "not_in"):
            parts.append({**subject, "not_in" if test == "in" else "in": value})
        elif test == "valid":
            parts.append({**subject, "valid": not value})
    return parts


def translate_where(entry: Entry, draft: Draft) -> Where:
    """The `where` and `where operator` of a filter."""
    either = entry["where operator"].choice({"and": False, "or": True}, "and")
    return Where(entry["where"], tuple(_condition(each, draft) for each in entry["where"].entries()), either)


def _condition(entry: Entry, draft: Draft) -> Condition:
    name = draft.name_of(entry["variable"].required())
    if name == "time":
        raise NoCounterpart(reference(entry["variable"])[0], "is a time. Test `time_offset`, in seconds.")
    if name == "lon":
        why = "longitudes match in either convention; JEDI compares the file's numbers."
        entry["variable"].remark("differs", why)
    tests: Condition = {}
    for side, exclusive in (("min", "above"), ("max", "below")):
        key = exclusive if entry[f"{side}_exclusive"].flag() else side
        if entry[f"{side}value"]:
            tests[key] = entry[f"{side}value"].number()
    limited = bool(tests)
    for theirs, ours in (("is_in", "in"), ("is_not_in", "not_in")):
        if entry[theirs]:
            tests[ours] = _labels(entry[theirs], name)
    if patterns := entry["matches_wildcard", "matches_any_wildcard"]:
        tests["like"] = [each.replace("[", "[[]") for each in patterns.texts()]
    if entry["any_bit_set_of"]:
        tests["any_bit"] = entry["any_bit_set_of"].ranges()
    if entry["value"]:
        tests["valid"] = entry["value"].choice({"is_valid": True, "is_not_valid": False})
    for key, valid in (("is_defined", True), ("is_not_defined", False)):
        if key in entry.mapping():
            entry[key].settled, tests["valid"] = True, valid
    for key, test in entry.mapping().items():
        if not (test.opened or test.settled or key.startswith("_")):
            raise NoCounterpart(test, "is not a test that `where` has.")
    if limited and name not in _NEVER_MISSING and not tests.keys() & {"in", "like", "any_bit", "valid"}:
        tests["missing"] = "passes"
    return {"variable": name, **tests}


def _labels(entry: Entry, variable: str) -> list[int] | list[str]:
    texts = entry.texts()
    if variable != "station" and all(map(_WHOLE_NUMBERS.fullmatch, texts)):
        return entry.ranges()
    return texts
