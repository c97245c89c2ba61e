"""Who sees what: the streams that feed each component."""

from dataclasses import dataclass

from coupledda.base.errors import InputError
from coupledda.coupling.component import ModelsCovariance, localization_of, solver_of
from coupledda.coupling.config import Config, Link
from coupledda.localization.base import Localization


@dataclass(frozen=True, eq=False)
class Feed:
    """One stream as one component takes it."""

    stream: str
    component: str
    crosses: bool
    weight: float
    variables: tuple[str, ...] | None  # None for all
    localization: tuple[Localization, ...]
    key: str  # where the configuration sets it up
    localization_key: str


def feeds_into(config: Config, component: str) -> tuple[Feed, ...]:
    """The streams that update a component, in the order of the configuration."""
    shares_all = config.coupling.mode == "strong" and config.coupling.links is None
    feeds = []
    for stream, settings in config.observations.items():
        links = {
            f"coupling.links[{index}]": link
            for index, link in enumerate(config.coupling.links or ())
            if (link.stream, link.to) == (stream, component)
        }
        if not links and (shares_all or config.owner(stream) == component):
            links = {"coupling.mode": Link(stream=stream, to=component)}
        feeds += [
            _feed(config, link, key) for key, link in links.items() if link.weight and not settings.passive
        ]
    return tuple(feeds)


def _feed(config: Config, link: Link, key: str) -> Feed:
    stream, component = link.stream, link.to
    crosses = config.owner(stream) != component
    if crosses:
        _require_ensembles(config, stream, component, key)
    choices = {
        key: link.localization,
        f"observations.{stream}": None if crosses else config.observations[stream].localization,
        f"components.{component}": localization_of(config, component),
    }
    for place, entries in choices.items():
        if entries is not None:
            if place != f"components.{component}" and _localizes_state(config, component):
                raise InputError(
                    f"{place}.localization: the solver of {component} localizes its covariance, which all "
                    f"streams share. Remove this key; components.{component}.localization applies."
                )
            return Feed(
                stream, component, crosses, link.weight, link.variables, entries, key, f"{place}.localization"
            )
    raise InputError(
        f'components.{component}.localization: a generic component has no default, and "{stream}" needs '
        "one. Give, say, [{type: gaspari_cohn, support: 1000 km}], or `none` for a global analysis."
    )


def _localizes_state(config: Config, component: str) -> bool:
    return isinstance(solver_of(config, component), ModelsCovariance)


def all_feeds(config: Config) -> list[Feed]:
    return [feed for component in config.components for feed in feeds_into(config, component)]


def wanted_attributes(config: Config, stream: str) -> tuple[str, ...]:
    """The metadata that the localizations of a stream read, in any component."""
    feeds = [f for f in all_feeds(config) if f.stream == stream and not _localizes_state(config, f.component)]
    entries = [entry for feed in feeds for entry in feed.localization]
    return tuple(sorted({name for entry in entries for name in entry.observation_attributes()}))


def _require_ensembles(config: Config, stream: str, component: str, key: str) -> None:
    for name in (component, config.owner(stream)):
        if (solver := solver_of(config, name)).deterministic:
            raise InputError(
                f'{key}: "{stream}" of {config.owner(stream)} cannot update {component}, because {name} is '
                f"deterministic ({solver.type}). Cross-covariances come from members that both components "
                f"share, and one state has none. Give {name} an ensemble filter, or list links that leave "
                "it out."
            )


def member_order(given: tuple[str, ...], wanted: tuple[str, ...], source: str, target: str) -> list[int]:
    """The rows of `given` that match the labels in `wanted`."""
    if sorted(given) != sorted(wanted):
        only = [(name, [label for label in one if label not in other]) for name, one, other in
                ((source, given, wanted), (target, wanted, given))]  # fmt: skip
        differences = "; ".join(f"only {name} has {', '.join(labels[:8])}" for name, labels in only if labels)
        raise InputError(
            f"the members of {source} ({len(given)}) and {target} ({len(wanted)}) do not match: "
            f"{differences}. "
            "Members are paired by label, since a covariance takes both sides from one coupled forecast."
        )
    return [given.index(label) for label in wanted]
