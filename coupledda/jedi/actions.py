"""A filter's action on the observations that it chooses, as checks of ours."""

from collections.abc import Callable
from dataclasses import dataclass

from coupledda.jedi.conditions import Where
from coupledda.jedi.source import Entry, NoCounterpart, Settings
from coupledda.jedi.streams import Draft, reference

_REJECTING = ("reject", "reduce obs space")


@dataclass(frozen=True)
class Filter:
    """A filter, as it applies to one stream."""

    entry: Entry
    draft: Draft
    where: Where
    channels: Where  # chooses the channels that it filters, if those are not all
    position: int  # of the stream's variable in `filter variables`
    action: Entry

    @property
    def rejects(self) -> bool:
        return self.action["name"].text("reject") in _REJECTING

    def scoped(self, check: Settings) -> list[Settings]:
        """A check that rejects by itself, on the observations that the filter chooses."""
        if not self.rejects:
            raise NoCounterpart(self.action["name"], "is not an action that this filter can take here.")
        return [check | self._single(self.where.both(self.channels)).settings()]

    def act(self, flagged: list[Where]) -> list[Settings]:
        """The action, on the observations of the filtered channels in any of these sets."""
        check = self.action["name"].choice(_ACTIONS, "reject")(self.action, self.draft)
        parts = [part for each in flagged for part in each.both(self.channels)]
        if check["type"] == "inflate_error":
            parts = [self._single(parts)]
        # These two need a condition, even to take everything.
        needs_one = check["type"] in ("reject_list", "withhold")
        everything = {"where": {"variable": "value", "valid": True}} if needs_one else {}
        return [check | (part.settings() or everything) for part in parts]

    def keep_only(self, kept: Where, scope: Where) -> list[Settings]:
        """The action, on the observations in `scope` that do not satisfy `kept`."""
        if self.rejects and not (scope.conditions or self.channels.conditions):
            return [{"type": "domain", **kept.settings()}]
        return self.act(kept.negated().both(scope))

    def _single(self, parts: list[Where]) -> Where:
        if len(parts) > 1:
            raise NoCounterpart(self.entry["filter"], "chooses observations by both `and` and `or`.")
        return parts[0]

    def limits(self) -> Settings:
        entry = self.entry
        return {side: entry[f"{side}value"].number() for side in ("min", "max") if entry[f"{side}value"]}


def _assign_error(action: Entry, draft: Draft) -> Settings:
    if not (function := action["error function"]):
        return {"type": "assign_error", "error": action["error parameter"].positive()}
    entry, _, name = reference(function)
    if name != "ObsErrorModelStepwiseLinear":
        raise NoCounterpart(entry, "is not a function that we have.")
    options = function["options"]
    at, errors = (
        [each.number() for each in options[key].required().entries()] for key in ("xvals", "errors")
    )
    return {"type": "assign_error", "variable": draft.name_of(options["xvar"]), "at": at, "error": errors}


def _inflate_error(action: Entry, draft: Draft) -> Settings:
    if variable := action["inflation variable"]:
        raise NoCounterpart(
            reference(variable)[0], "cannot be a factor here: give a number or a broken line."
        )
    return {"type": "inflate_error", "factor": action["inflation factor"].positive()}


_ACTIONS: dict[str, Callable[[Entry, Draft], Settings]] = {
    **dict.fromkeys(_REJECTING, lambda action, draft: {"type": "reject_list"}),
    "passivate": lambda action, draft: {"type": "withhold"},
    "assign error": _assign_error,
    "inflate error": _inflate_error,
}
