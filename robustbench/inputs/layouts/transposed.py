"""The transposed layout: a row for each scenario, and a column for each variable."""

from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note, quoted
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.cells import is_amount
from robustbench.inputs.grids.grid import Grid
from robustbench.inputs.layouts.columns import (
    Wanted,
    is_distinct,
    number_columns,
    refuse_words,
    wordy_columns,
)
from robustbench.inputs.layouts.probabilities import read_probabilities
from robustbench.inputs.layouts.totals import without_totals

_JOINERS = ("->", "→", "–", " - ", " to ", "|", "/", ",", "-", ":", "_", " ")
"""What may stand between the two ends in a heading. The first that fits all headings is taken."""


def is_transposed(grid: Grid, columns: list[int]) -> bool:
    """If a column headed `scenario` names each row, or `from` and `to` head the first two rows."""
    if headings.named_ends({0: grid.names[columns[0]], 1: grid.texts(columns[0])[0]}):
        return True
    titled = [column for column in columns if headings.is_scenario(grid.names[column])]
    if not titled or not is_distinct(grid.texts(titled[0])):
        return False
    return titled[0] == columns[0] or wordy_columns(grid, columns) == titled[:1]


def read_transposed(grid: Grid, columns: list[int], wanted: Wanted, note: Note) -> Table:
    titled = [column for column in columns if headings.is_scenario(grid.names[column])]
    title = (titled or columns)[0]
    weighing = [column for column in columns if headings.is_probability(grid.names[column])]
    costs = number_columns(grid, [k for k in columns if k not in weighing], [title], note)
    titles, labels, grid = _labels(grid, title, costs, wanted.label_columns)
    refuse_words(grid, costs)
    names = [str(name) for (name,) in grid.labels([title])]
    own = [row for row, name in enumerate(names) if name.casefold() in wanted.own_columns]
    others = [row for row in range(len(names)) if row not in own]
    if not others:
        raise InputError("no row of costs is left")
    scenarios = grid.only(others) if own else grid
    values, probabilities = scenarios.numbers(costs, note), None
    if own:
        values = np.vstack([grid.only(own).numbers(costs, note), values])
    if weighing:
        given = read_probabilities(scenarios, weighing[:1])[:, 0]
        probabilities = np.r_[np.zeros(len(own)), given]
    table = Table(
        "",
        titles,
        labels,
        tuple(names[row] or f"row {grid.rows[row]}" for row in own + others),
        values.T,
        [grid.margin + column + 1 for column in costs],
        probabilities=probabilities,
        transposed=True,
    )
    return without_totals(table, len(own), note)


def _labels(
    grid: Grid, title: int, columns: list[int], count: int
) -> tuple[tuple[str, ...], list[tuple[Any, ...]], Grid]:
    """The headings and labels of the variables, and the grid without the rows that held labels."""
    names = grid.column_labels()
    rows = [[names[column] for column in columns]]
    titles = [grid.names[title]]
    while len(rows) < count and len(grid.rows) > 1:
        cells = grid.row_texts(0)
        if not headings.is_second_end(cells[title]) and any(is_amount(cells[k]) for k in columns):
            break
        raw = grid.row(0)
        rows.append([grid.label(raw[column]) for column in columns])
        titles.append(cells[title])
        grid = grid.without(0)
    for row in rows:
        if "" in row:
            raise InputError(f"column {grid.margin + columns[row.index('')] + 1} has no label")
    if len(rows) == count:
        return tuple(titles) if count > 1 else ("item",), list(zip(*rows, strict=True)), grid
    if count == 2 and (pairs := _split_pairs([grid.names[column] for column in columns])):
        return ("from", "to"), pairs, grid
    raise InputError(
        f"{grid.place(None, columns[0])}: {quoted(grid.names[columns[0]])} must name {count} "
        "labels, as A-B does, or the next row must hold the second; for a list of items give "
        "--problem selection or --oracle"
    )


def _split_pairs(names: list[str]) -> list[tuple[str, ...]]:
    for joiner in _JOINERS:
        pairs = [
            tuple(end.strip(" '\"") for end in name.strip("()").split(joiner)) for name in names
        ]
        if all(len(pair) == 2 and all(pair) for pair in pairs):
            return pairs
    return []
