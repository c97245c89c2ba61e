"""Self-contained HTML pages of tables and figures."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coupledda.diagnostics.tables import Table

WIDTH = 11.6  # inches across the page
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    # Names from users' files may hold dollar signs.
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
}


@dataclass(frozen=True)
class Picture:
    png: bytes
    caption: str

    @classmethod
    def of(cls, figure: Figure, caption: str) -> "Picture":
        data = io.BytesIO()
        figure.savefig(data, format="png", dpi=90)
        return cls(data.getvalue(), caption)

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()
    alert: bool = False


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    """A figure in the report's style. It uses no pyplot, so it leaves a user's own plots alone."""
    with matplotlib.rc_context(_STYLE):
        yield Figure(figsize=(width, height), layout="constrained")


@contextmanager
def two_panels() -> Iterator[tuple[Figure, Axes, Axes]]:
    """A row across the page. Its margins are fixed, since fitting them takes longer than drawing."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(WIDTH, 3.2))
        margins = {"left": 0.055, "right": 0.99, "bottom": 0.1, "top": 0.9, "wspace": 0.13}
        left, right = figure.subplots(1, 2, gridspec_kw=margins)
        yield figure, left, right


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    loader = jinja2.PackageLoader("coupledda.diagnostics", "templates")
    template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html")
    path.write_text(template.render(title=title, sections=sections), encoding="utf-8")
