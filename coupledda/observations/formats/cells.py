"""Numbers in the cells of a table, however they are spelled."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError

BLANKS = frozenset(["", "-", "--", "—", "–", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat"]) | {
    *("null", "none", "missing", "\\n", "m"),
}
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?")
_OTHER_MARK = {".": ",", ",": "."}
_UNCLEAR = 'could have decimals or thousands. Give the decimal mark: `format: {type: csv, decimal: "."}`.'


@dataclass(frozen=True, eq=False)
class Cells:
    """One column of a table, as text."""

    source: str
    label: str
    texts: Sequence[str]
    lines: Sequence[int] | None  # None for text from a netCDF file

    def refusal(self, text: str, problem: str) -> InputError:
        """An error about the first cell that holds `text`."""
        if self.lines is None:
            return InputError(f"{text!r:.60} {problem}")
        line = self.lines[self.texts.index(text)]
        return InputError(
            f'{self.source}, line {line}, column "{self.label}": {text.strip()!r:.60} {problem}'
        )

    def take(self, rows: Sequence[int]) -> "Cells":
        lines = self.lines and [self.lines[row] for row in rows]
        return replace(self, texts=[self.texts[row] for row in rows], lines=lines)

    def each(self, parse: Callable[[str], object], dtype: str) -> Array:
        """Parse each distinct text once. `parse` raises ValueError with the end of the message."""
        parsed = {}
        for text in dict.fromkeys(self.texts):
            try:
                parsed[text] = parse(text)
            except ValueError as error:
                raise self.refusal(text, str(error)) from None
        return np.array([parsed[text] for text in self.texts], dtype)


def bare(text: str) -> str:
    """A cell without its padding, and without what makes a spreadsheet keep it as text: ="007"."""
    text = text.strip().strip("\u200b\u200e\u200f")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _tidy(text: str) -> str:
    text = bare(text).strip("'").lower().replace("−", "-")
    if text in BLANKS:
        return ""
    text = re.sub(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(\D|$))", "", text.replace("–", "-"))
    return re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text)  # Fortran's 1.5D+03


def decimal_mark(columns: Sequence[Cells], angles: Collection[str], suspect_points: bool) -> tuple[str, bool]:
    """The decimal mark that the numbers show, and whether they show the other mark grouping thousands.

    1,234 alone shows neither. Nor does 1.234, if `suspect_points` (as in a table with semicolons).
    The columns labelled `angles` cannot reach a thousand, so that any mark in them is the decimal one.
    """
    if not suspect_points and not any("," in "".join(cells.texts) for cells in columns):
        return ".", False
    shown: dict[str, tuple[Cells, str]] = {}
    unclear, grouped = None, False
    for cells in columns:
        for text in dict.fromkeys(cells.texts):
            number = _tidy(text)
            marks = re.findall("[.,]", number)
            if not marks or not re.fullmatch(r"[-+\d.,e]+", number):
                continue
            if len(marks) > 1:
                grouped = True
                shown.setdefault(_OTHER_MARK[marks[0]], (cells, text))
            elif _GROUPED[marks[0]].fullmatch(number) and cells.label not in angles:
                unclear = unclear or (cells, text)
            else:
                shown.setdefault(marks[0], (cells, text))
    if len(shown) > 1:
        cells, text = shown[","]
        problem = (
            f"has a decimal comma, but {shown['.'][1].strip()!r} has a decimal point. Use one of the two."
        )
        raise cells.refusal(text, problem)
    if not shown and unclear:
        raise unclear[0].refusal(unclear[1], _UNCLEAR)
    return next(iter(shown), "."), grouped


def numbers(cells: Cells, decimal: str = ".", grouped: bool = False) -> Array:
    """The cells as float64, NaN where blank. If `grouped`, the other mark may separate thousands."""
    joined = "".join(cells.texts)
    if "_" not in joined and _OTHER_MARK[decimal] not in joined:
        with suppress(ValueError):
            return np.array([text.replace(decimal, ".") or "nan" for text in cells.texts], float)
    other = _OTHER_MARK[decimal]

    def parse(text: str) -> float:
        whole, mark, fraction = _tidy(text).partition(decimal)
        if _GROUPED[other].fullmatch(whole):
            if not grouped:
                raise ValueError(_UNCLEAR)
            whole = whole.replace(other, "")
        number = whole + "." * len(mark) + fraction
        if number and (other in whole + fraction or not _NUMBER.fullmatch(number)):
            raise ValueError("is not a number. Correct it, or leave the cell empty if the value is missing.")
        return float(number or "nan")

    return cells.each(parse, "float64")
