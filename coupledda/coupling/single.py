"""The single-observation experiment: what one innovation does to every component."""

import logging
import os
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from coupledda.base.errors import InputError, at_key
from coupledda.base.moments import member_mean
from coupledda.base.quantities import Time
from coupledda.base.settings import Settings, parse, plain
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config, StreamSettings
from coupledda.coupling.folder import check_output, whole_folder
from coupledda.coupling.loading import ConfigSource, load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.observe import Observation, observe
from coupledda.coupling.profiles import mean_on
from coupledda.coupling.run import analyze_into
from coupledda.coupling.simulate import plan_simulation, simulate
from coupledda.coupling.steps import input_paths, open_components, write_account
from coupledda.coupling.summary import strict_json
from coupledda.diagnostics.map_files import open_maps
from coupledda.observations.stream import Stream
from coupledda.state.nearest import nearest_columns


class Probe(Settings):
    """The one observation."""

    lon: float
    lat: float
    innovation: float
    error: PositiveFloat
    stream: str | None = None
    variable: str | None = None
    component: str | None = None
    time: Time | None = None
    metadata: dict[str, float] = {}  # noqa: RUF012


def single_obs(
    config: ConfigSource, *, output: str | os.PathLike[str] | None = None, **observation: Any
) -> dict[str, Any]:
    """Assimilate one observation in place of a configuration's own; return the contents of summary.json.

    Give `lon`, `lat`, `innovation` and `error`, and either `stream`, whose operator and links it takes, or
    `variable` (and `component`), which is interpolated. `metadata` gives a vertical position, such as
    {"pressure": 95000}. `output` is by default the configuration's with "-single-obs" appended.
    """
    folder = None if output is None else Path(output)
    return run_probe(load_config(config), parse(Probe, observation), folder, Monitor())


def probe_output(config: Config, output: Path | None) -> Path:
    return output.absolute() if output else config.output.with_name(f"{config.output.name}-single-obs")


def run_probe(given: Config, probe: Probe, output: Path | None, monitor: Monitor) -> dict[str, Any]:
    output = probe_output(given, output)
    check_output(output, input_paths(given, {}))
    config = _reduced(given, probe).model_copy(update={"output": output})

    def observer(
        config: Config, name: str, components: Mapping[str, Component], monitor: Monitor
    ) -> Observation:
        with monitor.stage("observe", name):
            return _observe(config, name, components, probe)

    with whole_folder(output) as folder:
        parts = analyze_into(config, folder, monitor, observer)
        extra = {
            "title": "Single-observation experiment",
            "single_observation": plain(probe) | {"profiles": _profiles(config, folder, probe)},
        }
        summary: dict[str, Any] = strict_json(write_account(config, parts, folder, folder, monitor, extra))
        # The observation is in no file, so no configuration could run this again.
        (folder / "config.yaml").unlink()
    return summary


def _reduced(config: Config, probe: Probe) -> Config:
    """The configuration with one stream, which has no file and no quality control."""
    if (probe.stream is None) == (probe.variable is None) or (probe.stream and probe.component):
        raise InputError("give either `stream`, or `variable` and its `component`.")
    if probe.stream:
        config.require_stream(probe.stream, "stream")
        name, like = probe.stream, config.observations[probe.stream]
        if like.operator is None:
            raise InputError(f'stream: "{name}" has no operator. Give `variable` instead.')
        settings = {key: getattr(like, key) for key in ("component", "operator", "units", "localization")}
        settings["metadata"] = {k: v for k, v in like.metadata.items() if k not in probe.metadata}
    else:
        if probe.component is None and len(config.components) > 1:
            raise InputError(f"component: say whose variable it is: {', '.join(config.components)}.")
        config.require_component(probe.component or next(iter(config.components)), "component")
        name = "single"
        settings = {
            "component": probe.component,
            "operator": {"type": "interpolate", "variable": probe.variable},
        }
    links = config.coupling.links
    if links is not None:
        if not probe.stream:
            logging.getLogger("coupledda").warning(
                "No link names this observation. To cross components, give `stream`."
            )
        links = tuple(link for link in links if link.stream == probe.stream)
    coupling = config.coupling.model_copy(update={"links": links})
    return config.model_copy(
        update={"observations": {name: parse(StreamSettings, settings)}, "coupling": coupling}
    )


def _observe(config: Config, name: str, components: Mapping[str, Component], probe: Probe) -> Observation:
    settings, owner = config.observations[name], config.owner(name)
    assert settings.operator is not None
    ensembles = {key: each.ensemble for key, each in components.items()}
    times = ensembles[owner].times
    time = probe.time or (
        config.window.middle if config.window else times[len(times) // 2] if len(times) else None
    )
    stream = Stream.of(
        name,
        np.array([probe.lon]),
        np.array([probe.lat]),
        np.zeros(1),
        probe.error,
        time=None if time is None else np.array([time], "datetime64[s]"),
        metadata={key: np.array([value]) for key, value in probe.metadata.items()},
        units=settings.units,
    )
    # A value that the model could have given lets the observation through the operator's own checks.
    constants = {key: np.array([value]) for key, value in settings.metadata.items()}
    with at_key(f"observations.{name}"):
        plan = plan_simulation(
            replace(stream, metadata={**stream.metadata, **constants}), settings.operator, owner, ensembles
        )
        likely = np.nan_to_num(member_mean(simulate(plan, ensembles, config).hofx))
    observation = observe(config, replace(stream, value=likely), components)
    found = observation.stream
    if not found.accepted.all():
        raise InputError(
            f"the observation at ({probe.lon:g}, {probe.lat:g}) is rejected: {found.reasons[-1]}."
        )
    assert found.hofx is not None
    return replace(observation, stream=replace(found, value=member_mean(found.hofx) + probe.innovation))


def _profiles(config: Config, folder: Path, probe: Probe) -> dict[str, dict[str, Any]]:
    """For each component and variable, the mean increment in the column nearest the observation."""
    profiles: dict[str, dict[str, Any]] = {}
    with ExitStack() as files:
        for name, component in open_components(config, config.components, files).items():
            increments = files.enter_context(closing(open_maps(folder / name / "increment.nc")))
            profiles[name] = {}
            for field in (component.ensemble.fields[variable] for variable in component.variables):
                column = int(nearest_columns(field.grid, np.array([probe.lon]), np.array([probe.lat]))[0])
                columns = slice(column, column + 1)
                coordinate, holder = next(iter(field.coordinates.items()), ("level", None))
                position = (
                    mean_on(component.ensemble, holder, field.grid, columns)[:, 0]
                    if holder
                    else np.arange(field.levels)
                )
                profiles[name][field.name] = {
                    "units": field.units,
                    "coordinate": coordinate,
                    "position": position.tolist(),
                    "increment": increments.read(field.name, columns)[0, field.times // 2, :, 0].tolist(),
                }
    return profiles
