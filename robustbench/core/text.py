"""Text and numbers for a reader. A user's text stays text, on a terminal and in a spreadsheet."""

import difflib
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, pairwise

from robustbench.core.tolerance import EXACT_SUMS, ROUNDING

Note = Callable[[str], object]
"""Tells the user what was skipped or assumed."""

_LONGEST_QUOTE = 40
_MOST_LISTED = 5
_MOST_COMPARED = 20_000
"""Looking for similar names among more would keep the user waiting for a message."""
_FORMULA = re.compile(r"(?!-\d+(\.\d+)?\Z)('|\s*[=+\-@])")


def to_stderr(message: str) -> None:
    """The `Note` of a caller in Python."""
    print(printable(message), file=sys.stderr, flush=True)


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


def figure(value: float, digits: int) -> str:
    """With so many significant digits, but a whole number in full: its last may be what differs."""
    is_whole = abs(value) < EXACT_SUMS and value == int(value)
    return f"{value + 0.0:.0f}" if is_whole else f"{value + 0.0:.{digits}g}"


def digits_for(values: Iterable[float | None], least: int) -> int:
    """The fewest digits, from `least` on, that tell these numbers apart.

    Those that differ only by the rounding of their sums are not meant to differ.
    """
    ordered = sorted(value for value in values if value is not None and math.isfinite(value))
    distinct = [(a, b) for a, b in pairwise(ordered) if b - a > ROUNDING * max(-a, b)]
    for digits in range(least, 17):
        if all(float(figure(a, digits)) != float(figure(b, digits)) for a, b in distinct):
            return digits
    return 17
