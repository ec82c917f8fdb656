"""A table's row or column of probabilities."""

from dataclasses import replace

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.inputs.grids.grid import Grid

_ROUNDING = 0.02
"""By how much rounded shares, such as three times 33%, may miss their whole."""


def read_probabilities(grid: Grid, columns: list[int]) -> Floats:
    """As they are written. `with_checked_probabilities` makes shares of them."""
    if grid.decimal is None and any("," in row for row in grid.joined(columns)):
        grid = replace(grid, decimal=",")  # No probability has thousands.
    return grid.numbers(columns, lambda _: None)


def sums_to_one(grid: Grid, column: int) -> bool:
    try:
        return _whole(read_probabilities(grid, [column])) is not None
    except InputError:
        return False


def with_checked_probabilities(table: Table, note: Note) -> Table:
    if (given := table.probabilities) is None:
        return table
    if _whole(given) is None:
        raise table.error(
            "the probabilities must be at least 0 and sum to 1 or 100%, "
            f"but the least is {given.min():g} and the sum {given.sum():g}"
        )
    note("the probabilities are no costs; they weigh CVaR and the mean, but not the worst case")
    return replace(table, probabilities=given / given.sum())


def _whole(shares: Floats) -> float | None:
    wholes = (whole for whole in (1.0, 100.0) if abs(shares.sum() / whole - 1) <= _ROUNDING)
    return next(wholes, None) if np.all(shares >= 0) else None
