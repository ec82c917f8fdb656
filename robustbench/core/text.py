"""A user's text stays text: in a message, on a terminal and in a spreadsheet."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence

Note = Callable[[str], object]
"""Tells the user what was skipped or assumed."""

_LONGEST_QUOTE = 40
_MOST_LISTED = 5
_MOST_COMPARED = 20_000
"""Looking for similar names among more would keep the user waiting for a message."""
_FORMULA = re.compile(r"(?!-\d+(\.\d+)?\Z)('|\s*[=+\-@])")


def quoted(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def listed(names: Sequence[str], near: str | None = None) -> str:
    """The first few names, or of many those that are most like `near`."""
    shown = names[:_MOST_LISTED]
    if near is not None and len(names) > _MOST_LISTED:
        shown = difflib.get_close_matches(near[:200], names[:_MOST_COMPARED], _MOST_LISTED, 0)
    return ", ".join(map(quoted, shown)) + ", ..." * (len(names) > _MOST_LISTED)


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
