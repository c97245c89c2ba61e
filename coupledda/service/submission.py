"""From the body of `POST /cycles` to a cycle. Only the configuration is read: data may not exist yet."""

import re
import secrets
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from coupledda.base.errors import InputError
from coupledda.base.quantities import PositiveDuration, Time
from coupledda.base.settings import Settings, parse, plain
from coupledda.coupling.config import Config
from coupledda.coupling.folder import check_output
from coupledda.coupling.loading import load_config
from coupledda.coupling.space import sources_of
from coupledda.coupling.split import needed_streams
from coupledda.coupling.steps import input_paths
from coupledda.service.confinement import confine, require_file
from coupledda.service.cycles import Cycle, Step

_LONGEST_DEADLINE = 366 * 86400


class Submission(Settings):
    """A cycle to run."""

    model_config = ConfigDict(defer_build=False)  # FastAPI warns of a model that is built late.

    config: str = Field(min_length=1)
    """The YAML configuration: a path relative to the root, or an absolute one under it."""
    overrides: dict[str, Any] = Field(default_factory=dict)
    """Values by `key.path`, as `--set` takes them."""
    window: dict[str, Any] | None = None
    """Short for the override of `window`."""
    deadline: float | str | None = None
    """When to stop waiting for components: seconds or a duration from now, or a time."""


def plan_cycle(root: Path, submission: Submission) -> Cycle:
    """Raises InputError, with the message that the command line would give."""
    now = time.time()
    name = f"{datetime.fromtimestamp(now, UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(4)}"
    deadline = _deadline(submission.deadline, now)
    try:
        config = _configuration(root, submission)
    except RecursionError:
        raise InputError("overrides: these keys are nested too deeply. Check them.") from None
    except (OSError, RuntimeError, UnicodeError) as error:
        # Such as a name that is too long, a loop of links, or the home of a user who does not exist.
        raise InputError(f"a path cannot be used ({error!s:.300}). Correct it.") from None
    return Cycle(name, submission.config, str(config.output), now, deadline, plain(config), _steps(config))


def _configuration(root: Path, submission: Submission) -> Config:
    path = root / Path(submission.config).expanduser()
    require_file(root, path, "config")
    overrides = submission.overrides
    if submission.window is not None:
        if "window" in overrides:
            raise InputError("window: it is in `overrides` too. Keep one of the two.")
        overrides = {"window": submission.window} | overrides
    config = load_config(path, overrides)
    confine(root, config)
    _require_inputs(config)
    config = config.model_copy(update={"output": config.output.resolve()})
    # An output folder's own config.yaml may run again.
    own = path.resolve() == config.output / "config.yaml"
    check_output(config.output, [*([] if own else [path]), *input_paths(config, {})])
    return config


def _require_inputs(config: Config) -> None:
    """A configuration may leave these out for use in memory, and the steps would find out hours later."""
    for name, component in config.components.items():
        if not component.background:
            raise InputError(
                f"components.{name}.background: this key is required. Name the members' files, as in mem*.nc."
            )
    for name, stream in config.observations.items():
        if not stream.file:
            raise InputError(f"observations.{name}.file: this key is required.")


def _steps(config: Config) -> list[Step]:
    """Streams that read the same backgrounds share an observer, so no stream waits for another's partner."""
    observers: dict[tuple[str, ...], Step] = {}
    for stream in config.observations:
        sources = sources_of(config, stream)
        observer = observers.setdefault(sources, Step("observe", config.owner(stream), list(sources)))
        observer.streams.append(stream)
    solvers = [Step("solve", name, [name], needed_streams(config, name)) for name in config.components]
    return [*observers.values(), *solvers, Step("summarize")]


def _deadline(given: float | str | None, now: float) -> float | None:
    if given is None:
        return None
    text = str(given).strip()
    if re.match(r"\d{4}-\d\d-|\d{8}T", text):
        moment: datetime = parse(Time, text, "deadline")
        seconds = moment.replace(tzinfo=UTC).timestamp() - now
    else:
        text += "s" if text[-1:].isdigit() else ""
        seconds = parse(PositiveDuration, text, "deadline").total_seconds()
    if not 0 < seconds <= _LONGEST_DEADLINE:
        raise InputError(f'deadline: {given} is not within the coming year. Give one like "20min".')
    return now + seconds
