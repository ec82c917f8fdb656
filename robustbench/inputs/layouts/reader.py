"""Reading the labels and numbers from where the roles say that they are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.table import Table, numbered
from robustbench.core.text import Note, quoted
from robustbench.core.variables import shown
from robustbench.inputs.grids.cells import is_amount
from robustbench.inputs.grids.numbers import read_numbers
from robustbench.inputs.layouts.margins import ends_in_totals, without_totals
from robustbench.inputs.layouts.matrix import read_matrices
from robustbench.inputs.roles.record import Line, Roles, Wanted


def read_roles(sheets: Mapping[str, Roles], wanted: Wanted, note: Note) -> Table:
    """Only matrices come as several sheets."""
    if (roles := next(iter(sheets.values()))).layout == "matrix":
        return read_matrices(sheets, wanted, note)
    grid, variable_of, scenario_of = roles.grid, None, None
    if roles.layout == "long":
        table, variable_of, scenario_of = _long(roles, note)
    elif roles.layout == "transposed":
        names = tuple(name or f"row {n}" for name, n in zip(_names(roles), grid.rows, strict=True))
        values, places = grid.numbers(roles.costs, note), [grid.margin + k + 1 for k in roles.costs]
        table = Table("", roles.headings, list(roles.headed), names, values.T, places)
        table = replace(table, transposed=True, positional=roles.positional)
    else:
        names, labels = tuple(grid.names[k] for k in roles.costs), grid.labels(roles.labels)
        table = Table("", roles.headings, labels, names, grid.numbers(roles.costs, note), grid.rows)
        _require_labels(roles, roles.labels, len(grid.rows) - ends_in_totals(table))
    if line := roles.probabilities:
        table = replace(table, probabilities=_agreed(line, line.shares(), scenario_of))
    amounts = {n: _agreed(line, _amounts(line), variable_of) for n, line in roles.rules.items()}
    if roles.key is not None:
        keys = np.array(grid.texts(roles.key), dtype=object)
        keys = _agreed(Line(grid, [roles.key]), keys, variable_of)
        table = replace(table, ids=keys, id_heading=grid.names[roles.key] or "id")
    table = replace(table, attributes=amounts)
    # The problem's own numbers are read apart, as they have other units than the costs.
    for name, line in roles.own.items():
        own = _agreed(line, line.grid.own_numbers(line.columns, note).ravel(), variable_of)
        table = table.with_first_column(name, own)
    plain = roles.layout == "long" or roles.positional
    return table if plain else without_totals(table, len(roles.own), note)


def _names(roles: Roles) -> list[str]:
    """Of each row's scenario."""
    return [str(name if len(name) > 1 else name[0]) for name in roles.grid.labels(roles.scenario)]


def _require_labels(roles: Roles, columns: Sequence[int], rows: int) -> None:
    for column in columns:
        if "" in (cells := roles.grid.texts(column))[:rows]:
            raise InputError(f"{roles.grid.place(cells.index(''), column)}: no label")


def _amounts(line: Line) -> np.ndarray:
    """A rule's numbers, with 0 for an empty cell; or its words, if that is what most cells hold."""
    cells = line.grid.cells(line.columns)
    rows = [[cell.strip() for cell in row.split("\n")] for row in cells.rows]
    filled = [cell for row in rows for cell in row if cell]
    if 2 * sum(map(is_amount, filled)) < len(filled):
        return np.array(rows, dtype=object).ravel()
    cells = replace(cells, rows=["\n".join(cell or "0" for cell in row) for row in rows])
    return read_numbers(cells, line.grid.decimal, line.grid.separator, lambda _: None).ravel()


def _long(roles: Roles, note: Note) -> tuple[Table, np.ndarray, np.ndarray]:
    """The table, and for each row of the grid its variable and its scenario."""
    grid = roles.grid
    _require_labels(roles, [*roles.labels, *roles.scenario], len(grid.rows))
    variables, variable_of = numbered(grid.labels(roles.labels))
    scenarios, scenario_of = numbered(_names(roles))
    labels, names = list(variables), tuple(scenarios)

    def about(cell: int) -> str:
        variable, scenario = divmod(cell, len(names))
        return f"{shown(labels[variable])} in scenario {quoted(names[scenario])}"

    cell_of = variable_of.astype(np.int64) * len(names) + scenario_of
    cells, firsts = np.unique(cell_of, return_index=True)
    if len(cells) < len(cell_of):
        row = int(np.setdiff1d(np.arange(len(cell_of)), firsts)[0])
        raise InputError(f"row {grid.rows[row]} gives a second cost for {about(int(cell_of[row]))}")
    if len(cells) < len(labels) * len(names):
        missing = int(np.count_nonzero(cells == np.arange(len(cells))))
        raise InputError(
            f"no row gives the cost of {about(missing)}; add one, with inf if it cannot be used "
            f"there{'' if grid.from_python else ', or choose the complete scenarios with --only'}"
        )
    values = np.empty((len(labels), len(names)), order="F")
    values[variable_of, scenario_of] = grid.numbers(roles.costs, note)[:, 0]
    rows = [grid.rows[row] for row in _firsts(variable_of).tolist()]
    table = Table("", roles.headings, labels, names, values, rows)
    return replace(table, quantity=grid.names[roles.costs[0]]), variable_of, scenario_of


def _firsts(groups: np.ndarray) -> np.ndarray:
    """The first row of each group."""
    return np.unique(groups, return_index=True)[1]


def _agreed(line: Line, values: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """A long table repeats a value in all rows of its group, and these must agree."""
    if groups is None:
        return values
    (grid, (column,)), firsts = line, _firsts(groups)
    if (differs := values != values[firsts[groups]]).any():
        row = int(differs.argmax())
        raise InputError(
            f"{grid.place(row, column)} ({quoted(grid.names[column])}): "
            f"it differs from that in row {grid.rows[firsts[groups[row]]]}"
        )
    return values[firsts]
