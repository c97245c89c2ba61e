"""File patterns."""

import re
from pathlib import Path


def split_pattern(pattern: Path) -> tuple[Path, str]:
    """Split into the longest part that exists as written, and the rest, where wildcards count.

    A folder that happens to be called `run[2]` or `{old}` is thus never read as a pattern.
    """
    literal = next(each for each in (pattern, *pattern.parents) if each.exists())
    return literal, "" if literal == pattern else str(pattern.relative_to(literal))


def natural_key(text: str) -> list[str | int]:
    """Sort key that puts mem2 before mem10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]


def expand(pattern: Path) -> list[Path]:
    """The paths that match a glob, in natural order."""
    literal, rest = split_pattern(pattern)
    # As in a shell, ** crosses folders only where it stands alone.
    rest = "/".join(part if part == "**" else re.sub(r"\*+", "*", part) for part in rest.split("/"))
    return sorted(literal.glob(rest), key=lambda path: natural_key(str(path))) if rest else [literal]
