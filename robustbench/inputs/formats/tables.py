"""Telling a file's format, and reading the table in it."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from robustbench.core import files
from robustbench.core.errors import InputError
from robustbench.core.files import Source
from robustbench.core.table import Table
from robustbench.core.text import Note, listed, quoted
from robustbench.inputs import limits
from robustbench.inputs.cells import place
from robustbench.inputs.formats.delimited import text_grid, tntp_grid
from robustbench.inputs.grid import Grid, parquet_grid
from robustbench.inputs.layouts import read_roles, with_checked_probabilities
from robustbench.inputs.request import Dialect
from robustbench.inputs.roles.columns import (
    Roles,
    Wanted,
    matches,
    require_rule_columns,
    stated_scenarios,
)
from robustbench.inputs.roles.decide import decide

if TYPE_CHECKING:
    from robustbench.inputs.formats.workbook import Sheet


# --------------------------------------------------------------------------------------------------
# A file's format, which is told by its content rather than its name.


Format = Literal["text", "workbook", "parquet", "arrays", "instance", "tsplib", "tntp"]

_SIGNATURES: dict[bytes, Format] = {b"\x93NUMPY": "arrays", b"PAR1": "parquet"}
_SUFFIXES: dict[str, Format] = {
    **{".npy": "arrays", ".npz": "arrays", ".json": "instance", ".tsp": "tsplib"},
    **{".xlsx": "workbook", ".xlsm": "workbook", ".parquet": "parquet", ".atsp": "tsplib"},
}
"""A damaged file has no telling content, but its name says whose complaint will help."""
_TSPLIB = re.compile(r"^\s*EDGE_WEIGHT_TYPE\s*:", re.MULTILINE)


def open_source(path: Path) -> Source:
    return files.open_source(path, limits.MAX_BYTES)


def format_of(source: Source) -> Format:
    head, suffix = source.read(8), source.unpacked_name.suffix.lower()
    if suffix in (".xls", ".xlsb", ".ods"):
        raise InputError(f"{source}: this format is not read; save the sheet as .xlsx or CSV")
    for signature, known in _SIGNATURES.items():
        if head.startswith(signature):
            return known
    if head.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile), source.open() as file:
            names = zipfile.ZipFile(file).namelist()
            if any(name.startswith("xl/") for name in names):
                return "workbook"
            if all(name.endswith(".npy") for name in names):
                return "arrays"
    text = source.first_text()
    if re.match(r'\s*\{\s*"', text):
        return "instance"
    if re.match(r"\s*<(NUMBER OF|FIRST THRU)", text):
        return "tntp"
    return "tsplib" if _TSPLIB.search(text) else _SUFFIXES.get(suffix, "text")


# --------------------------------------------------------------------------------------------------
# A table from a text file, a workbook or a Parquet file.


def read_table(source: Source, wanted: Wanted, dialect: Dialect, note: Note) -> Table:
    def note_here(message: str) -> None:
        note(f"{source}: {message}")

    with _naming(f"{source}: "):
        read = _workbook_roles if format_of(source) == "workbook" else _file_roles
        sheets = read(source, wanted, dialect, note_here)
        roles = next(iter(sheets.values()))
        table = read_roles(sheets, wanted, note_here)
    table = replace(table, source=str(source), reading=roles.reading(wanted))
    return with_checked_probabilities(table, note_here, partial=bool(dialect.only))


def _file_roles(source: Source, wanted: Wanted, dialect: Dialect, note: Note) -> dict[str, Roles]:
    if dialect.strict and dialect.sheet is not None:
        raise InputError("--sheet goes with a workbook, which this is not")
    match format_of(source):
        case "parquet":
            grid: Grid = replace(parquet_grid(source), decimal=dialect.decimal)
        case "tntp":
            grid, dialect = tntp_grid(source, dialect, note)
        case "text":
            grid = text_grid(source, wanted.label_columns, dialect, note)
        case _:
            raise InputError("a table is needed here: text, a workbook or Parquet")
    _require_known(dialect, grid.names)  # A mistyped name may be why the next step would fail.
    return {"cost": decide(grid, wanted, dialect, note)}


def _workbook_roles(
    source: Source, wanted: Wanted, dialect: Dialect, note: Note
) -> dict[str, Roles]:
    """Of the first sheet, or of all if that is a matrix."""
    from robustbench.inputs.formats.workbook import read_sheets

    every = read_sheets(source, dialect, note)
    ignored = {name.casefold() for name in dialect.ignore}
    first, *others = [name for name in every if name.casefold() not in ignored] or every

    def roles_of(name: str, dialect: Dialect) -> Roles:
        advice = "; choose a sheet with --sheet, or --ignore this one" if others else ""
        with _naming(f"sheet {quoted(name)}: " if len(every) > 1 else "", advice):
            return _sheet_roles(every[name], wanted, dialect, note)

    roles = roles_of(first, dialect)
    _require_known(dialect, [*every, *roles.grid.names])
    if roles.layout != "matrix":
        if others:
            note(f"the sheet {quoted(first)} is read; --sheet can choose {listed(others)}")
        return {first: roles}
    if others:
        note("each sheet is read as one scenario's matrix")
    require_rule_columns(wanted, dialect, [first, *others], "sheet")
    ruled = wanted.for_rules([first, *others])
    rules = [n for n in (first, *others) if matches(n, ruled, as_patterns=False)]
    names = [name for name in (first, *others) if name not in rules]
    as_matrix = replace(dialect, layout="matrix")
    kept = (stated_scenarios(names, dialect, note) or names) + rules
    return {name: roles if name == first else roles_of(name, as_matrix) for name in kept}


def _sheet_roles(sheet: "Sheet", wanted: Wanted, dialect: Dialect, note: Note) -> Roles:
    """A cell without a value does no harm in a column that is not read."""
    from robustbench.inputs.formats.workbook import sheet_grid

    try:
        grid = sheet_grid(sheet, wanted.label_columns, dialect, note)
        roles = decide(grid, wanted, dialect, note)
    except InputError:
        sheet.refuse_faults(range(sheet.cells.shape[1]))
        raise
    sheet.refuse_faults({grid.margin + k for k in roles.used_columns()}, grid.header - 1)
    rows, costs = set(roles.grid.rows), set(roles.costs)
    for row, column in sheet.merged:
        if row + 1 in rows and column - grid.margin in costs:
            raise InputError(f"{place(row + 1, column)}: this cost is merged with the one above it")
    return roles


def _require_known(dialect: Dialect, names: list[str]) -> None:
    folded = {name.casefold() for name in names}
    for name in dialect.ignore:
        if dialect.strict and name.strip().casefold() not in folded:
            nearest = listed(names, near=name)
            raise InputError(f"--ignore: there is no column {quoted(name)} among {nearest}")


@contextmanager
def _naming(start: str, end: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cause = str(error).removeprefix(start)
        # After a list of options to paste, further words would seem to be part of the last.
        raise InputError(start + cause if "\n" in cause else start + cause + end) from None
