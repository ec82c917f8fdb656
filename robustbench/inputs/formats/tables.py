"""A table from a text file, a workbook or a Parquet file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from robustbench.core.errors import InputError
from robustbench.core.opening import Source
from robustbench.core.table import Table
from robustbench.core.text import Note, listed, quoted
from robustbench.inputs.formats.delimited import text_grid
from robustbench.inputs.formats.sources import format_of
from robustbench.inputs.grids.grid import Grid
from robustbench.inputs.layouts.choice import read_grid
from robustbench.inputs.layouts.columns import Wanted
from robustbench.inputs.layouts.matrix import is_matrix, matrix_columns, read_matrices
from robustbench.inputs.layouts.probabilities import with_checked_probabilities
from robustbench.inputs.request import Dialect


def read_table(
    source: Source, wanted: Wanted, dialect: Dialect, note: Note, strict: bool = True
) -> Table:
    """If `strict`, the options were given for this very file, and must all find their use."""

    def note_here(message: str) -> None:
        note(f"{source}: {message}")

    with _naming(source):
        if format_of(source) == "workbook":
            table, names = _from_workbook(source, wanted, dialect, note_here)
        else:
            if strict and dialect.sheet is not None:
                raise InputError("--sheet goes with a workbook, which this is not")
            grid = _grid(source, wanted, dialect, note_here)
            if strict:  # Before the table is read, since a mistyped name may be why that fails.
                _require_known(dialect.ignore, grid.names)
            table, names = read_grid(grid, wanted, dialect, note_here), grid.names
        if strict:
            _require_known(dialect.ignore, names)
    return with_checked_probabilities(replace(table, source=str(source)), note_here)


def _grid(source: Source, wanted: Wanted, dialect: Dialect, note: Note) -> Grid:
    if format_of(source) == "parquet":
        from robustbench.inputs.formats.parquet import parquet_grid

        return replace(parquet_grid(source), decimal=dialect.decimal)
    if format_of(source) != "text":
        raise InputError("a table is needed here: text, a workbook or Parquet")
    return text_grid(source, wanted.label_columns, dialect, note)


def _from_workbook(
    source: Source, wanted: Wanted, dialect: Dialect, note: Note
) -> tuple[Table, list[str]]:
    """The first sheet, or all if that is a matrix. Also the names that --ignore may use."""
    from robustbench.inputs.formats.workbook import read_sheets, sheet_grid

    every = read_sheets(source, dialect, note)
    ignored = {name.casefold() for name in dialect.ignore}
    first, *others = [name for name in every if name.casefold() not in ignored] or every

    def grid_of(name: str) -> Grid:
        advice = "; choose a sheet with --sheet, or --ignore this one"
        try:
            return sheet_grid(every[name], wanted.label_columns, dialect, note)
        except InputError as error:
            raise InputError(f"sheet {quoted(name)}: {error}{advice * bool(others)}") from None

    grid = grid_of(first)
    layout, names = dialect.layout, [*every, *grid.names]
    if layout == "matrix" or (not layout and is_matrix(grid, dialect.ignore, wanted)):
        note("each sheet is read as one scenario's matrix" if others else "it is read as a matrix")
        grids = {first: grid} | {name: grid_of(name) for name in others}
        sheets = {name: (g, matrix_columns(g, dialect.ignore)) for name, g in grids.items()}
        return read_matrices(sheets, wanted, note), names
    if others:
        note(f"the sheet {quoted(first)} is read; --sheet can choose {listed(others)}")
    return read_grid(grid, wanted, dialect, note), names


def _require_known(ignore: tuple[str, ...], names: list[str]) -> None:
    folded = {name.casefold() for name in names}
    for name in ignore:
        if name.strip().casefold() not in folded:
            raise InputError(f"--ignore: there is no column {quoted(name)} among {listed(names)}")


@contextmanager
def _naming(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        named = str(error).startswith(f"{source}: ")
        raise error if named else InputError(f"{source}: {error}") from None
