"""One member's forecast as processes: prepared in its own folder, timed, retried and never left running."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from coupledda.parallel.launch import unlaunched

LOG = "model.log"
_GRACE = 5.0  # seconds that a launcher gets to end its remote processes
_POLL = 0.2
_LOG_LINES, _LOG_BYTES = 20, 4000
# Leads the member's process group, and ends it when its input closes: that is, when we die, however we do.
_WATCHDOG = """
import os, signal, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
sys.stdin.read()
os.killpg(0, signal.SIGTERM)
time.sleep(0.5)
os.killpg(0, signal.SIGKILL)
"""


class StoppedError(ChildProcessError):
    """A member was given up because another had failed."""


@dataclass(frozen=True)
class Job:
    """Plain data, so that any executor can send it anywhere. Names are relative to `folder`."""

    title: str
    folder: Path
    commands: tuple[tuple[str, ...], ...]
    environment: Mapping[str, str]
    copies: Mapping[str, Path]
    links: Mapping[str, Path]
    texts: Mapping[str, bytes]
    outputs: tuple[str, ...]
    retries: int
    timeout: float | None  # seconds, for all the commands of one attempt
    stop: Path  # the job gives up when this file appears


def run_job(job: Job) -> list[str]:
    """Return why earlier attempts failed; raise ChildProcessError, with the log's end, if all did."""
    failures: list[str] = []
    while problem := _attempt(job):
        failures.append(problem)
        if len(failures) > job.retries or job.stop.exists():
            tries = f", after {len(failures)} attempts" if len(failures) > 1 else ""
            raise (StoppedError if job.stop.exists() else ChildProcessError)(
                f"{job.title} failed{tries}: {problem}. Correct that, and the same command resumes. "
                f"The end of {job.folder / LOG}:\n{_tail(job.folder / LOG)}"
            )
        (job.folder / LOG).rename(job.folder.with_name(f"{job.folder.name}.attempt{len(failures)}.log"))
        shutil.rmtree(job.folder)
    return failures


def _attempt(job: Job) -> str | None:
    """What went wrong, if anything."""
    _prepare(job)
    before = {name: _stamp(job.folder / name) for name in job.outputs}
    deadline = time.monotonic() + (job.timeout or float("inf"))
    with (job.folder / LOG).open("wb") as log:
        for command in job.commands:
            if problem := _run(job, command, log, deadline):
                return problem
    for name in job.outputs:
        if _stamp(job.folder / name) in (None, before[name]):
            return f"it ended without writing {name}"
    return None


def _prepare(job: Job) -> None:
    for name in (LOG, *job.copies, *job.links, *job.texts, *job.outputs):
        (job.folder / name).parent.mkdir(parents=True, exist_ok=True)
    for name, source in job.copies.items():
        # A copy, since a model may write to what it reads. Dated in the past, so that a rewrite shows.
        shutil.copyfile(source, job.folder / name)
        os.utime(job.folder / name, (time.time() - 2,) * 2)
    for name, source in job.links.items():
        (job.folder / name).symlink_to(source)
    for name, text in job.texts.items():
        (job.folder / name).write_bytes(text)


def _stamp(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.is_file() and path.stat().st_size else None


def _run(job: Job, command: tuple[str, ...], log: IO[bytes], deadline: float) -> str | None:
    with _process_group() as group:
        try:
            process = subprocess.Popen(
                command,
                cwd=job.folder,
                env={**unlaunched(os.environ), "PWD": str(job.folder), **job.environment},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                process_group=group,
            )
        except OSError as error:
            return f"{command[0]} cannot be started ({error.strerror})"
        while not _ended(process, _POLL):
            if time.monotonic() > deadline or job.stop.exists():
                os.killpg(group, signal.SIGTERM)
                if not _ended(process, _GRACE):
                    process.kill()
                    process.wait()
                return "it was stopped" if job.stop.exists() else f"it took more than {job.timeout:g} s"
    if process.returncode < 0:
        return f"{command[0]} was ended by signal {-process.returncode}"
    return f"{command[0]} exited with {process.returncode}" if process.returncode else None


def _ended(process: "subprocess.Popen[bytes]", within: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(within)
    return process.returncode is not None


@contextmanager
def _process_group() -> Iterator[int]:
    """A new process group, of which nothing outlives the block or this process."""
    arguments = [sys.executable, "-I", "-S", "-c", _WATCHDOG]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, process_group=0) as watchdog:
        try:
            yield watchdog.pid
        finally:
            # The watchdog has not been waited for, so its number still names this group.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(watchdog.pid, signal.SIGKILL)


def _tail(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - _LOG_BYTES))
        lines = file.read().decode(errors="replace").splitlines()
    return "\n".join(f"    {line}" for line in lines[-_LOG_LINES:] or ["(empty)"])
