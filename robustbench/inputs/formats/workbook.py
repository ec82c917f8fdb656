"""The sheets of an .xlsx workbook, each as a grid.

Its reader hands over an error or a formula without a value as an empty cell, and does not say what
is hidden. So these are looked up in the sheet's XML.
"""

import re
import zipfile
import zlib
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from robustbench.core.errors import InputError
from robustbench.core.files import Source
from robustbench.core.text import Note, listed, quoted
from robustbench.inputs.cells import SAMPLE_ROWS, place
from robustbench.inputs.formats.delimited import TextRow, split_header, too_many_cells
from robustbench.inputs.grid import CellGrid, text_of
from robustbench.inputs.limits import MAX_WORKBOOK_CELLS, check_bytes
from robustbench.inputs.request import Dialect

_REFERENCE = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"')
_ERROR = re.compile(rb't="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>([^<]*)')
_FORMULA = rb"(?:</f>|<f [^>]*/>)"
_UNCALCULATED = (
    "holds a formula that was never calculated; recalculate and save it in a spreadsheet"
)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows and columns count from 0, at the cell A1."""

    cells: np.ndarray
    faults: dict[tuple[int, int], str]
    """Why a cell has no value."""
    merged: list[tuple[int, int]]
    """The cells that were filled from the one above, with which they are merged."""
    hidden: list[str]
    """What to tell the user about hidden rows and columns."""

    def refuse_faults(self, columns: Container[int], first_row: int = 0) -> None:
        for (row, column), cause in sorted(self.faults.items()):
            if column in columns and row >= first_row:
                raise InputError(f"{place(row + 1, column)}: the cell {cause}")


def read_sheets(source: Source, dialect: Dialect, note: Note) -> dict[str, Sheet]:
    """The sheet that is named, or all that are visible and not empty."""
    with _blaming(source), source.open() as file:
        archive = zipfile.ZipFile(file)
        check_bytes(source, sum(member.file_size for member in archive.infolist()))
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        span, found = 0, {}
        for name, xml in _worksheets(archive):
            span += _span(xml)
            merges = b"mergeCell" in xml[xml.rfind(b"</sheetData>") :]
            found[name] = _faults(xml, bool(stale)), _hidden(xml), merges
        # The reader would fill all of a sheet up to its farthest cell.
        if span > MAX_WORKBOOK_CELLS:
            raise InputError(
                f"its sheets span {span:,} cells, past the limit of {MAX_WORKBOOK_CELLS:,}; "
                "delete any stray cell far from the table, or save it as CSV"
            )
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        names = [name for name in _chosen(book, dialect, note) if name in found]
        sheets = {name: _sheet(book.get_sheet_by_name(name), *found[name]) for name in names}
    if len(empty := [name for name in sheets if not sheets[name].cells.size]) == len(sheets):
        raise InputError("there is no sheet with any content to read")
    if empty:
        note(f"empty sheets are skipped: {listed(empty)}")
    return {name: sheet for name, sheet in sheets.items() if name not in empty}


def sheet_grid(sheet: Sheet, label_columns: int, dialect: Dialect, note: Note) -> CellGrid:
    for message in sheet.hidden:
        note(message)
    cells = sheet.cells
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


def _sheet(read: Any, faults: dict[tuple[int, int], str], hidden: list[str], merges: bool) -> Sheet:
    cells = np.array(read.to_python(skip_empty_area=False) or np.empty((0, 0)), dtype=object)
    if faults:
        missing = np.maximum(np.max(list(faults), axis=0) + 1 - cells.shape, 0)
        cells = np.pad(cells, [(0, count) for count in missing], constant_values="")
        cells[tuple(np.transpose(list(faults)))] = "?"  # An empty column would be skipped.
    merged = []
    ranges = read.merged_cell_ranges if merges else []
    for (top, left), (bottom, _) in ranges:
        for row in range(top + 1, min(bottom + 1, len(cells))):
            if left < cells.shape[1] and any(map(text_of, cells[row])):
                cells[row, left] = cells[top, left]
                merged.append((row, left))
    return Sheet(cells, faults, merged, hidden)


def _chosen(book: Any, dialect: Dialect, note: Note) -> list[str]:
    if dialect.sheet is not None:
        found = [name for name in book.sheet_names if name.casefold() == dialect.sheet.casefold()]
        if not found:
            raise InputError(
                f"there is no sheet {quoted(dialect.sheet)} among {listed(book.sheet_names)}"
            )
        return found
    hidden = [s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible]
    if hidden:
        note(f"hidden sheets are skipped: {listed(hidden)}")
    return [name for name in book.sheet_names if name not in hidden]


def _worksheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    """Each sheet's name and its XML, without the prefix that some programs put on every tag."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    members = {name.casefold(): name for name in archive.namelist()}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = "".join(targets[link] for key, link in sheet.items() if key.endswith("}id"))
        xml = archive.read(members["xl/" + re.sub("^/?xl/|^/", "", target.casefold())])
        if prefix := re.search(rb"<(\w+:)worksheet", xml[:1000]):
            xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
        yield sheet.get("name", ""), xml


