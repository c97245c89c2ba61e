"""Holds the cycles, and gives their steps to the workers, the oldest cycle first."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from pathlib import Path
from typing import Any

from coupledda.base.errors import alternatives
from coupledda.coupling.space import stream_file
from coupledda.service.confinement import require_inside
from coupledda.service.cycles import Cycle, Step
from coupledda.service.protocol import ENDED, Refusal
from coupledda.service.store import Store
from coupledda.service.submission import Submission, plan_cycle
from coupledda.service.worker import Worker

MOST_ENDED = 1000
_log = logging.getLogger(__name__)


class Scheduler:
    """One lock guards all cycles. A change that a client asks for is on disk before it is answered."""

    def __init__(self, store: Store, most_live: int) -> None:
        self._store, self._most_live = store, most_live
        self._cycles = {cycle.id: cycle for cycle in store.load()}
        self._live = [cycle for cycle in self._cycles.values() if cycle.live]
        self._running: dict[Step, Worker] = {}
        self._changed = threading.Condition()
        self._planning = threading.Lock()  # Settings build their validators, and import, on first use.
        self._stopped = False
        for step in (step for cycle in self._live for step in cycle.steps if step.state == "running"):
            step.end("waiting")

    @contextmanager
    def working(self, count: int) -> Iterator[None]:
        """Run steps meanwhile. Those that the end interrupts run again after a restart."""
        workers = [Worker(self._store.workers_lock) for _ in range(count)]
        for worker in workers:
            threading.Thread(target=self._drive, args=(worker,), daemon=True).start()
        try:
            yield
        finally:
            with self._changed:
                self._stopped = True
                self._changed.notify_all()
                for worker in workers:
                    worker.kill()

    def submit(self, submission: Submission) -> dict[str, Any]:
        with self._planning:
            cycle = plan_cycle(self._store.root, submission)
        with self._current():
            if len(self._live) >= self._most_live:
                raise Refusal(
                    HTTPStatus.TOO_MANY_REQUESTS,
                    f"the queue is full, with {len(self._live)} cycles. Wait for one, cancel one, or serve "
                    "with a longer --queue.",
                )
            for other in self._live:
                if _overlap(cycle.output, other.output):
                    raise Refusal(
                        HTTPStatus.CONFLICT,
                        f"output: cycle {other.id} is writing {other.output}. Override `output` with a "
                        "folder apart from it, or wait for that cycle, or cancel it.",
                    )
            self._store.save(cycle)
            self._cycles[cycle.id] = cycle
            self._live.append(cycle)
            self._changed.notify_all()
            return cycle.status()

    def ready(self, name: str, component: str) -> dict[str, Any]:
        with self._current():
            cycle = self._find(name)
            if component not in cycle.solvers:
                known = alternatives(component, cycle.solvers, "The components are")
                raise Refusal(HTTPStatus.NOT_FOUND, f'there is no component "{component}". {known}')
            if component not in cycle.ready:
                if component in cycle.late or not cycle.live:
                    reason = cycle.solvers[component].error or f"cycle {name} is {cycle.state}."
                    raise Refusal(HTTPStatus.CONFLICT, f"{reason} Submit a new cycle to analyse {component}.")
                cycle.ready.append(component)
            self._record(cycle)
            return cycle.status()

    def cancel(self, name: str) -> dict[str, Any]:
        with self._current():
            cycle = self._find(name)
            if cycle.live:
                for step in self._running.keys() & cycle.steps:
                    self._running[step].kill()
                cycle.cancel()
            self._record(cycle)
            return cycle.status()

    def status(self, name: str) -> dict[str, Any]:
        with self._current():
            return self._find(name).status()

    def statuses(self) -> list[dict[str, Any]]:
        with self._current():
            return [cycle.status() for cycle in self._cycles.values()]

    def account_path(self, name: str, file: str) -> Path:
        with self._current():
            cycle = self._find(name)
            return self._result(cycle, cycle.summary, file)

    def stream_path(self, name: str, stream: str) -> Path:
        with self._current():
            cycle = self._find(name)
            if stream not in cycle.observers:
                known = alternatives(stream, cycle.observers, "The streams are")
                raise Refusal(HTTPStatus.NOT_FOUND, f'there is no stream "{stream}". {known}')
            return self._result(cycle, cycle.observers[stream], stream_file(stream))

    def _result(self, cycle: Cycle, writer: Step, file: str) -> Path:
        for other in self._cycles.values():
            if other.output == cycle.output and other.submitted > cycle.submitted and other.ready:
                raise Refusal(HTTPStatus.GONE, f"cycle {other.id} has taken over {cycle.output}.")
        if writer.state != "done":
            outlook = "did not write" if writer.state in ENDED else "has not yet written"
            raise Refusal(HTTPStatus.CONFLICT, f"cycle {cycle.id} {outlook} {file}. See its status.")
        return require_inside(self._store.root, Path(cycle.output, file), "output")

    def _find(self, name: str) -> Cycle:
        if name not in self._cycles:
            raise Refusal(HTTPStatus.NOT_FOUND, f'there is no cycle "{name}". GET /cycles lists them.')
        return self._cycles[name]

    @contextmanager
    def _current(self) -> Iterator[None]:
        """Hold the lock, with every deadline that has passed applied."""
        with self._changed:
            for cycle in list(self._live):
                if cycle.due is not None and cycle.due <= time.time():
                    cycle.expire()
                    self._record_if_possible(cycle)
            yield

    def _record(self, cycle: Cycle) -> None:
        cycle.settle()
        self._changed.notify_all()
        if not cycle.live and cycle in self._live:
            self._live.remove(cycle)
            cycle.settings = {}
            _log.info("%s is %s", cycle.id, cycle.state)
            ended = [other for other in self._cycles.values() if not other.live and other is not cycle]
            for other in ended[: max(len(ended) + 1 - MOST_ENDED, 0)]:
                self._store.forget(self._cycles.pop(other.id))
        self._store.save(cycle)

    def _record_if_possible(self, cycle: Cycle) -> None:
        """For changes that no client awaits. A restart would only repeat the work."""
        try:
            self._record(cycle)
        except OSError as error:
            _log.error("%s: its state cannot be saved: %s", cycle.id, error)

    def _drive(self, worker: Worker) -> None:
        while taken := self._take(worker):
            cycle, step = taken
            for answer in worker.answers():
                with self._changed:
                    if self._stopped:
                        return
                    if step.state == "running":
                        self._note(cycle, step, answer)
            with self._changed:
                del self._running[step]

    def _take(self, worker: Worker) -> tuple[Cycle, Step] | None:
        """Wait for a step that can run, and begin it."""
        while True:
            with self._current():
                if self._stopped:
                    return None
                taken = next(((cycle, step) for cycle in self._live for step in cycle.runnable()), None)
                try:
                    worker.revive()
                    if taken:
                        self._begin(worker, *taken)
                        return taken
                except OSError as error:
                    _log.error("a worker cannot be started: %s", error)
                    self._changed.wait(5)
                    continue
                dues = [cycle.due - time.time() for cycle in self._live if cycle.due is not None]
                self._changed.wait(min(dues, default=None))

    def _begin(self, worker: Worker, cycle: Cycle, step: Step) -> None:
        worker.begin(
            {
                "root": str(self._store.root),
                "settings": cycle.settings,
                "action": step.action,
                "component": step.component,
                "streams": step.streams,
                "lost": [name for name, observer in cycle.observers.items() if observer.state != "done"],
                "absent": [name for name, solver in cycle.solvers.items() if solver.state != "done"],
            }
        )
        step.state, self._running[step] = "running", worker
        _log.info("%s: %s runs in process %d", cycle.id, step.title, worker.pid)

    def _note(self, cycle: Cycle, step: Step, answer: dict[str, Any]) -> None:
        if "progress" in answer:
            step.progress = answer["progress"]
            return
        step.end("done" if answer["error"] is None else "failed", answer["error"])
        _log.info("%s: %s %s", cycle.id, step.title, f"failed: {step.error!r}" if step.error else "is done")
        self._record_if_possible(cycle)


def _overlap(one: str, other: str) -> bool:
    return f"{one}/".startswith(f"{other}/") or f"{other}/".startswith(f"{one}/")
