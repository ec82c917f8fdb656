"""From a grid to a table: telling the layout, and the rows that are no data."""

from collections.abc import Callable

from robustbench.core.table import Table
from robustbench.core.text import Note, listed
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.cells import is_amount
from robustbench.inputs.grids.grid import Grid
from robustbench.inputs.layouts.columns import Wanted, used_columns, wordy_columns
from robustbench.inputs.layouts.long import is_long, read_long
from robustbench.inputs.layouts.matrix import is_matrix, matrix_columns, read_matrices
from robustbench.inputs.layouts.transposed import is_transposed, read_transposed
from robustbench.inputs.layouts.wide import read_wide
from robustbench.inputs.request import Dialect

_READERS: dict[str, Callable[[Grid, list[int], Wanted, Note], Table]] = {
    "wide": read_wide,
    "long": read_long,
    "transposed": read_transposed,
    "matrix": lambda grid, columns, wanted, note: read_matrices(
        {"cost": (grid, columns)}, wanted, note
    ),
}
LAYOUTS = tuple(_READERS)
_TOLD = {
    "long": "each row is read as one cost in one scenario",
    "transposed": "each row is read as a scenario",
    "matrix": "the table is read as a matrix, with a cost for each row and column",
}


def read_grid(grid: Grid, wanted: Wanted, dialect: Dialect, note: Note) -> Table:
    layout = dialect.layout
    # The first column of a matrix may look like the row numbers that pandas writes.
    if layout == "matrix" or (not layout and is_matrix(grid, dialect.ignore, wanted)):
        columns, found = matrix_columns(grid, dialect.ignore), "matrix"
    else:
        grid = _without_units(grid, note)
        columns = used_columns(grid, dialect.ignore, wanted, note)
        found = layout or _layout_of(grid, columns, wanted)
    if not layout and found in _TOLD:
        note(_TOLD[found] + ("" if grid.from_python else "; --layout wide says otherwise"))
    return _READERS[found](grid, columns, wanted, note)


def _layout_of(grid: Grid, columns: list[int], wanted: Wanted) -> str:
    if len(columns) < 2:
        return "wide"
    if is_transposed(grid, columns):
        return "transposed"
    return "long" if is_long(grid, columns, wanted) else "wide"


def _without_units(grid: Grid, note: Note) -> Grid:
    """A first row of words is one of units if it has no labels."""
    cells = grid.row_texts(0)
    if len(grid.rows) < 2 or any(map(is_amount, cells)):
        return grid
    labels = wordy_columns(grid, range(len(cells)), first_row=1) or [0]
    if not all(headings.is_unit(cells[column]) for column in labels):
        return grid
    units = dict.fromkeys(
        cell for k, cell in enumerate(cells) if cell.strip("-") and k not in labels
    )
    caution = ", and nothing is converted" * (len(units) > 1)
    note(f"row {grid.rows[0]} is skipped: it holds units ({listed(list(units))}){caution}")
    return grid.without(0)
