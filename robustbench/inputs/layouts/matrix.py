"""The matrix layout: a row for each first label, a column for each second, a sheet per scenario."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note, quoted
from robustbench.core.validation import MAX_VALUES
from robustbench.core.variables import Variables, shown
from robustbench.inputs.grids.grid import CellGrid, Grid, text_of
from robustbench.inputs.limits import MAX_LINES
from robustbench.inputs.roles.record import Roles, Wanted
from robustbench.inputs.roles.survey import is_distinct

_BLANK = {"", "-", "–", "—", "x", "X"}
"""What people write on a diagonal."""


def read_matrices(sheets: Mapping[str, Roles], wanted: Wanted, note: Note) -> Table:
    """Each sheet is a scenario, or the amounts of a rule. All have the labels of the first."""
    tables: list[Table] = []
    notes: dict[str, None] = {}
    for name, roles in sheets.items():
        try:
            table = _read_one(roles, wanted, notes.setdefault)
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
    ruled = {name.casefold() for name in wanted.rule_columns}
    rules = {name: values[:, k] for k, name in enumerate(sheets) if name.casefold() in ruled}
    table = replace(first, columns=tuple(sheets), values=values, attributes=rules)
    return table.without(ruled)


def _read_one(roles: Roles, wanted: Wanted, note: Note) -> Table:
    grid, columns, names = roles.grid, roles.costs, roles.grid.column_labels()
    firsts = [end for (end,) in grid.labels(roles.labels)]
    seconds = [names[column] for column in columns]
    for axis, labels in (("row", firsts), ("column", seconds)):
        if "" in labels or not is_distinct(labels) or not labels:
            raise InputError(f"each {axis} of a matrix needs a label of its own")
    cells = np.array([grid.row(row) for row in range(len(firsts))], dtype=object)
    on_nodes = wanted.noun == "edges" and (not wanted.known or set(firsts) == set(seconds))
    if on_nodes:
        columns, seconds = [columns[k] for k in _same_order(firsts, seconds)], firsts
    used = np.ones((len(firsts), len(seconds)), dtype=bool)
    if known := wanted.known:  # The cells for pairs that the problem lacks may hold anything.
        used = np.array([[known.has((u, v)) for v in seconds] for u in firsts])
        cells[:, columns] = np.where(used, cells[:, columns], 1)
    if on_nodes:
        values, given = _between_nodes(grid, cells, columns, wanted.directed, note)
        used &= given
    else:
        values = _numbers(grid, cells, columns, note)
    left, right = (ends.tolist() for ends in np.nonzero(used))
    labels = [(firsts[u], seconds[v]) for u, v in zip(left, right, strict=True)]
    rows = [grid.rows[u] for u in left]
    return Table("", roles.headings, list(labels), ("cost",), values[used][:, None], rows)


def _same_order(firsts: list[Any], seconds: list[Any]) -> list[int]:
    places = {label: place for place, label in enumerate(seconds)}
    if unpaired := set(firsts) ^ set(seconds):
        label = min(unpaired, key=str)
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
    if not directed and len(given) == 2 and (values != values.T).any():
        u, v = np.argwhere(values != values.T)[0].tolist()
        raise InputError(
            f"{grid.place(u, columns[v])}: the matrix must be symmetric, but "
            f"{grid.place(v, columns[u])} differs; a tour or a path can be --directed"
        )
    if not values[read].all():
        note("a 0 off the diagonal is read as an edge that is free; write inf where there is none")
    return values, read if directed else given[0]


def _numbers(grid: Grid, cells: np.ndarray, columns: list[int], note: Note) -> Floats:
    about = {field.name: getattr(grid, field.name) for field in fields(Grid)}
    return CellGrid(**about, body=cells).numbers(columns, note)
