"""A stack of saved tableaus. Each comes with one number and one tag of its owner's."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.memory import reserved
from robustbench.core.compiled.simd import LANES
from robustbench.core.compiled.state import Keys, State, enlarged
from robustbench.core.compiled.vectors import copy
from robustbench.core.simplex.tableau import Tableau

_TRAILER = 3
"""After a tableau's labels come its numbers of rows and of columns, and its tag."""


class Shelf(State):
    entries: Floats
    entry_count: int
    labels: Keys
    label_count: int


def make_shelf(entries: int = 0) -> Shelf:
    """With this much room, which costs nothing until it is used. `grow_shelf` makes more."""
    if not entries:
        return Shelf(entries=np.zeros(1024), labels=np.zeros(256, np.int64))
    return Shelf(entries=reserved(entries), labels=reserved(entries // LANES, dtype=np.int64))


def grow_shelf(shelf: Shelf, tableau: Tableau) -> None:
    entries = tableau.columns * (tableau.rows + LANES) + 1
    shelf.entries = enlarged(shelf.entries, shelf.entry_count + entries)
    labels = tableau.rows + tableau.columns + _TRAILER
    shelf.labels = enlarged(shelf.labels, shelf.label_count + labels)


@kernel
def _width(rows: int) -> int:
    return (rows + LANES - 1) & -LANES


@kernel
def push(shelf: Shelf, tableau: Tableau, number: float, tag: int) -> bool:
    """False if there is no room."""
    rows, columns, width = tableau.rows, tableau.columns, _width(tableau.rows)
    entries, labels = shelf.entries[shelf.entry_count :], shelf.labels[shelf.label_count :]
    size = rows + columns
    if columns * width + 1 > len(entries) or size + _TRAILER > len(labels):
        return False
    for column in range(columns):
        copy(entries[column * width :], tableau.entries[column], rows)
        labels[rows + column] = tableau.nonbasic[column]
    for row in range(rows):
        labels[row] = tableau.basic[row]
    entries[columns * width] = number
    labels[size], labels[size + 1], labels[size + 2] = rows, columns, tag
    shelf.entry_count += columns * width + 1
    shelf.label_count += size + _TRAILER
    return True


@kernel
def load_top(shelf: Shelf, tableau: Tableau) -> tuple[float, int]:
    """Copy the latest tableau, and return its number and its tag."""
    trailer = shelf.labels[shelf.label_count - _TRAILER :]
    tableau.rows, tableau.columns = rows, columns = trailer[0], trailer[1]
    width = _width(rows)
    entries = shelf.entries[shelf.entry_count - columns * width - 1 :]
    labels = shelf.labels[shelf.label_count - rows - columns - _TRAILER :]
    for column in range(columns):
        copy(tableau.entries[column], entries[column * width :], rows)
        tableau.nonbasic[column] = labels[rows + column]
    for row in range(rows):
        tableau.basic[row] = labels[row]
    return entries[columns * width], trailer[2]


@kernel
def discard(shelf: Shelf) -> None:
    trailer = shelf.labels[shelf.label_count - _TRAILER :]
    rows, columns = trailer[0], trailer[1]
    shelf.entry_count -= columns * _width(rows) + 1
    shelf.label_count -= rows + columns + _TRAILER
