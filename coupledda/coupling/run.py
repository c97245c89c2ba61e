"""A whole analysis, from files to files."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias

from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.folder import check_output, whole_folder
from coupledda.coupling.groups import group_variables
from coupledda.coupling.links import all_feeds
from coupledda.coupling.loading import ConfigSource, load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.observe import Observation
from coupledda.coupling.posterior import analysis_hofx
from coupledda.coupling.space import stream_file, write_stream
from coupledda.coupling.steps import (
    component_part,
    input_paths,
    observe_file,
    open_components,
    stream_origin,
    write_account,
)
from coupledda.coupling.summary import collected_warnings, strict_json
from coupledda.coupling.writing import Writing
from coupledda.diagnostics.statistics import stream_statistics
from coupledda.parallel.launch import launched

Observer: TypeAlias = Callable[[Config, str, Mapping[str, Component], Monitor], Observation]


def run(config: ConfigSource, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Do what `coupledda analyze` does, and return the contents of summary.json.

    `config` is a YAML file or a mapping. `overrides` maps dotted keys to values, like `--set`.
    Under `mpiexec` every rank calls it, and they share the work.
    """
    with launched() as world:
        return analyze_files(load_config(config, overrides).on(world), Monitor())


def analyze_files(config: Config, monitor: Monitor) -> dict[str, Any]:
    """Collective."""
    world = config.world
    all_feeds(config)
    world.once(lambda: check_output(config.output, input_paths(config, {})))
    with world.entered(lambda: whole_folder(config.output)) as folder:
        parts = analyze_into(config, folder, monitor)
        summary: dict[str, Any] = world.once(
            lambda: strict_json(write_account(config, parts, folder, folder, monitor))
        )
    return summary


def analyze_into(
    config: Config, folder: Path, monitor: Monitor, observer: Observer = observe_file
) -> dict[str, dict[str, Any]]:
    """Write the components' and streams' files into an empty folder; return the components' summaries."""
    with ExitStack() as files, collected_warnings() as warnings, config.world.guarded():
        with monitor.stage("open"):
            components = open_components(config, config.components, files)
        config.world.once(lambda: check_output(config.output, input_paths(config, components)))
        origins = {name: stream_origin(config, name, components) for name in config.observations}
        observations = {name: observer(config, name, components, monitor) for name in config.observations}
        space = {name: observation.stream for name, observation in observations.items()}
        with monitor.stage("link"):
            groups = {name: group_variables(config, each, space) for name, each in components.items()}
        writings = {n: Writing(each, groups[n], folder / n, monitor, files) for n, each in components.items()}
        for writing in writings.values():
            writing.solve(config)
        analyses, solved = {}, {}
        for name, writing in writings.items():
            analyses[name], solved[name] = writing.finish(config)
            files.callback(analyses[name].close)
        backgrounds = {name: component.ensemble for name, component in components.items()}
        statistics: dict[str, dict[str, Any]] = {name: {} for name in components}
        for name, observation in observations.items():
            owner = config.owner(name)
            with monitor.stage("verify", name):
                after = analysis_hofx(config, observation, backgrounds, analyses, groups[owner])
                statistics[owner][name] = {"component": owner, **stream_statistics(observation.stream, after)}
                write_stream(folder / stream_file(name), observation.stream, origins[name], after)
    parts = {
        name: component_part(each, solved[name], statistics[name], warnings)
        for name, each in components.items()
    }
    next(iter(parts.values()))["timings"] = dict(monitor.seconds)
    return parts
