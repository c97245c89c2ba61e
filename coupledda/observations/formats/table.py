"""Delimited text as people and spreadsheets save it, split into labelled columns of cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence

from coupledda.base.errors import InputError
from coupledda.observations.formats.cells import Cells, bare
from coupledda.observations.formats.roles import plain_name

_DELIMITERS = ",;\t| "
_MOST_TITLE_LINES = 200
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?")
_SUMMARIES = frozenset(["total", "total:", "totals", "grand total", "subtotal", "average", "summe", "gesamt"])

Table = dict[str, Cells]


def _rows(text: str, delimiter: str, source: str, before: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line. A space as delimiter stands for any run of blanks."""
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = before + 1
    try:
        for row in reader:
            if before + reader.line_num > line:
                _check_quotes(row, delimiter, f"{source}, line {line}")
            yield line, row
            line = before + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}. Look for a quote that is not closed.") from None


def _check_quotes(row: list[str], delimiter: str, place: str) -> None:
    """A cell may span lines, but one that holds whole rows comes from a stray quote."""
    for cell in row:
        if any(part.count(delimiter) >= max(len(row) - 1, 1) for part in cell.split("\n")[1:]):
            raise InputError(
                f"{place}: a quote is not closed, and takes in the rows below. Close or remove it."
            )


def _labels(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ").rstrip()[:100_000]
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [" ".join(bare(label).strip("'").split()) for label in row]


def _find_header(
    lines: Sequence[str], delimiters: str, is_header: Callable[[list[str]], bool]
) -> tuple[int, str]:
    """The header's index and delimiter. Failing `is_header`, the first of the widest lines."""
    candidates = [(index, delimiter) for index in range(len(lines)) for delimiter in delimiters]
    # A title may mention "lon lat", so a space counts only where no line has a proper delimiter.
    for index, delimiter in sorted(candidates, key=lambda each: each[1] == " "):
        labels = _labels(lines[index], delimiter)
        if not is_header(labels) or (delimiter == " " and re.search("[,;]", "".join(labels))):
            continue
        following = next((line for line in lines[index + 1 :] if line.strip()), "")
        # A comment may list the columns that the next line heads.
        if not (lines[index].startswith("#") and is_header(_labels(following, delimiter))):
            return index, delimiter
    return max(candidates, key=lambda each: (len(_labels(lines[each[0]], each[1])) - 1) * (each[1] != " "))


def split_table(
    text: str,
    source: str,
    is_header: Callable[[list[str]], bool],
    delimiter: str | None = None,
    comment: str | None = None,
) -> tuple[Table, str]:
    """The columns below the header, by label, and the delimiter. With no header, the columns are empty.

    Titles above the header, empty rows, comments and repeats of the header are passed over. With no
    `comment` given, a line that starts with # is one unless it could also be a row.
    """
    lines = text.split("\n", _MOST_TITLE_LINES)
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        delimiter = delimiter or declared[1]
    index, delimiter = _find_header(lines[:_MOST_TITLE_LINES], delimiter or _DELIMITERS, is_header)
    labels = _labels(lines[index].replace("\t", " ") if delimiter == " " else lines[index], delimiter)
    while labels and not labels[-1]:
        labels.pop()
    body = "\n".join(lines[index + 1 :])
    if comment:
        body = re.sub(rf"(?m)^ *{re.escape(comment)}.*", "", body)
    rows = _rows(body, delimiter, source, index + 1) if is_header(labels) else iter(())
    texts, line_numbers = _cells(rows, labels, source, comment is None)
    table = {}
    for position, label in enumerate(labels):
        column = texts[position :: len(labels)]
        if label or "".join(column).strip():
            # A repeated label keeps its name before the brackets, so that using it is found ambiguous.
            unique = (
                f"{label or 'unnamed'} [#{position + 1}]" if not label or labels.count(label) > 1 else label
            )
            table[unique] = Cells(source, unique, column, line_numbers)
    return table, delimiter


def _cells(
    rows: Iterator[tuple[int, list[str]]], labels: list[str], source: str, guess_comments: bool
) -> tuple[list[str], list[int]]:
    """The cells of the rows that hold data, one after another, and those rows' line numbers."""
    width, cells, line_numbers = len(labels), [], []
    for line, row in rows:
        first = row[0].strip() if row else ""
        if not first and not "".join(row).strip():
            continue
        if guess_comments and first.startswith("#") and not first.startswith(_SPREADSHEET_ERRORS):
            if len(row) != width or first.startswith("# "):
                continue
            raise InputError(
                f"{source}, line {line}: {first!r:.40} could start a comment or a row. "
                'Write `format: {type: csv, comment: "#"}` for a comment, or `comment: ""` for a row.'
            )
        if first.lower() in _SUMMARIES:
            raise InputError(
                f"{source}, line {line}: {first!r} sums up the rows, and is no observation. Remove it."
            )
        if len(row) != width:
            if len(row) < width or "".join(row[width:]).strip():
                raise InputError(
                    f"{source}, line {line}: the header has {width} cells, but this row has {len(row)}. "
                    "Complete or remove the row, and quote any cell that holds the delimiter."
                )
            del row[width:]
        if first != labels[0] or [cell.strip() for cell in row] != labels:
            cells += row
            line_numbers.append(line)
    return cells, line_numbers


def labelled(table: Table, *names: str) -> Cells | None:
    """The first column with one of these plain names."""
    return next((cells for label, cells in table.items() if plain_name(label) in names), None)
