"""A cycle as a list of steps, and the rules for which step may run. No files, processes or clocks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal

from coupledda.service.protocol import ENDED

State = Literal["waiting", "running", "done", "failed", "cancelled"]


@dataclass(eq=False)
class Step:
    """`observe` publishes `streams`, `solve` reads them, and `summarize` writes the account."""

    action: Literal["observe", "solve", "summarize"]
    component: str = ""
    backgrounds: list[str] = field(default_factory=list)  # the components that must be ready
    streams: list[str] = field(default_factory=list)
    state: State = "waiting"
    error: str | None = None
    progress: dict[str, Any] | None = None

    @property
    def title(self) -> str:
        return f"{self.action} {self.component}".strip()

    def end(self, state: State, error: str | None = None) -> None:
        self.state, self.error, self.progress = state, error, None


@dataclass(eq=False)
class Cycle:
    """Times are seconds since 1970."""

    id: str
    config: str
    output: str
    submitted: float
    deadline: float | None
    settings: dict[str, Any]  # as validated, so that later edits of the file change nothing
    steps: list[Step]  # observers, solvers, and last the summary
    ready: list[str] = field(default_factory=list)
    late: list[str] = field(default_factory=list)
    cancelled: bool = False

    @property
    def solvers(self) -> dict[str, Step]:
        return {step.component: step for step in self.steps if step.action == "solve"}

    @property
    def observers(self) -> dict[str, Step]:
        """By stream."""
        return {name: step for step in self.steps if step.action == "observe" for name in step.streams}

    @property
    def summary(self) -> Step:
        return self.steps[-1]

    @property
    def live(self) -> bool:
        return any(step.state not in ENDED for step in self.steps)

    @property
    def state(self) -> State:
        """A component that is merely late does not fail the cycle: the deadline allows for that."""
        if self.live:
            return _activity(self.steps)
        if self.cancelled:
            return "cancelled"
        return "failed" if self.summary.state != "done" or self._faults() else "done"

    @property
    def due(self) -> float | None:
        """The deadline, while it can still make a component late."""
        awaited = len(self.ready) + len(self.late) < len(self.solvers)
        return self.deadline if awaited and self.live else None

    def expire(self) -> None:
        """Give up on the components that are not ready. Those that are have as long as they need."""
        self.late = [name for name in self.solvers if name not in self.ready]
        for step in self._waiting():
            if step.action == "solve" and step.component in self.late:
                step.end("failed", f"{step.component} was not ready by the deadline.")
            elif late := [name for name in step.backgrounds if name in self.late]:
                step.end("cancelled", f"{late[0]} was not ready by the deadline.")

    def cancel(self) -> None:
        self.cancelled = True
        for step in self.steps:
            if step.state not in ENDED:
                step.end("cancelled")

    def settle(self) -> None:
        """End the steps that can no longer run."""
        for name, solver in self.solvers.items():
            for stream in self.lost(solver) if solver.state == "waiting" else ():
                observer = self.observers[stream]
                if observer.backgrounds == [name]:
                    solver.end("failed", observer.error)
                    break
                if self.deadline is None:
                    solver.end(
                        "failed",
                        f'{name} needs "{stream}", which was not published: {observer.error} '
                        "With a deadline, a solver goes on without a partner's streams.",
                    )
        states = {solver.state for solver in self.solvers.values()}
        if states.issubset(ENDED):
            for step in self._waiting():
                if step is not self.summary or "done" not in states:
                    step.end("cancelled")

    def lost(self, step: Step) -> list[str]:
        """The streams that a solver will never get."""
        return self._streams(step, "failed", "cancelled")

    def runnable(self) -> Iterator[Step]:
        for step in self._waiting():
            if step is self.summary:
                if all(other.state in ENDED for other in self.steps[:-1]):
                    yield step
            elif not self._unready(step) and not self._streams(step, "waiting", "running"):
                yield step

    def status(self) -> dict[str, Any]:
        """What `GET /cycles/{id}` answers."""
        errors = [step.error for step in self._faults()]
        if self.state == "failed" and not errors:
            errors = ["no component was ready by the deadline."]
        return {
            "id": self.id,
            "state": self.state,
            "config": self.config,
            "output": self.output,
            "submitted": _stamp(self.submitted),
            "deadline": None if self.deadline is None else _stamp(self.deadline),
            "error": errors[0] if errors else None,
            "components": {name: self._component_status(name) for name in self.solvers},
            "streams": {
                name: {"state": step.state, "error": step.error} for name, step in self.observers.items()
            },
        }

    def _component_status(self, name: str) -> dict[str, Any]:
        solver = self.solvers[name]
        own = [step for step in self.steps if step.component == name]
        waiting = [step for step in own if step.state == solver.state == "waiting"]
        return {
            "state": solver.state if solver.state in ENDED else _activity(own),
            "ready": name in self.ready,
            "waiting_for": {
                "backgrounds": list(dict.fromkeys(each for step in waiting for each in self._unready(step))),
                "streams": self._streams(solver, "waiting", "running") if waiting else [],
                "worker": any(step in waiting for step in self.runnable()),
            },
            "progress": next((step.progress for step in own if step.progress), None),
            "missing_streams": self.lost(solver) if solver.state in ("running", "done") else [],
            "error": solver.error,
        }

    def _waiting(self) -> list[Step]:
        return [step for step in self.steps if step.state == "waiting"]

    def _faults(self) -> list[Step]:
        return [step for step in self.steps if step.state == "failed" and step.component not in self.late]

    def _unready(self, step: Step) -> list[str]:
        return [name for name in step.backgrounds if name not in self.ready]

    def _streams(self, step: Step, *states: State) -> list[str]:
        """The streams that a step reads, and whose observers are in one of these states."""
        observers = self.observers
        return [name for name in step.streams if step.action == "solve" and observers[name].state in states]


def _activity(steps: list[Step]) -> State:
    return "running" if any(step.state == "running" for step in steps) else "waiting"


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
