"""The long layout: a row for each variable and scenario, with one cost."""

from collections.abc import Sequence

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table, numbered
from robustbench.core.text import Note, listed, quoted
from robustbench.core.variables import shown
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.grid import Grid
from robustbench.inputs.layouts.columns import (
    Wanted,
    is_distinct,
    label_columns,
    named,
    number_columns,
    wordy_columns,
)
from robustbench.inputs.layouts.probabilities import read_probabilities


def is_long(grid: Grid, columns: list[int], wanted: Wanted) -> bool:
    """If a column is headed `scenario`, or each label occurs once with each entry of a column."""
    plain = [k for k in _without_extras(grid, columns, wanted) if not _is_row_id(grid, k)]
    if len(plain) < wanted.label_columns + 2:
        return False
    titled = any(headings.is_scenario(grid.names[column]) for column in plain)
    if not titled and len(plain) > wanted.label_columns + 2:
        return False
    places, scenario = _keys(grid, plain, wanted)
    labels, scenarios = grid.labels(places), grid.texts(scenario)
    if titled:
        return not is_distinct(labels) or len(set(scenarios)) == 1
    counts = len(set(labels)), len(set(scenarios))
    complete = counts[0] * counts[1] == len(labels) == len(set(zip(labels, scenarios, strict=True)))
    return complete and min(counts) > 1


def read_long(grid: Grid, columns: list[int], wanted: Wanted, note: Note) -> Table:
    plain = _without_extras(grid, columns, wanted)
    places, scenario = _keys(grid, [k for k in plain if not _is_row_id(grid, k)], wanted)
    cost = number_columns(grid, plain, [*places, scenario], note)
    if len(cost) > 1:
        raise InputError(
            f"a long table has one column of costs, but there are "
            f"{listed([grid.names[k] for k in cost])}; --ignore the others"
        )
    for column in (*places, scenario):
        if "" in (cells := grid.texts(column)):
            raise InputError(f"{grid.place(cells.index(''), column)}: no label")
    labels, variable_of = numbered(grid.labels(places))
    names, scenario_of = numbered(str(name) for (name,) in grid.labels([scenario]))
    _require_one_of_each(grid, list(labels), variable_of, list(names), scenario_of)

    own = named(grid, columns, wanted.own_columns)
    values = np.empty((len(labels), len(own) + len(names)), order="F")
    values[variable_of, len(own) + scenario_of] = grid.numbers(cost, note)[:, 0]
    for index, column in enumerate(own):
        values[:, index] = _constant(grid, column, grid.numbers([column], note), variable_of)
    probabilities = None
    for column in (k for k in columns if headings.is_probability(grid.names[k])):
        given = _constant(grid, column, read_probabilities(grid, [column]), scenario_of)
        probabilities = np.r_[np.zeros(len(own)), given]
    return Table(
        "",
        tuple(grid.names[column] for column in places),
        list(labels),
        (*(grid.names[column] for column in own), *names),
        values,
        [grid.rows[row] for row in _firsts(variable_of).tolist()],
        probabilities=probabilities,
        quantity=grid.names[cost[0]],
    )


def _without_extras(grid: Grid, columns: list[int], wanted: Wanted) -> list[int]:
    own = named(grid, columns, wanted.own_columns)
    return [k for k in columns if k not in own and not headings.is_probability(grid.names[k])]


def _is_row_id(grid: Grid, column: int) -> bool:
    return headings.is_id(grid.names[column]) and is_distinct(grid.texts(column))


def _keys(grid: Grid, columns: list[int], wanted: Wanted) -> tuple[list[int], int]:
    """The label columns, and that of the scenarios: so headed, else of words, else the next."""
    titled = [column for column in columns if headings.is_scenario(grid.names[column])][:1]
    places = label_columns(grid, [column for column in columns if column not in titled], wanted)
    others = [column for column in columns if column not in places]
    return places, (titled or wordy_columns(grid, others) or others)[0]


def _firsts(groups: np.ndarray) -> np.ndarray:
    """The first row of each group."""
    return np.unique(groups, return_index=True)[1]


def _require_one_of_each(
    grid: Grid,
    labels: Sequence[object],
    variable_of: np.ndarray,
    names: Sequence[str],
    scenario_of: np.ndarray,
) -> None:
    def about(cell: int) -> str:
        variable, scenario = divmod(cell, len(names))
        return f"{shown(labels[variable])} in scenario {quoted(names[scenario])}"

    cell_of = variable_of.astype(np.int64) * len(names) + scenario_of
    cells, firsts = np.unique(cell_of, return_index=True)
    if len(cells) < len(cell_of):
        row = int(np.setdiff1d(np.arange(len(cell_of)), firsts)[0])
        raise InputError(f"row {grid.rows[row]} gives a second cost for {about(int(cell_of[row]))}")
    if len(cells) < len(labels) * len(names):
        missing = np.count_nonzero(cells == np.arange(len(cells)))
        raise InputError(
            f"no row gives the cost of {about(int(missing))}; "
            "add one, with inf if it cannot be used there"
        )


def _constant(grid: Grid, column: int, values: Floats, groups: np.ndarray) -> Floats:
    """One value for each group, whose rows must agree."""
    firsts = _firsts(groups)
    for row in np.flatnonzero(values[:, 0] != values[firsts[groups], 0])[:1].tolist():
        raise InputError(
            f"{grid.place(row, column)} ({quoted(grid.names[column])}): "
            f"it differs from that in row {grid.rows[firsts[groups[row]]]}"
        )
    return values[firsts, 0]
