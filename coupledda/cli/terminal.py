"""Progress, warnings and tables in a terminal or a log."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from coupledda.base.text import printable
from coupledda.coupling.monitor import Monitor
from coupledda.diagnostics.tables import Table
from coupledda.parallel.launch import speaks

if TYPE_CHECKING:
    from rich.progress import Progress


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING and record.name == "coupledda"
        # sys.stderr is looked up each time, since a progress bar redirects it.
        print("Warning: " * warning + printable(record.getMessage()), file=sys.stderr, flush=True)


class _Lines(Monitor):
    """A line as each stage ends, and one for each tenth of a long stage."""

    def began(self, title: str) -> None:
        self._title, self._shown = printable(title), 0.0

    def advanced(self, share: float) -> None:
        if self.stage_seconds() > 10 and self._shown + 0.1 <= share < 1:
            self._shown = share
            print(f"{self._title}: {share:.0%}", file=sys.stderr, flush=True)

    def ended(self, seconds: float) -> None:
        print(f"{self._title}: {seconds:.2f} s", file=sys.stderr, flush=True)


class _Bars(Monitor):
    def __init__(self, progress: "Progress") -> None:
        super().__init__()
        self._progress = progress

    def began(self, title: str) -> None:
        self._task = self._progress.add_task(printable(title), total=None)

    def advanced(self, share: float) -> None:
        self._progress.update(self._task, total=1, completed=share)

    def ended(self, seconds: float) -> None:
        self._progress.remove_task(self._task)


@contextmanager
def monitored() -> Iterator[Monitor]:
    """Show the log, and progress: bars on a terminal, plain lines otherwise."""
    logger, handler = logging.getLogger("coupledda"), _Messages()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    with ExitStack() as stack:
        stack.callback(logger.removeHandler, handler)
        if not sys.stderr.isatty() or not speaks():
            yield _Lines() if speaks() else Monitor()
            return
        from rich import console, progress

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
        )
        bars = progress.Progress(
            *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
        )
        yield _Bars(stack.enter_context(bars))


def show(*tables: Table) -> None:
    """Print aligned columns that are never cut or wrapped, so that they can be searched."""
    for table in tables:
        if table.rows:
            lines = [
                [printable(cell).replace("\n", " ") for cell in row] for row in (table.header, *table.cells())
            ]
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            print(f"\n{printable(table.title)}")
            for line in lines:
                print("  " + "  ".join(map(str.ljust, line, widths)).rstrip())
