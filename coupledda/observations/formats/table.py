"""Delimited text as people and spreadsheets save it, split into labelled columns of cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence

from coupledda.base.errors import InputError
from coupledda.observations.formats.cells import Cells, bare

_DELIMITERS = ",;\t| "
_MOST_TITLE_LINES = 200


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
        if is_header(labels := _labels(lines[index], delimiter)):
            following = (line for line in lines[index + 1 :] if line.strip())
            # A comment may list the columns that the next line heads.
            if not (lines[index].startswith("#") and is_header(_labels(next(following, ""), delimiter))):
                if delimiter != " " or not any(mark in "".join(labels) for mark in ",;"):
                    return index, delimiter
    return max(candidates, key=lambda each: (len(_labels(lines[each[0]], each[1])) - 1) * (each[1] != " "))


def split_table(
    text: str,
    source: str,
    is_header: Callable[[list[str]], bool],
    delimiter: str | None = None,
    comment: str | None = None,
) -> dict[str, Cells]:
    """The columns below the header, by label.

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
    width, kept, line_numbers = len(labels), [], []
    for line, row in _rows(body, delimiter, source, index + 1):
        first = row[0].strip() if row else ""
        if not first and not "".join(row).strip():
            continue
        if comment is None and first.startswith("#") and first.upper() != "#N/A":
            if len(row) != width or first.startswith("# "):
                continue
            raise InputError(
                f"{source}, line {line}: {first!r:.40} could start a comment or a row. "
                'Write `format: {type: csv, comment: "#"}` for a comment, or `comment: ""` for a row.'
            )
        if len(row) != width and is_header(labels):
            if len(row) < width or "".join(row[width:]).strip():
                raise InputError(
                    f"{source}, line {line}: {len(row)} cells, but the header on line {index + 1} has {width}. "
                    f"Complete or remove the row, and quote any cell that holds {delimiter!r}."
                )
        elif len(row) < width:
            continue
        if first != labels[0] or [cell.strip() for cell in row[:width]] != labels:
            kept.append(row)
            line_numbers.append(line)
    columns = list(zip(*kept, strict=False)) or [()] * width
    table: dict[str, Cells] = {}
    for position, (label, texts) in enumerate(zip(labels, columns, strict=False), 1):
        if label or "".join(texts).strip():
            # A repeated label keeps its name before the brackets, so that using it is found ambiguous.
            label = f"{label} [#{position}]" if label in table else label or f"column {position}"
            table[label] = Cells(source, label, texts, line_numbers)
    return table
