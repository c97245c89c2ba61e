"""From JEDI's observers to streams: one for each simulated variable."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from coupledda.jedi.background import Background
from coupledda.jedi.filters import STAGES, filter_entries, filtered_channels, translate_filter
from coupledda.jedi.localizations import translate_localization
from coupledda.jedi.operators import model_units, translate_operator
from coupledda.jedi.source import FIXED_OUTPUT, PARALLEL, Entry, NoCounterpart, Remark, without_none
from coupledda.jedi.streams import Draft

_FROM_DISK = "H(member) and the rejections come from the observer's file"
_UNPERTURBED = "JEDI's perturbations of observations are not made"


@dataclass(frozen=True)
class Observers:
    """What all the observers of a file share."""

    section: Entry
    background: Background
    window_begin: str
    from_disk: bool

    def entries(self) -> list[Entry]:
        listed = self.section if isinstance(self.section.value, list) else self.section["observers"]
        return listed.entries()

    def translate(self) -> tuple[dict[str, dict[str, Any]], list[Remark]]:
        """The streams by name, each with its marks under `unresolved`; and all remarks on the observers."""
        shared_time = "nearest"
        if isinstance(self.section.value, dict):
            shared_time = _time_interpolation(self.section, shared_time)
            if self.section["obs perturbations"].flag():
                why = "has no counterpart. `solver: enkf` perturbs the observations for each member."
                self.section["obs perturbations"].remark("unresolved", why)
        streams: dict[str, dict[str, Any]] = {}
        remarks = []
        for observer in self.entries():
            space = observer["obs space"].required()
            name = space["name"].text("obs")
            made = self._streams(observer, _time_interpolation(observer, shared_time))
            remarks += (own := observer.close())
            for variable, settings in made.items():
                marks = [
                    each for each in own if each.fate == "unresolved" and each.variable in (None, variable)
                ]
                label = _unused(f"{name}_{variable}" if len(made) > 1 else name, streams)
                streams[label] = {"unresolved": list(map(str, marks)) or None, **settings}
        return streams, remarks

    def _streams(self, observer: Entry, time: str) -> dict[str, dict[str, Any]]:
        space, planar = observer["obs space"], self.background.model.planar
        variables = space["simulated variables"].texts() or ([""] if planar else [])
        if not variables:
            raise space["simulated variables"].error("is required here, and is missing or empty. Add it.")
        channels = space["channels"].ranges()
        drafts = [
            Draft(each, channels, self.background, self.window_begin) for each in dict.fromkeys(variables)
        ]
        _account_for_rest(observer, self.from_disk)
        filters = [] if self.from_disk else filter_entries(observer)
        for entry in filters:
            if all(filtered_channels(entry, draft) is None for draft in drafts):
                entry["filter variables"].remark(
                    "unresolved", "has none of the simulated variables. Check them."
                )
                entry.settled = True
        files, streams = self._files(space), {}
        for draft in drafts:
            operator = None if self.from_disk else translate_operator(observer["obs operator"], draft)
            if operator and self.background.timed and time == "nearest":
                operator["time"] = time
            localization = translate_localization(observer, draft)
            checks = [check for entry in filters for check in translate_filter(entry, draft)]
            streams[draft.variable] = {
                **files,
                "variable": draft.variable or None,
                "format": {"type": "ioda", "channels": ",".join(space["channels"].texts())}
                if channels
                else None,
                "columns": {"y": None} if planar else draft.columns or None,
                "metadata": draft.constants or None,
                "units": model_units(operator, draft),
                "operator": _shortest(operator),
                "passive": observer["monitoring only"].flag() or None,
                "localization": localization,
                "qc": checks or None,
            }
        return streams

    def _files(self, space: Entry) -> dict[str, Any]:
        given = space["obsdatain"].required()
        engine = given["engine"] or given
        try:
            engine["type"].choice({"H5File": None}, "H5File")
            optional = engine["missing file action"].choice({"error": None, "warn": True}, "error")
        except NoCounterpart as failure:
            engine.give_up(failure, "Name an IODA netCDF file in `file`.")
            return {}
        files = [
            self.background.model.observation_file(each) for each in engine["obsfile", "obsfiles"].entries()
        ]
        if not files:
            raise engine["obsfile"].error("is required here, and is missing or empty. Add it.")
        return {"file": files if len(files) > 1 else files[0], "optional": optional}


def _account_for_rest(observer: Entry, from_disk: bool) -> None:
    """The keys of an observer that become no setting."""
    space, error = observer["obs space"], observer["obs error"]
    space.ignore(["distribution", "io pool", "halo size", "center", "radius"], PARALLEL)
    space.ignore(["obsdataout"], FIXED_OUTPUT)
    space.ignore(["observed variables", "derived variables"], "each simulated variable is a stream")
    space.ignore(["obs perturbations seed"], _UNPERTURBED)
    error.ignore(["random amplitude", "zero-mean perturbations", "member", "number of members"], _UNPERTURBED)
    observer.ignore(["linear obs operator"], "the full operator is applied to each member")
    grouping = space["obsdatain"]["obsgrouping"]
    if not from_disk and any("Thinning" in each["filter"].text() for each in filter_entries(observer)):
        grouping.settle("unresolved", "may make JEDI thin by record. Check `by` in the thinning of `qc`.")
    else:
        grouping.settle("no effect", "each observation is placed by its own position")
    if error["covariance model"].text("diagonal") not in ("diagonal", "localized diagonal"):
        failure = NoCounterpart(error["covariance model"], "errors are uncorrelated here.")
        error.give_up(failure, "Accept that, or add `inflate_error` to `qc`.")
    if from_disk:
        observer.ignore(["obs operator", "obs bias", *STAGES], _FROM_DISK)
    else:
        why = "there is no bias correction here. Point `file` at a JEDI observer's output; drop `operator`."
        observer["obs bias"].settle("unresolved", why)


def _time_interpolation(holder: Entry, default: str) -> str:
    given = holder["get values"]["time interpolation"]
    if (method := given.text(default)) not in ("nearest", "linear"):
        raise given.error(f"{method!r:.80} is not valid. Write nearest or linear.")
    return method


def _shortest(operator: dict[str, Any] | None) -> dict[str, Any] | str | None:
    given = without_none(operator or {})
    return given["type"] if len(given) == 1 else given or None


def _unused(name: str, taken: dict[str, Any]) -> str:
    """A name that can be a file's, and that no stream has in any letter case."""
    stem = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name)).lstrip(".+-")[:90] or "obs"
    names = {each.casefold() for each in taken}
    candidates = (stem, *(f"{stem}_{number}" for number in range(2, len(taken) + 2)))
    return next(each for each in candidates if each.casefold() not in names)
