"""summary.json and config.yaml: the account of a run."""

import json
import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import coupledda
from coupledda.base.settings import plain
from coupledda.base.yaml_files import dump_yaml
from coupledda.coupling.config import Config
from coupledda.coupling.links import all_feeds

FORMAT_VERSION = 1


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == "coupledda" and record.getMessage() not in self.messages:
            self.messages.append(record.getMessage())


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that fills with the warnings logged meanwhile. They are still shown."""
    logger, collector = logging.getLogger("coupledda"), _Collector()
    handlers: list[logging.Handler] = [collector]
    if not logger.hasHandlers() and logging.lastResort:
        handlers.append(logging.lastResort)
    for handler in handlers:
        logger.addHandler(handler)
    try:
        yield collector.messages
    finally:
        for handler in handlers:
            logger.removeHandler(handler)


def link_table(config: Config) -> list[dict[str, Any]]:
    """Who sees what."""
    return [
        {
            "from": feed.stream,
            "to": feed.component,
            "crosses": feed.crosses,
            "weight": feed.weight,
            "variables": plain(feed.variables),
            "localization": plain(feed.localization),
        }
        for feed in all_feeds(config)
    ]


def summarize(config: Config, parts: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Merge the components' own summaries."""
    streams = {name: entry for part in parts.values() for name, entry in part["observations"].items()}
    timings: dict[str, float] = {}
    for part in parts.values():
        for stage, seconds in part["timings"].items():
            timings[stage] = timings.get(stage, 0.0) + seconds
    return {
        "format_version": FORMAT_VERSION,
        "coupledda": coupledda.__version__,
        "window": plain(config.window),
        "coupling": {"mode": config.coupling.mode, "links": link_table(config)},
        "components": {name: part["component"] for name, part in parts.items()},
        "observations": {name: streams[name] for name in config.observations if name in streams},
        "warnings": list(dict.fromkeys(message for part in parts.values() for message in part["warnings"])),
        "timings": timings,
    }


def write_effective_config(path: Path, config: Config, parts: Mapping[str, Mapping[str, Any]]) -> None:
    effective = plain(config)
    effective["components"] |= {name: part["settings"] for name, part in parts.items()}
    path.write_text(dump_yaml(effective), encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    path.write_text(json.dumps(strict_json(value), indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def strict_json(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {key: strict_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
