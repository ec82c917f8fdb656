"""The wide layout: a row for each variable, with its labels and a column for each scenario."""

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note, listed, quoted
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.cells import is_amount
from robustbench.inputs.grids.grid import Grid
from robustbench.inputs.layouts.columns import (
    Wanted,
    check_names,
    is_distinct,
    label_columns,
    named,
    number_columns,
    refuse_words,
)
from robustbench.inputs.layouts.probabilities import read_probabilities, sums_to_one
from robustbench.inputs.layouts.totals import ends_in_totals, without_totals


def read_wide(grid: Grid, columns: list[int], wanted: Wanted, note: Note) -> Table:
    label_places = label_columns(grid, columns, wanted)
    numeric = _without_probabilities(grid, number_columns(grid, columns, label_places, note), note)
    check_names(grid, numeric, label_places)
    refuse_words(grid, numeric, ", or --layout long if it names scenarios")
    titles = tuple(grid.names[column] for column in label_places)
    own = named(grid, numeric, wanted.own_columns)
    costs = [column for column in numeric if column not in own]
    if not costs:
        raise InputError("no column of costs is left")
    if min(numeric) < max(label_places) and not all(map(headings.is_label, titles)):
        note(f"the labels are read from {listed(titles)}")

    labels, probabilities = grid.labels(label_places), None
    if (row := _probability_row(labels)) is not None:
        probabilities = read_probabilities(grid.only([row]), costs)[0]
        probabilities = np.r_[np.zeros(len(own)), probabilities]
        grid = grid.without(row)
        del labels[row]
    values = grid.numbers(costs, note)
    if own:  # They are read apart, as they have other units than the costs.
        values = np.hstack([grid.numbers(own, note), values])
    names = tuple(grid.names[column] for column in own + costs)
    table = Table("", titles, labels, names, values, grid.rows, probabilities=probabilities)
    _require_labels(table, grid, label_places)
    if wanted.noun in ("edges", "pairs"):
        _require_pairs(table, wanted.noun, note)
    return without_totals(table, len(own), note)


def _without_probabilities(grid: Grid, columns: list[int], note: Note) -> list[int]:
    found = [column for column in columns if headings.is_probability(grid.names[column])]
    for column in found:
        name = quoted(grid.names[column])
        if sums_to_one(grid, column):
            raise InputError(
                f"the column {name} sums to 1; give --layout transposed if each row is a scenario, "
                f"or else --ignore {name}"
            )
        note(f"column {name} is skipped: it holds probabilities")
    return [column for column in columns if column not in found]


def _probability_row(labels: list[tuple[object, ...]]) -> int | None:
    """Looked for near either end, which is where people put it."""
    for row in (0, 1, len(labels) - 1, len(labels) - 2) if len(labels) > 1 else ():
        filled = {cell for cell in labels[row] if cell != ""}
        if len(filled) == 1 and headings.is_probability(str(*filled)):
            return row
    return None


def _require_labels(table: Table, grid: Grid, places: list[int]) -> None:
    for row, label in enumerate(table.labels):
        if "" in label and not (row == len(table.labels) - 1 and ends_in_totals(table)):
            raise InputError(f"{grid.place(row, places[label.index('')])}: no label")


def _require_pairs(table: Table, noun: str, note: Note) -> None:
    """In a list of items, the first column of costs would pass for labels."""
    if len(table.labels) < 3 or headings.is_label(table.headings[1]):
        return
    first, second = ([str(label[side]) for label in table.labels] for side in (0, 1))
    if not all(map(is_amount, second)):
        return
    if any(map(is_amount, first)):
        if noun == "pairs" and is_distinct(first):
            note("the second column is read as labels; give --layout matrix if it holds costs")
        return
    if is_distinct(first) or not "".join(second).isdigit():
        raise InputError(
            f"{table.where(0)}, column 2: {quoted(second[0])} seems to be a cost, but this problem "
            "needs one row for each pair, which starts with two labels (head this column 'to' if "
            "it holds labels); for a matrix give --layout matrix, and for a list of items "
            "--problem selection or --oracle"
        )
    note(f"the column {quoted(table.headings[1])} is read as labels, not costs")
