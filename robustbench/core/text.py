"""A user's text stays text: in a message, on a terminal and in a spreadsheet."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

Note = Callable[[str], object]
"""Tells the user what was skipped or assumed."""

_LONGEST_QUOTE = 40
_MOST_LISTED = 5
_MOST_COMPARED = 20_000
"""Looking for similar names among more would keep the user waiting for a message."""
_FORMULA = re.compile(r"(?!-\d+(\.\d+)?\Z)('|\s*[=+\-@])")


def quoted(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def listed(
    names: Sequence[str], near: str | None = None, quote: Callable[[str], str] = quoted
) -> str:
    """The first few names, or of many those that are most like `near`."""
    if len(names) <= _MOST_LISTED:
        return ", ".join(map(quote, names))
    few = names[:_MOST_LISTED] if near is None else nearest(near, names, _MOST_LISTED)
    return ", ".join(map(quote, few)) + ", ..."


def nearest(text: str, names: Iterable[str], count: int = 3) -> list[str]:
    """The names that a mistyped text most likely stands for."""
    return difflib.get_close_matches(text[:200], list(islice(names, _MOST_COMPARED)), count, 0)


def printable(text: str) -> str:
    """With control characters spelt out, lest a terminal take them for commands."""
    if text.isprintable():
        return text
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in text
    )


def spreadsheet_cell(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.

    An apostrophe gets one too, so that a reader gets the text back by dropping the first.
    """
    text = printable(text)
    return f"'{text}" if _FORMULA.match(text) else text
