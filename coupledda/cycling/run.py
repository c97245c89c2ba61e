"""A whole cycling run: started or resumed, checkpointed, and summed up."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import coupledda
from coupledda.base.durable import replacing
from coupledda.base.errors import InputError, at_key
from coupledda.base.settings import plain
from coupledda.base.yaml_files import dump_yaml
from coupledda.coupling.component import Component, kind_of, localization_of
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.summary import FORMAT_VERSION, link_table, strict_json, write_json
from coupledda.cycling.checkpoint import Progress
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.folder import held
from coupledda.cycling.forecasting import Forecaster, Given
from coupledda.cycling.journal import Journal, identity
from coupledda.cycling.loop import check_states, next_cycle
from coupledda.cycling.scoring import write_maps
from coupledda.cycling.supply import Supply
from coupledda.diagnostics import history
from coupledda.parallel.ranks import SERIAL

log = logging.getLogger("coupledda")
_REPEATS = 3


def run_cycles(config: CycleConfig, given: Given, monitor: Monitor, title: str = "cycle") -> dict[str, Any]:
    """Run the cycles that the output folder lacks, and return the contents of summary.json."""
    link_table(config)
    forecaster, settings, clock = Forecaster(config, given), config.cycle, Monitor()
    journal, written = Journal(config, identity(config) | given.identity()), plain(config) | {"output": "."}
    config = _with_kinds(config)
    world = config.world
    for index, step in enumerate(settings.steps if world.size > 1 else ()):
        if not step.takes_ranks:
            raise InputError(f"cycle.steps[{index}]: `{step.type}` does not run under MPI. Use one process.")
    with world.entered(lambda: held(config)):
        progress, facts = world.once(journal.resume)
        clock.seconds.update(facts.get("timings", {}))
        records = history.read_records(config.output) if world.first else []
        with _tallied(facts.get("warnings", {})) as warnings:
            supply = Supply(config)
            if progress is None:
                with monitor.stage("initial states"):
                    states, truth = world.once(Forecaster(config.on(SERIAL), given).first_states)
                # Faults that the first analysis would meet are found before the first forecast is paid for.
                components = {name: states.component(config, name) for name in config.components}
                check_states(components, settings.start, "initial state")
                progress = Progress(0, states, truth, states if settings.free_run else None)
            else:
                log.info("Resuming %s after cycle %d.", config.output, progress.number)
            if world.first:
                with replacing(config.output / "config.yaml") as path:
                    path.write_text(dump_yaml(written), encoding="utf-8")
            saved = progress.number
            with monitor.stage(title):
                while (number := progress.number + 1) <= settings.count:
                    with at_key(f"cycle {number} ({settings.time(number).isoformat()})"):
                        progress, record = next_cycle(config, progress, forecaster, supply, clock)
                    records.append(strict_json(record))
                    judged = records[settings.spin_up :] if settings.assimilate and world.first else []
                    for name, symptom in history.new_divergences(judged):
                        log.warning(history.DIVERGING, name, number, symptom)
                    if number % settings.checkpoint_every == 0 or number == settings.count:
                        with clock.stage("checkpoint"):
                            facts = {"warnings": warnings, "timings": clock.seconds}
                            world.once(partial(journal.save, progress, records[saved:], facts))
                        saved = number
                    monitor.advanced(number / settings.count)
        last = {
            name: progress.states.component(config.at(progress.number), name) for name in config.components
        }
        more = {
            "warnings": [line for each in warnings.values() for line in _worded(each)],
            "timings": dict(clock.seconds),
        }
        summary = world.once(
            lambda: _published(config, _summary(config, last, progress, records) | more, records, monitor)
        )
        progress.states.close()
    return summary


def _published(
    config: CycleConfig, summary: dict[str, Any], records: Sequence[Mapping[str, Any]], monitor: Monitor
) -> dict[str, Any]:
    if config.report:
        from coupledda.diagnostics.cycle_report import write_cycle_report

        with monitor.stage("report"), replacing(config.output / "report.html") as path:
            write_cycle_report([history.Run("", config.output, summary, records)], path)
    with replacing(config.output / "summary.json") as path:
        write_json(path, summary)
    return summary


def _with_kinds(config: CycleConfig) -> CycleConfig:
    """Write out the defaults that would otherwise be looked up and parsed again in every cycle."""
    components = {
        name: each.model_copy(
            update={"kind": kind_of(config, name), "localization": localization_of(config, name)}
        )
        for name, each in config.components.items()
    }
    return config.model_copy(update={"components": components})


@contextmanager
def _tallied(tally: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Count the warnings by their wording and subject, and let only the first few of each through."""

    def admit(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        subject = record.args[0] if isinstance(record.args, tuple) and record.args else ""
        entry = tally.setdefault(f"{record.msg} {subject if isinstance(subject, str) else ''}", [0, []])
        entry[0] += 1
        if fresh := len(entry[1]) < _REPEATS and record.getMessage() not in entry[1]:
            entry[1].append(record.getMessage())
        return fresh

    log.addFilter(admit)
    try:
        yield tally
    finally:
        log.removeFilter(admit)


def _worded(entry: tuple[int, list[str]]) -> list[str]:
    count, (*first, last) = entry
    more = count - len(first) - 1
    return [*first, f"{last} (And {more:,} more like it.)" if more else last]


def _summary(
    config: CycleConfig,
    last: Mapping[str, Component],
    progress: Progress,
    records: Sequence[Mapping[str, Any]],
) -> dict[str, Any]:
    settings = config.cycle
    scored = records[settings.spin_up :]
    streams = {name: history.pooled_stream(scored, name) for name in config.observations}
    components = {}
    for name, component in last.items():
        (config.output / "maps").mkdir(exist_ok=True)
        with replacing(config.output / "maps" / f"{name}.nc") as path:
            maps = write_maps(path, component, progress.sums, len(scored))
        variables = {
            variable: {"units": component.ensemble.fields[variable].units, **figures}
            for variable, figures in history.mean_figures(
                [each["components"][name] for each in scored]
            ).items()
        }
        components[name] = {
            "solver": component.solver.type if settings.assimilate else None,
            "members": len(component.ensemble.labels),
            "analysed": list(component.variables),
            "variables": variables,
            "maps": maps,
        }
    summary = {
        "format_version": FORMAT_VERSION,
        "coupledda": coupledda.__version__,
        "cycle": {key: plain(getattr(settings, key)) for key in ("start", "interval", "count", "spin_up")}
        | {
            "twin": settings.twin is not None,
            "simulated": list(settings.twin.observations if settings.twin else []),
        },
        "coupling": {"mode": config.coupling.mode, "links": link_table(config)},
        "components": components,
        "observations": streams,
        "steps": history.mean_figures([{"": each["steps"]} for each in scored])[""],
        **history.nested_means([each.get("accounts", {}) for each in scored]),
        "scores": history.truth_scores(components) if settings.twin else history.observed_scores(streams),
    }
    return dict(strict_json(summary))