def _faults(xml: bytes, stale: bool) -> dict[tuple[int, int], str]:
    """`stale` says that the workbook asks to be calculated when it is opened."""
    errors = _ERROR.finditer(xml) if b't="e"' in xml else ()
    causes = {m.start(): f"holds the error {quoted(m[1].decode(errors='replace'))}" for m in errors}
    if b"</f>" in xml:
        # A library that cannot calculate stores no value, or 0 for every formula.
        zeros = stale and not re.search(_FORMULA + rb"<v>(?!0?<)", xml)
        value = rb"(?:<v ?/>|<v>0?</v>)?" if zeros else rb"(?:<v ?/>|<v></v>)?"
        for match in re.finditer(_FORMULA + value + b"</c>", xml):
            tag = xml[xml.rfind(b"<c", 0, match.start()) : match.start()]
            if b't="str"' not in tag:  # The value of such a formula is an empty text.
                causes[match.start()] = _UNCALCULATED
    faults = {}
    for position, cause in causes.items():
        start = xml.rfind(b"<c", 0, position)
        if not (cell := _REFERENCE.search(xml, start, xml.find(b">", start))):
            raise InputError(f"a cell {cause}")
        faults[int(cell[2]) - 1, _number(cell[1]) - 1] = cause
    return faults


def _hidden(xml: bytes) -> list[str]:
    if b"hidden=" not in xml:  # This test is far quicker than the search.
        return []
    notes = []
    for noun, tag in (("rows", b"<row "), ("columns", b"<col ")):
        spans = []
        for found in re.findall(tag + rb'[^>]*hidden="(?:1|true)"[^>]*>', xml):
            numbers = set(map(int, re.findall(rb' (?:r|min|max)="(\d{1,9})"', found)))
            spans.append(" to ".join(map(str, sorted(numbers))))
        if spans:
            notes.append(f"hidden {noun} are read like the others: {listed(spans, quote=str)}")
    return notes


def _span(xml: bytes) -> int:
    """The cells from A1 to the last row and column, going by the last cell of each row."""
    columns, height, start = {b"A"}, 0, 0
    while (end := xml.find(b"</row>", start + 1)) >= 0:
        if last := _REFERENCE.match(xml, max(xml.rfind(b' r="', start, end), start)):
            columns.add(last[1])
            height = max(height, int(last[2]))
        start = end
    return height * max(map(_number, columns))


def _number(letters: bytes) -> int:
    """Of a column: A is 1, and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))


@contextmanager
def _blaming(source: Source) -> Iterator[None]:
    unpacking = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)
    try:
        yield
    except (CalamineError, KeyError, ElementTree.ParseError, *unpacking) as error:
        raise InputError(
            f"{source}: damaged, protected by a password, or not an .xlsx workbook ({error})"
        ) from None
