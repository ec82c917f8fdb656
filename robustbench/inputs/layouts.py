"""From a grid with its roles to a `Table`. No role is guessed here."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table, Variables, numbered, shown
from robustbench.core.text import Note, quoted
from robustbench.core.validation import MAX_VALUES
from robustbench.inputs.cells import is_amount, is_summary, is_total, read_numbers
from robustbench.inputs.grid import CellGrid, Grid, text_of
from robustbench.inputs.limits import MAX_LINES
from robustbench.inputs.roles.columns import Line, Roles, Wanted, are_shares, is_distinct

# --------------------------------------------------------------------------------------------------
# What a spreadsheet has beside its costs: the scenarios' probabilities, and totals.


def with_checked_probabilities(table: Table, note: Note, partial: bool = False) -> Table:
    """If `partial`, the user chose some of the scenarios, whose probabilities may sum to less."""
    if (given := table.probabilities) is None:
        return table
    if not (are_shares(given) or (partial and given.min() >= 0 and 0 < given.sum() <= 100)):
        raise table.error(
            "the probabilities must be at least 0 and sum to 1 or 100%, "
            f"but the least is {given.min():g} and the sum {given.sum():g}"
        )
    note("the probabilities are no costs; they weigh CVaR and the mean, but not the worst case")
    return replace(table, probabilities=given / given.sum())


def _last_is_sum(values: Floats) -> bool:
    """Of the rows above it; a sheet may show each of them rounded."""
    return len(values) > 2 and all(
        np.isfinite(column).all()
        and abs(column[:-1].sum() - column[-1]) <= 1e-3 * np.abs(column[:-1]).sum()
        for column in values.T
    )


def _ends_in_totals(table: Table) -> bool:
    named = all(label == "" or is_total(str(label)) for label in table.labels[-1])
    return named and _last_is_sum(table.values)


def _without_totals(table: Table, own: int, note: Note) -> Table:
    """The first `own` columns are the problem's, and are not summed with the costs."""
    last, words = table.where(-1), list(map(str, table.labels[-1]))
    if _ends_in_totals(table):
        note(f"{last} is skipped: it holds the totals of the others")
        table = table.only(range(len(table.labels) - 1))
    elif any(map(is_total, words)):
        note(f"{last} is read as data: despite its label, it is not the sum of the others")
    elif any(map(is_summary, words)):
        note(f"{last} is read as data, although its label suggests a summary")
    elif len(table.labels) > 3 and table.values[-1].all() and _last_is_sum(table.values):
        note(f"{last} is read as data, although it equals the sum of the others")
    axis, name = "row" if table.transposed else "column", table.columns[-1]
    if is_total(name) and _last_is_sum(table.values.T[own:]):
        note(f"{axis} {quoted(name)} is skipped: it holds the totals of the others")
        table = table.without([name.casefold()])
    if name := next(filter(is_total, table.columns), ""):
        note(f"{axis} {quoted(name)} is read as data: it is not a last {axis} that sums the others")
    return table


# --------------------------------------------------------------------------------------------------
# The matrix layout: a row for each first label, a column for each second, a sheet per scenario.


_BLANK = {"", "-", "–", "—", "x", "X"}
"""What people write on a diagonal."""


def _read_matrices(sheets: Mapping[str, Roles], wanted: Wanted, note: Note) -> Table:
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
    ruled = {name.casefold() for name in wanted.for_rules(sheets)}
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


# --------------------------------------------------------------------------------------------------
# Reading the labels and numbers from where the roles say that they are.


def read_roles(sheets: Mapping[str, Roles], wanted: Wanted, note: Note) -> Table:
    """Only matrices come as several sheets."""
    if (roles := next(iter(sheets.values()))).layout == "matrix":
        return _read_matrices(sheets, wanted, note)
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
        _require_labels(roles, roles.labels, len(grid.rows) - _ends_in_totals(table))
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
    return table if plain else _without_totals(table, len(roles.own), note)


def _names(roles: Roles) -> list[str]:
    """Of each row's scenario."""
    return [str(name if len(name) > 1 else name[0]) for name in roles.grid.labels(roles.scenario)]


def _require_labels(roles: Roles, columns: Sequence[int], rows: int) -> None:
    for column in columns:
        if "" in (cells := roles.grid.texts(column))[:rows]:
            raise InputError(f"{roles.grid.place(cells.index(''), column)}: no label")


def _amounts(line: Line) -> np.ndarray:
    """A rule's numbers, with None for an empty cell; or its words, if most cells hold those."""
    cells = line.grid.cells(line.columns)
    rows = [[cell.strip() for cell in row.split("\n")] for row in cells.rows]
    filled = [cell for row in rows for cell in row if cell]
    if 2 * sum(map(is_amount, filled)) < len(filled):
        return np.array(rows, dtype=object).ravel()
    cells = replace(cells, rows=["\n".join(cell or "0" for cell in row) for row in rows])
    numbers = read_numbers(cells, line.grid.decimal, line.grid.separator, lambda _: None).ravel()
    if len(filled) == len(numbers):
        return numbers
    # Where the numbers stand for groups, an empty cell is not group 0.
    is_empty = [not cell for row in rows for cell in row]
    return np.where(is_empty, np.array(None), numbers)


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
