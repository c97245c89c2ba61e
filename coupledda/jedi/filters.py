"""From an observer's filters to a stream's `qc`."""

from collections.abc import Callable

from coupledda.base.quantities import Duration, PositiveDuration, Time
from coupledda.jedi.actions import Filter
from coupledda.jedi.conditions import Where, translate_where
from coupledda.jedi.source import Entry, NoCounterpart, Settings, kilometres
from coupledda.jedi.streams import Draft, reference
from coupledda.observations.checks.base import Check

STAGES = ("obs filters", "obs pre filters", "obs prior filters", "obs post filters")
_FLAGS = "diagnostic flags are not kept; each rejection has its reason"
_BUDDY_KEYS = [
    *("num_zonal_bands", "max_num_buddies_from_single_band", "max_num_buddies_with_same_station_id"),
    *("damping_factor_1", "damping_factor_2", "rejection_threshold", "traced_boxes", "sort_by_pressure"),
    *("use_legacy_buddy_collector", "background_error_group", "background_error_suffix"),
    "station_id_variable",
]


def _preqc(given: Filter) -> list[Settings]:
    group = given.entry["inputQC"].text("PreQC")
    return given.scoped(
        {"type": "preqc", **({} if group == "PreQC" else {"variable": group}), **given.limits()}
    )


def _bounds(given: Filter) -> list[Settings]:
    tested, variable = given.entry["test variables"].entries(), "value"
    if len(tested) > 1 and len(tested) != len(given.entry["filter variables"].entries()):
        raise NoCounterpart(given.entry["test variables"], "are not one for each filter variable.")
    if tested:
        variable = given.draft.name_of(tested[given.position if len(tested) > 1 else 0])
    strict = given.entry["treat missing as out of bounds"].flag(True) or variable == "value"
    if given.rejects and strict:
        return given.scoped(
            {"type": "bounds", **({"variable": variable} if tested else {}), **given.limits()}
        )
    within = {"variable": variable, **given.limits(), **({} if strict else {"missing": "passes"})}
    return given.keep_only(Where(given.entry, (within,)), given.where)


def _domain(given: Filter) -> list[Settings]:
    given.entry["where"].required()
    return given.keep_only(given.where, Where(given.entry))


def _listed(given: Filter) -> list[Settings]:
    return given.act([given.where])


def _background(given: Filter) -> list[Settings]:
    entry = given.entry
    entry.ignore(["remove bias correction"], "there is no bias correction")
    if function := entry["function absolute threshold"]:
        raise NoCounterpart(function, "is not a limit that we have.")
    if entry["threshold wrt background error"].flag():
        raise NoCounterpart(
            entry["threshold wrt background error"], "is nearest to `against: error_and_spread`."
        )
    keys = {"threshold": "threshold", "absolute threshold": "absolute"}
    return given.scoped(
        {"type": "background"} | {keys[key]: entry[key].positive() for key in keys if entry[key]}
    )


def _difference(given: Filter) -> list[Settings]:
    entry = given.entry
    value, minus = (given.draft.name_of(entry[key].required()) for key in ("value", "reference"))
    limits = given.limits()
    if entry["threshold"]:
        limit = entry["threshold"].number()
        if {value, minus} == {"elevation", "model.elevation"} and given.rejects:
            return given.scoped({"type": "elevation", "max_difference": kilometres(limit)})
        limits = {"min": -limit, "max": limit}
    return given.keep_only(Where(entry, ({"variable": value, "minus": minus, **limits},)), given.where)


def _duration(entry: Entry) -> str:
    entry.parsed(PositiveDuration)
    return entry.text()


def _gaussian_thinning(given: Filter) -> list[Settings]:
    entry, draft = given.entry, given.draft
    cells = ["use_reduced_horizontal_grid", "round_horizontal_bin_count_to_nearest", "distance_norm"]
    entry.ignore(
        [*cells, "vertical_min", "vertical_max", "time_min", "time_max"], "thinning has its own cells"
    )
    entry["filter"].remark("differs", "thinning cells have JEDI's size but other edges, so others survive.")
    for key in ("select_median", "select_mean"):
        if entry[key].flag():
            raise NoCounterpart(entry[key], "is not a way to thin here; `superob` takes the mean.")
    check: Settings = {
        "type": "thinning",
        "spacing": kilometres(1e3 * entry["horizontal_mesh"].number(111.19)),
    }
    if (layer := entry["vertical_mesh"].number(0)) > 0:
        check["vertical"] = {"coordinate": "pressure", "spacing": layer}
    if entry["time_mesh"]:
        check["interval"] = _duration(entry["time_mesh"])
    for theirs, ours in (("category_variable", "by"), ("priority_variable", "priority")):
        if entry[theirs]:
            check[ours] = draft.name_of(entry[theirs])
    return given.scoped(check)


def _temporal_thinning(given: Filter) -> list[Settings]:
    entry = given.entry
    if entry["tolerance"] and entry["tolerance"].parsed(Duration):
        raise NoCounterpart(entry["tolerance"], "has no counterpart in `temporal_thinning`.")
    seed, category = entry["seed_time"], entry["category_variable"]
    check = {
        "type": "temporal_thinning",
        "spacing": _duration(entry["min_spacing"]) if entry["min_spacing"] else "PT1H",
        "seed_time": f"{seed.parsed(Time).isoformat()}Z" if seed else given.draft.window_begin,
        "by": given.draft.name_of(category) if category else [],
    }
    return given.scoped(check)


