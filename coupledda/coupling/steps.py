"""The steps of a run on files, which `analyze` takes together and `observe` and `solve` take apart."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from coupledda.base.errors import InputError, at_key
from coupledda.base.settings import paths_in, plain
from coupledda.coupling.component import Component, open_component
from coupledda.coupling.config import Config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.observe import Observation, observe
from coupledda.coupling.space import Origin, origin_of, sources_of
from coupledda.coupling.summary import FORMAT_VERSION, summarize, write_effective_config, write_json
from coupledda.observations.reading import read_stream, stream_paths
from coupledda.observations.stream import Stream
from coupledda.parallel.ranks import Ranks
from coupledda.parallel.share import Share
from coupledda.state.files import FileEnsemble


def open_components(config: Config, names: Iterable[str], files: ExitStack) -> dict[str, Component]:
    components = {}
    for name in dict.fromkeys(names):
        components[name] = open_component(config, name)
        files.callback(_files(components[name]).close)
    return components


def _files(component: Component) -> FileEnsemble:
    assert isinstance(component.ensemble, FileEnsemble)
    return component.ensemble


def input_paths(config: Config, components: Mapping[str, Component]) -> list[Path]:
    """The files and patterns that a run reads."""
    named = paths_in(config.model_copy(update={"output": None}))
    return [*named, *(path for component in components.values() for path in _files(component).paths)]


def stream_origin(config: Config, name: str, components: Mapping[str, Component]) -> Origin:
    with at_key(f"observations.{name}"):
        paths = stream_paths(config.observations[name])
    paths += [path for source in sources_of(config, name) for path in _files(components[source]).paths]
    return origin_of(config, name, paths)


def observe_file(
    config: Config, name: str, components: Mapping[str, Component], monitor: Monitor
) -> Observation:
    with monitor.stage("read", name), at_key(f"observations.{name}"):
        if not config.observations[name].file:
            raise InputError(".file: this key is required.")
        stream = read_once(config.world, lambda: read_stream(name, config.observations[name]))
    with monitor.stage("observe", name):
        return observe(config, stream, components)


def read_once(world: Ranks, read: Callable[[], Stream]) -> Stream:
    """Collective. The first rank reads. The others get all but H(member), if the files bring that."""
    whole = read() if world.first else None
    if world.size == 1:
        assert whole is not None
        return whole
    bare = None
    if whole is not None:
        hofx, modulated = (None if each is None else each[..., :0] for each in (whole.hofx, whole.modulated))
        bare = replace(whole, hofx=hofx, modulated=modulated)
    bare = world.broadcast(bare)
    assert bare is not None
    return replace(bare if whole is None else whole, share=Share.on_first(world, len(bare)))


def component_part(
    component: Component, solved: Mapping[str, Any], streams: Mapping[str, Any], warnings: Sequence[str]
) -> dict[str, Any]:
    """A component's share of the summary."""
    return {
        "format_version": FORMAT_VERSION,
        "component": dict(solved),
        "observations": dict(streams),
        "settings": plain(component.settings),
        "warnings": list(warnings),
        "timings": {},
    }


def write_account(
    config: Config,
    parts: Mapping[str, Mapping[str, Any]],
    results: Path,
    folder: Path,
    monitor: Monitor,
    extra: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Write config.yaml, report.html and summary.json into `folder`, for the files in `results`."""
    summary = summarize(config, parts) | dict(extra or {})
    write_effective_config(folder / "config.yaml", config, parts)
    if config.report:
        from coupledda.diagnostics.report import write_report

        with monitor.stage("report"):
            write_report(results, summary, folder / "report.html")
        summary["timings"]["report"] = monitor.seconds["report"]
    write_json(folder / "summary.json", summary)
    return summary
