"""What a worker does for one step."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from coupledda.base.errors import InputError
from coupledda.coupling.folder import one_part
from coupledda.coupling.loading import load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.space import stream_file
from coupledda.coupling.split import finish, observe_component, solve_component
from coupledda.service.confinement import confine

Send = Callable[[dict[str, Any]], None]


class _Progress(Monitor):
    def __init__(self, send: Send) -> None:
        super().__init__()
        self._send, self._stage, self._share = send, "", 0.0

    def began(self, title: str) -> None:
        self._stage, self._share = title, -1.0
        self.advanced(0.0)

    def advanced(self, share: float) -> None:
        if share >= self._share + 0.01:
            self._share = float(share)
            self._send({"progress": {"stage": self._stage, "share": round(self._share, 2)}})


def run_job(job: Mapping[str, Any], send: Send) -> None:
    """Send progress, and then the error, which is None on success."""
    try:
        _run(job, _Progress(send))
        send({"error": None})
    except (InputError, OSError) as error:
        send({"error": str(error)})
    except Exception as error:
        logging.getLogger(__name__).exception("%s %s failed.", job["action"], job["component"])
        send({"error": f"{type(error).__name__}: {error}. The server's log has the traceback."})


def _run(job: Mapping[str, Any], monitor: Monitor) -> None:
    config = load_config(job["settings"])
    # Files and links have appeared since the cycle was accepted.
    confine(Path(job["root"]), config)
    if job["action"] == "observe":
        streams = {name: config.observations[name] for name in job["streams"]}
        observe_component(config.model_copy(update={"observations": streams}), job["component"], monitor)
    elif job["action"] == "solve":
        # In a folder that is used again, a solver would take an earlier cycle's parts for its partners'.
        solve_component(config, job["component"], monitor, without=job["lost"], finishing=False)
    else:
        _remove_earlier(config.output, [*job["absent"], *map(stream_file, job["lost"])])
        if not finish(config, monitor, absent=job["absent"]):
            raise InputError(f"output: something else changed {config.output}. Submit the cycle again.")


def _remove_earlier(output: Path, parts: list[str]) -> None:
    """What an earlier cycle left in place of a missing part would pass for this cycle's."""
    for name in parts:
        if (path := output / name).exists():
            make, remove = (Path.mkdir, Path.rmdir) if path.is_dir() else (Path.touch, Path.unlink)
            # Replacing it first refuses to delete what coupledda did not write.
            with one_part(output, name) as empty:
                make(empty)
            remove(path)
