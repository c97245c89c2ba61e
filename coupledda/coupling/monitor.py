"""Progress and timing of a run."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Monitor:
    """Adds up the seconds spent in each stage. A subclass can show progress too."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._start = time.perf_counter()

    def stage_seconds(self) -> float:
        """How long the present stage has run."""
        return time.perf_counter() - self._start

    @contextmanager
    def stage(self, name: str, subject: str = "") -> Iterator[None]:
        start = self._start = time.perf_counter()
        self.began(f"{name} {subject}".strip())
        yield
        elapsed = time.perf_counter() - start
        self.seconds[name] += elapsed
        self.ended(elapsed)

    def began(self, title: str) -> None:
        """A stage starts."""

    def advanced(self, share: float) -> None:
        """This share of the stage is done."""

    def ended(self, seconds: float) -> None:
        """The stage is over."""
