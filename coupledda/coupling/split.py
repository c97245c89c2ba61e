"""`observe` and `solve`: one component's half of a run, as a job of its own."""

import json
import logging
import tempfile
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Any

from coupledda.base.errors import InputError
from coupledda.base.settings import plain
from coupledda.coupling.config import Config
from coupledda.coupling.folder import check_output, locked, one_part
from coupledda.coupling.groups import group_variables
from coupledda.coupling.links import all_feeds, feeds_into, member_order
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.observe import Observation
from coupledda.coupling.posterior import analysis_hofx
from coupledda.coupling.space import (
    Origin,
    digest,
    load_stream,
    published_origin,
    sources_of,
    stream_file,
    write_stream,
)
from coupledda.coupling.steps import (
    component_part,
    input_paths,
    observe_file,
    open_components,
    stream_origin,
    write_account,
)
from coupledda.coupling.summary import collected_warnings, write_json
from coupledda.coupling.writing import solve_to_files
from coupledda.diagnostics.statistics import stream_statistics

# In the order of writing: the summary comes last, because it says that the run is complete.
_ACCOUNT = ("config.yaml", "report.html", "summary.json")
_PART = "summary.json"


def needed_streams(config: Config, component: str) -> list[str]:
    """The streams that a component's solver reads: its own, and those linked to it."""
    return list(
        dict.fromkeys(
            [*config.streams_of(component), *(feed.stream for feed in feeds_into(config, component))]
        )
    )


def observe_component(config: Config, name: str, monitor: Monitor) -> None:
    """Publish the component's streams to the observation space."""
    config, world = _begin(config, name), config.world
    with ExitStack() as files, world.guarded():
        sources = [source for stream in config.streams_of(name) for source in sources_of(config, stream)]
        components = open_components(config, [name, *sources], files)
        check_output(config.output, input_paths(config, components))
        for stream in config.streams_of(name):
            origin = stream_origin(config, stream, components)
            with collected_warnings() as warnings:
                observation = observe_file(config, stream, components, monitor)
            if all(world.allgather(_is_published(config, stream, origin))):
                continue
            _withdraw_account(config)
            with _part(config, stream_file(stream)) as path:
                write_stream(path, observation.stream, origin, warnings=warnings)


def solve_component(
    config: Config, name: str, monitor: Monitor, without: Collection[str] = (), finishing: bool = True
) -> bool:
    """Analyse a component from its own state and the observation space, leaving out the streams in `without`.

    Returns whether every component is now solved, in which case the summary and report are written.
    Without `finishing`, that is left to a call of `finish`.
    """
    config, world = _begin(config, name), config.world
    with ExitStack() as files, collected_warnings() as warnings, world.guarded():
        component = open_components(config, [name], files)[name]
        check_output(config.output, input_paths(config, {name: component}))
        left_out = [stream for stream in needed_streams(config, name) if stream in without]
        if left_out:
            logging.getLogger("coupledda").warning("%s was solved without %s.", name, ", ".join(left_out))
        with monitor.stage("read", "the observation space"):
            published = {s: load_stream(config, s) for s in needed_streams(config, name) if s not in without}
        own = {stream: published[stream] for stream in config.streams_of(name) if stream in published}
        for stream, entry in own.items():
            labels = entry.stream.members or ()
            member_order(labels, component.ensemble.labels, f'"{stream}" in the observation space', name)
        groups = group_variables(
            config, component, {stream: entry.stream for stream, entry in published.items()}
        )
        _withdraw_account(config)
        with _part(config, name) as folder:
            analysis, solved = solve_to_files(config, component, groups, folder, monitor)
            statistics = {}
            with ExitStack() as reading:
                reading.callback(analysis.close)
                for stream, entry in own.items():
                    with monitor.stage("verify", stream):
                        ensembles = {name: component.ensemble}, {name: analysis}
                        after = analysis_hofx(config, Observation(entry.stream, None), *ensembles, groups)
                        statistics[stream] = {"component": name, **stream_statistics(entry.stream, after)}
                        with _part(config, stream_file(stream)) as path:
                            write_stream(path, entry.stream, entry.origin, after, entry.warnings)
            earlier = [message for entry in own.values() for message in entry.warnings]
            part = component_part(
                component, solved | {"missing_streams": left_out}, statistics, earlier + warnings
            )
            inputs = {stream: entry.origin.digest() for stream, entry in published.items()}
            part |= {"timings": monitor.seconds, "inputs": inputs, "task": _task(config, name)}
            world.once(lambda: write_json(folder / _PART, part))
    return finishing and world.once(lambda: finish(config, monitor))


def finish(config: Config, monitor: Monitor, absent: Collection[str] = ()) -> bool:
    """Write the account, if all components but those in `absent` are solved from the present observations."""
    with locked(config.output):
        parts = {name: _current_part(config, name) for name in config.components if name not in absent}
    if not parts or not all(parts.values()):
        return False
    for name in absent:
        next(iter(parts.values()))["warnings"].append(f"{name} was not analysed.")
    with tempfile.TemporaryDirectory() as scratch:
        write_account(config, parts, config.output, Path(scratch), monitor)
        for name in _ACCOUNT:
            if (made := Path(scratch, name)).exists():
                with one_part(config.output, name) as path:
                    path.write_bytes(made.read_bytes())
    return True


def _begin(config: Config, name: str) -> Config:
    """The configuration of a job in which all ranks work on one component."""
    config.require_component(name, "--component")
    all_feeds(config)
    config.world.once(lambda: check_output(config.output, input_paths(config, {})))
    return config.model_copy(update={"ranks": None})


def _part(config: Config, name: str) -> AbstractContextManager[Path]:
    return config.world.entered(lambda: one_part(config.output, name))


def _is_published(config: Config, stream: str, origin: Origin) -> bool:
    with suppress(InputError):
        return load_stream(config, stream).origin == origin
    return False


def _withdraw_account(config: Config) -> None:
    if not config.world.first:
        return
    with locked(config.output):
        for name in ("summary.json", "report.html"):
            (config.output / name).unlink(missing_ok=True)


def _task(config: Config, name: str) -> str:
    feeds = [[f.stream, f.weight, f.variables, f.localization] for f in feeds_into(config, name)]
    return digest(plain([config.components[name], feeds, config.precision, config.window]))


def _current_part(config: Config, name: str) -> dict[str, Any]:
    """A component's summary; empty unless it was solved with these settings and these observations."""
    with suppress(OSError, ValueError, KeyError):
        part: dict[str, Any] = json.loads((config.output / name / _PART).read_text(encoding="utf-8"))
        inputs: Mapping[str, str] = part["inputs"]
        if part["task"] == _task(config, name) and all(
            published_origin(config, stream).digest() == made_from for stream, made_from in inputs.items()
        ):
            return part
    return {}
