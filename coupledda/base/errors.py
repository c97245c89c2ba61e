"""The error for bad input, and the wording that its messages share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_LISTED = 30


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the file or key, the value and the remedy."""


def alternatives(name: str, known: Iterable[str], lead: str = "It has") -> str:
    """Word a remedy for an unknown name: 'Did you mean "sst"? It has: sst, ssh, salt.'"""
    names = [str(each) for each in known]
    by_lower_case = {each.lower(): each for each in names}
    given = str(name).lower()
    # difflib rates two swapped letters no better than two wrong ones.
    swapped = [each for each in by_lower_case if sorted(each) == sorted(given)]
    nearest = difflib.get_close_matches(given, swapped, 1) or difflib.get_close_matches(
        given, by_lower_case, 1
    )
    guess = f'Did you mean "{by_lower_case[nearest[0]]}"? ' if nearest else ""
    rest = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f"{guess}{lead}: {', '.join(names[:_MOST_LISTED]) or 'none'}{rest}."


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Put a configuration key before the message of any InputError raised inside.

    A message that starts with a dot continues the key: inside `at_key("observations.sst")`,
    ".operator.variable: ..." becomes "observations.sst.operator.variable: ...".
    """
    try:
        yield
    except InputError as error:
        message = str(error)
        continues = message[:1] == "." and message[1:2].isalpha()
        raise InputError(f"{key}{message}" if continues else f"{key}: {message}") from None
