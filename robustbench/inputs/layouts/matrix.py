"""The matrix layout: a row for each first label, a column for each second, a sheet per scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note, quoted
from robustbench.core.variables import Variables, shown
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.grid import CellGrid, Grid, text_of
from robustbench.inputs.layouts.columns import Wanted, is_distinct, named, wordy_columns
from robustbench.inputs.limits import MAX_LINES, MAX_VALUES

_BLANK = {"", "-", "–", "—", "x", "X"}
"""What people write on a diagonal."""


def matrix_columns(grid: Grid, ignore: Sequence[str]) -> list[int]:
    """That of the rows' labels comes first."""
    ignored = named(grid, range(1, len(grid.names)), ignore)
    *others, last = [column for column in range(len(grid.names)) if column not in ignored]
    labels_last = len(others) == len(grid.rows) and set(grid.texts(last)) == set(grid.names[:last])
    return [last, *others] if labels_last else [*others, last]


def is_matrix(grid: Grid, ignore: Sequence[str], wanted: Wanted) -> bool:
    """If rows and columns share most labels; for two sides, if no second label is in sight."""
    columns = matrix_columns(grid, ignore)
    if wanted.noun not in ("edges", "pairs") or len(columns) < 3 or len(grid.rows) < 2:
        return False
    names, firsts = [grid.names[k] for k in columns], [str(u) for (u,) in grid.labels(columns[:1])]
    # A matrix with a mistyped label must be refused, and not be read in another layout.
    if names[1] in firsts and 2 * len(set(firsts) & set(names[1:])) > len(firsts):
        return True
    if wanted.noun != "pairs" or headings.is_scenario(names[0]) or not is_distinct(firsts):
        return False
    if any(map(headings.is_label, names[1:])) or any(map(headings.is_id, names)):
        return False
    return wordy_columns(grid, columns) == [0]


def read_matrices(
    sheets: Mapping[str, tuple[Grid, list[int]]], wanted: Wanted, note: Note
) -> Table:
    """Each sheet is a grid with the columns to read. All have the labels of the first."""
    if wanted.noun not in ("edges", "pairs"):
        raise InputError("a matrix holds the costs of edges or pairs, but this problem has neither")
    tables: list[Table] = []
    notes: dict[str, None] = {}
    for name, (grid, columns) in sheets.items():
        try:
            table = _read_one(grid, columns, wanted, notes.setdefault)
            if tables and table.labels != tables[0].labels:
                undirected = wanted.noun == "edges" and not wanted.directed
                table = table.ordered(Variables(tables[0].labels, "pair", True, undirected))
        except InputError as error:
            raise InputError(
                f"sheet {quoted(name)}: {error}" if len(sheets) > 1 else error
            ) from None
        tables.append(table)
        if len(table.labels) > MAX_LINES or len(table.labels) * len(sheets) > MAX_VALUES:
            raise InputError(f"it is past the limit of {MAX_LINES:,} pairs or {MAX_VALUES:,} costs")
    for message in notes:
        note(message)
    first, values = tables[0], np.hstack([table.values for table in tables])
    return Table("", first.headings, first.labels, tuple(sheets), values, first.rows)


def _read_one(grid: Grid, columns: list[int], wanted: Wanted, note: Note) -> Table:
    firsts, names = [end for (end,) in grid.labels(columns[:1])], grid.column_labels()
    columns = columns[1:]
    seconds = [names[column] for column in columns]
    for axis, labels in (("row", firsts), ("column", seconds)):
        if "" in labels or not is_distinct(labels) or not labels:
            raise InputError(f"each {axis} of a matrix needs a label of its own")
    cells = np.array([grid.row(row) for row in range(len(firsts))], dtype=object)
    if wanted.noun == "pairs":
        values = _numbers(grid, cells, columns, note)
        used = np.ones(values.shape, dtype=bool)
    else:
        columns = [columns[k] for k in _same_order(firsts, seconds)]
        seconds = firsts
        values, used = _between_nodes(grid, cells, columns, wanted.directed, note)
    left, right = (ends.tolist() for ends in np.nonzero(used))
    labels = [(firsts[u], seconds[v]) for u, v in zip(left, right, strict=True)]
    rows = [grid.rows[u] for u in left]
    return Table("", ("from", "to"), list(labels), ("cost",), values[used][:, None], rows)


def _same_order(firsts: list[Any], seconds: list[Any]) -> list[int]:
    places = {label: place for place, label in enumerate(seconds)}
    for label in sorted(set(firsts) ^ set(seconds), key=str)[:1]:
        raise InputError(f"in a matrix of nodes, {shown(label)} must head both a row and a column")
    return [places[label] for label in firsts]


def _between_nodes(
    grid: Grid, cells: np.ndarray, columns: list[int], directed: bool, note: Note
) -> tuple[Floats, np.ndarray]:
    """The costs, and which of them are variables. Without direction, a triangle may be empty."""
    blank = np.array([[text_of(cell) in _BLANK for cell in row] for row in cells[:, columns]])
    upper = np.triu(np.ones(blank.shape, dtype=bool), 1)
    given = [half for half in (upper, upper.T) if directed or not blank[half].all()] or [upper]
    read = np.logical_or.reduce(given)
    cells[:, columns] = np.where(read, cells[:, columns], 0)
    values = _numbers(grid, cells, columns, note)
    if not directed and len(given) == 2:
        for u, v in np.argwhere(values != values.T)[:1].tolist():
            raise InputError(
                f"{grid.place(u, columns[v])}: the matrix must be symmetric, as edges have no "
                f"direction, but {grid.place(v, columns[u])} differs"
            )
    if not values[read].all():
        note("a 0 off the diagonal is read as an edge that is free; write inf where there is none")
    return values, read if directed else given[0]


def _numbers(grid: Grid, cells: np.ndarray, columns: list[int], note: Note) -> Floats:
    about = {field.name: getattr(grid, field.name) for field in fields(Grid)}
    return CellGrid(**about, body=cells).numbers(columns, note)
