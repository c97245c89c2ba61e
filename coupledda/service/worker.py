"""A warm process that runs one step at a time, since netCDF is not thread-safe.

Jobs go to its standard input and answers come from its standard output, one line of JSON each. It exits
when its input closes, which the kernel sees to however the server ends.
"""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from coupledda.service.protocol import TOKEN_VARIABLE


class Worker:
    """The server's end."""

    def __init__(self, lock: int) -> None:
        self._lock = lock
        self._start()

    def _start(self) -> None:
        # -P keeps the working folder, which may be the root, off the path of imports.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[self._lock],
            env={name: value for name, value in os.environ.items() if name != TOKEN_VARIABLE},
        )

    @property
    def pid(self) -> int:
        return self._process.pid

    def revive(self) -> None:
        """Start a new process if the last one has ended."""
        if self._process.poll() is not None:
            with suppress(BrokenPipeError), self._process:
                pass
            self._start()

    def begin(self, job: Mapping[str, Any]) -> None:
        self.revive()
        assert self._process.stdin
        # `answers` reports a process that has died.
        with suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(job).encode() + b"\n")
            self._process.stdin.flush()

    def answers(self) -> Iterator[dict[str, Any]]:
        """Progress, and last the outcome."""
        assert self._process.stdout
        while (line := self._process.stdout.readline()).endswith(b"\n"):
            answer = json.loads(line)
            yield answer
            if "progress" not in answer:
                return
        code = self._process.wait()
        cause = f"signal {-code}" if code < 0 else f"exit status {code}"
        hint = (
            "If it ran out of memory, lower `memory`." if code == -signal.SIGKILL else "See the server's log."
        )
        yield {"error": f"the worker died ({cause}). {hint}"}

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()


def _listen(jobs: queue.SimpleQueue[bytes]) -> None:
    for line in sys.stdin.buffer:
        jobs.put(line)
    os._exit(0)


def _work() -> None:
    # A terminal or a batch system signals all our processes. The step must then be resumed, not failed.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints goes to the log.
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()

    from coupledda.service.jobs import run_job

    def send(answer: dict[str, Any]) -> None:
        answers.write(json.dumps(answer).encode() + b"\n")
        answers.flush()

    while True:
        run_job(json.loads(jobs.get()), send)


if __name__ == "__main__":
    _work()