def _random_thinning(given: Filter) -> list[Settings]:
    entry = given.entry
    entry["filter"].remark(
        "differs", "the same share is drawn, but other observations, and they become passive."
    )
    seed = {"seed": entry["random seed"].whole()} if entry["random seed"] else {}
    return given.scoped(
        {"type": "withhold", "fraction": entry["amount"].number(), "by": ["lon", "lat"], **seed}
    )


def _buddy(given: Filter) -> list[Settings]:
    entry = given.entry
    why = "ours is another algorithm. It rejects at 4 standard deviations from the buddies' estimate."
    entry["filter"].remark("differs", why)
    entry.ignore(_BUDDY_KEYS, "our buddy check has no such setting")
    by_latitude = entry["horizontal_correlation_scale"]
    scales = [each.positive() for each in by_latitude.mapping().values()] or [100]
    if len(set(scales)) > 1:
        by_latitude.remark("differs", "one scale, the mean of these, serves all latitudes.")
    time_scale = entry["temporal_correlation_scale"]
    check = {
        "type": "buddy",
        "radius": kilometres(1e3 * entry["search_radius"].positive(100)),
        "scale": kilometres(1e3 * sum(scales) / len(scales)),
        "time_scale": _duration(time_scale) if time_scale else "PT6H",
        "max_buddies": entry["max_total_num_buddies"].whole(15),
    }
    return given.scoped(check)


def _assignment(given: Filter) -> list[Settings]:
    for assignment in given.entry["assignments"].required().entries():
        entry, group, _ = reference(assignment)
        if group not in ("GrossErrorProbability", "BkgError"):
            raise NoCounterpart(entry, "is a new variable, and checks make none. Put it into the file.")
        assignment.settle(
            "no effect", "our buddy check takes the ensemble's spread, and no prior probability"
        )
    return []


_FILTERS: dict[str, Callable[[Filter], list[Settings]]] = {
    "PreQC": _preqc,
    "Bounds Check": _bounds,
    "Domain Check": _domain,
    **dict.fromkeys(["RejectList", "BlackList", "Perform Action"], _listed),
    "Background Check": _background,
    "Difference Check": _difference,
    **dict.fromkeys(["Gaussian Thinning", "Gaussian_Thinning"], _gaussian_thinning),
    **dict.fromkeys(["Temporal Thinning", "TemporalThinning"], _temporal_thinning),
    "Thinning": _random_thinning,
    "Met Office Buddy Check": _buddy,
    "Variable Assignment": _assignment,
}


def _stage(entry: Entry) -> int:
    """JEDI runs a filter as soon as what it reads is known: the file, then model values, then H(x)."""
    text = " ".join(each.value for each in entry.walk() if isinstance(each.value, str))
    late = ("HofX", "ObsDiag", "Background Check", "Buddy Check")
    return (
        2 if entry["defer to post"].flag() or any(word in text for word in late) else int("GeoVaLs" in text)
    )


def filter_entries(observer: Entry) -> list[Entry]:
    """The filters in the order in which JEDI runs them."""
    automatic, *explicit = (observer[stage].entries() for stage in STAGES)
    staged = [(_stage(each), each) for each in automatic]
    for stage, entries in enumerate(explicit):
        staged += [(stage, each) for each in entries]
        for each in entries:
            each.ignore(["defer to post"], "the stage is given")
    return [each for _, each in sorted(staged, key=lambda pair: pair[0])]


def filtered_channels(entry: Entry, draft: Draft) -> tuple[int, list[int]] | None:
    """Where `filter variables` has the stream's variable, and with which channels; None if it does not."""
    listed = [
        (reference(each)[2], each["channels"].ranges() if isinstance(each.value, dict) else [])
        for each in entry["filter variables"].entries()
    ]
    own = [(i, channels) for i, (name, channels) in enumerate(listed) if draft.is_own(name)]
    if not own:
        return None if listed else (0, [])
    channels = sorted({channel for _, some in own for channel in some})
    everything = not all(some for _, some in own) or (draft.channels and set(channels) >= set(draft.channels))
    return own[0][0], [] if everything else channels


def translate_filter(entry: Entry, draft: Draft) -> list[Settings]:
    if (found := filtered_channels(entry, draft)) is None:
        return []
    name, (position, channels) = entry["filter"].text(), found
    actions = entry["actions", "action"].entries() or [entry["action"]]
    for action in actions:
        if action["name"].text("") in ("set", "unset"):
            action.settle("no effect", _FLAGS)
    actions = [action for action in actions if not action.settled]
    if name == "Create Diagnostic Flags" or name.startswith("Print") or not actions:
        entry.settle("no effect", _FLAGS)
        return []
    try:
        if name not in _FILTERS:
            raise NoCounterpart(entry["filter"], "there is no such check here.")
        where = translate_where(entry, draft)
        chosen = Where(entry, ({"variable": "channel", "in": channels},) if channels else ())
        filters = [Filter(entry, draft, where, chosen, position, action) for action in actions]
        checks = [entry["filter"].checked(Check, check) for each in filters for check in _FILTERS[name](each)]
    except NoCounterpart as failure:
        entry.give_up(failure, f"The filter on line {entry.line} is left out of `qc`.", draft.variable)
        return []
    entry.translated = True
    return checks
