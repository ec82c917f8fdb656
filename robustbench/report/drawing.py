"""What all pictures share."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from robustbench.core.text import Note, listed

_MISSING = re.compile(r"Glyph (\d+) .*missing")


@contextmanager
def noting_missing_glyphs(note: Note) -> Iterator[None]:
    """Matplotlib warns of each character that it draws as a box. This makes one note of them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    missing = {}
    for warning in caught:
        if found := _MISSING.match(str(warning.message)):
            missing[chr(int(found[1]))] = True
    if missing:
        note(f"Warning: the plot's font lacks {listed(list(missing))}, which show as boxes.")
