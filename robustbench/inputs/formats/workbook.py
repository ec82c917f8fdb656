"""The sheets of an .xlsx workbook, each as a grid."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from robustbench.core.errors import InputError
from robustbench.core.opening import Source
from robustbench.core.text import Note, listed, quoted
from robustbench.inputs.formats.header import split_header
from robustbench.inputs.formats.rows import TextRow, too_many_cells
from robustbench.inputs.grids.cells import SAMPLE_ROWS
from robustbench.inputs.grids.grid import CellGrid, text_of
from robustbench.inputs.limits import MAX_WORKBOOK_CELLS, check_bytes
from robustbench.inputs.request import Dialect

_CHUNK_BYTES = 2**22
_OVERLAP_BYTES = 2**16
_REFERENCE = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"')


def read_sheets(source: Source, dialect: Dialect, note: Note) -> dict[str, np.ndarray]:
    """The cells of the sheet that is named, or of all that are visible, not empty nor ignored."""
    with _blaming(source), source.open() as file:
        _check_size(source, file)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        names = _chosen(source, book, dialect, note)
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    cells = {name: np.array(rows, dtype=object) for name, rows in sheets.items() if rows}
    if not cells:
        raise InputError(f"{source}: there is no sheet with any content to read")
    return cells


def sheet_grid(cells: np.ndarray, label_columns: int, dialect: Dialect, note: Note) -> CellGrid:
    filled = (row for row in range(len(cells)) if any(map(text_of, cells[row])))
    numbers = [row + 1 for row in filled if row + 1 >= (dialect.header_row or 0)]
    margin = next((k for k in range(cells.shape[1]) if any(map(text_of, cells[:, k]))), 0)
    cells = cells[:, margin:]
    # The header is told from the first rows as it is in a text file. A matrix needs all its labels.
    first = [
        TextRow(n, "\n".join(map(text_of, cells[n - 1])).rstrip()) for n in numbers[:SAMPLE_ROWS]
    ]
    first += [TextRow(n, text_of(cells[n - 1, 0])) for n in numbers[SAMPLE_ROWS:]]
    header, rows = split_header(first, label_columns, dialect, note)
    body = cells[[row.number - 1 for row in rows]]
    for row, column in np.argwhere(body[:, header.width :] != "").tolist():
        if text_of(body[row, header.width + column]):
            raise too_many_cells(rows[row].number, margin + header.width + column)
    return CellGrid(
        names=header.names(),
        header=header.number,
        rows=[row.number for row in rows],
        margin=margin,
        decimal=dialect.decimal,
        body=body[:, : header.width],
    )


def _chosen(source: Source, book: Any, dialect: Dialect, note: Note) -> list[str]:
    if dialect.sheet is not None:
        found = [name for name in book.sheet_names if name.casefold() == dialect.sheet.casefold()]
        if not found:
            cause = f"there is no sheet {quoted(dialect.sheet)} among {listed(book.sheet_names)}"
            raise InputError(f"{source}: {cause}")
        return found
    hidden = [s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible]
    if hidden:
        note(f"hidden sheets are skipped: {listed(hidden)}")
    return [name for name in book.sheet_names if name not in hidden]


def _check_size(source: Source, file: IO[bytes]) -> None:
    """The reader would unpack anything, and fill all of a sheet up to its farthest cell."""
    archive = zipfile.ZipFile(file)
    check_bytes(source, sum(member.file_size for member in archive.infolist()))
    sheets = [name for name in archive.namelist() if re.search(r"worksheets/[^/]*\.xml$", name)]
    if (cells := sum(_span(archive.open(name)) for name in sheets)) > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"{source}: its sheets span {cells:,} cells, past the limit of {MAX_WORKBOOK_CELLS:,}; "
            "delete any stray cell far from the table, or save it as CSV"
        )


def _span(sheet: IO[bytes]) -> int:
    """The cells from A1 to the last row and column, going by the last cell of each row."""
    columns, height, text = {b"A"}, 0, b""
    while chunk := sheet.read(_CHUNK_BYTES):
        text = text[-_OVERLAP_BYTES:] + chunk
        for end in re.finditer(b"row>", text):
            if last := _REFERENCE.match(text, text.rfind(b' r="', 0, end.start())):
                columns.add(last[1])
                height = max(height, int(last[2]))
    return height * max(map(_number, columns))


def _number(letters: bytes) -> int:
    """Of a column: A is 1, and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


@contextmanager
def _blaming(source: Source) -> Iterator[None]:
    try:
        yield
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(
            f"{source}: damaged, protected by a password, or not an .xlsx workbook ({error})"
        ) from None
