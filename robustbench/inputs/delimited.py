"""A table as people save it: a header, then rows of labels followed by numbers."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TypeVar

from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note, quoted
from robustbench.inputs.columns import column_order, rearranged
from robustbench.inputs.header import check_names, find_header
from robustbench.inputs.limits import MAX_LINES, MAX_VALUES, check_file
from robustbench.inputs.numbers import Cells, decimal_mark, parse_numbers
from robustbench.inputs.request import Dialect
from robustbench.inputs.rows import (
    SAMPLE_ROWS,
    TextRow,
    find_separator,
    place,
    split_rows,
)
from robustbench.inputs.totals import ends_in_totals, without_totals
from robustbench.instances.text import read_text

_STREAMED_BYTES = 2**20
Item = TypeVar("Item")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def read_table(path: Path, label_columns: int, dialect: Dialect, note: Note) -> Table:
    check_file(path)
    lines = _lines(path, dialect.encoding)

    def note_here(message: str) -> None:
        note(f"{path}: {message}")

    try:
        return without_totals(_parse(path, lines, label_columns, dialect, note_here), note_here)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _lines(path: Path, encoding: str | None) -> list[str]:
    large = encoding is None and path.stat().st_size > _STREAMED_BYTES
    lines = (large and _utf8_lines(path)) or read_text(path, encoding).split("\n", MAX_LINES)
    if len(lines) > MAX_LINES and lines[-1]:
        raise InputError(f"{path}: the file has more than the limit of {MAX_LINES:,} rows")
    return lines


def _utf8_lines(path: Path) -> list[str] | None:
    """Without holding the file as bytes and as text too. None if it is not plain UTF-8."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            lines = [line.rstrip("\n\x1a") for line in islice(file, MAX_LINES)]
            lines.append("".join(islice(file, 1)))
    except (UnicodeDecodeError, OSError):
        return None
    return None if any("\0" in line for line in lines) else lines


def _parse(path: Path, lines: list[str], count: int, dialect: Dialect, note: Note) -> Table:
    separator = dialect.separator
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        separator, lines[0] = separator or declared[1], ""
    separator = separator or find_separator(lines, count)
    rows = list(split_rows(_drained(lines), separator))
    rows, margin = _without_margin(rows)
    header, rows = _split_header(rows, count, dialect.header_row, note)
    order = column_order(header, rows, count, margin, note)
    if order != list(range(header.width)):
        too_long = [row for row in rows if row.width > header.width]
        _require_width(too_long, list(range(margin, margin + header.width)))
        header, *rows = (rearranged(row, order) for row in (header, *rows))
    origin = [margin + column for column in order]  # Each column's place in the file.
    names = [_normal(name) for name in header.cells()]
    if len(names) <= count:
        raise InputError(f"{place(header.number, header.width)}: no column of costs is left")
    if len(rows) * len(names) > MAX_VALUES:
        raise InputError(f"the table has more than the limit of {MAX_VALUES:,} cells")
    numbers = [row.number for row in rows]
    _require_width(rows, origin)
    check_names(names, header.number, count, origin)
    labels, texts = _split_labels(rows, count)

    def where(row: int, column: int) -> str:
        return f"{place(numbers[row], origin[count + column])} ({quoted(names[count + column])})"

    cells = Cells(texts, len(names) - count, where)
    values = parse_numbers(cells, dialect.decimal or decimal_mark(cells, separator, note))
    table = Table(str(path), tuple(names[:count]), labels, tuple(names[count:]), values, numbers)
    for index, label in enumerate(labels):
        if "" in label and not (index == len(labels) - 1 and ends_in_totals(table)):
            raise InputError(f"{place(numbers[index], origin[label.index('')])}: no label")
    return table


def _normal(label: str) -> str:
    """The same letter can be saved as one character or as two, with the accent apart."""
    return unicodedata.normalize("NFC", label.strip())


def _without_margin(rows: list[TextRow]) -> tuple[list[TextRow], int]:
    """Drop empty columns on the left, and say how many there were."""
    margin = 0
    while rows and all(row.text.startswith("\n") for row in rows):
        rows = [TextRow(row.number, row.text[1:]) for row in rows]
        margin += 1
    return rows, margin


def _split_header(
    rows: list[TextRow], count: int, header_row: int | None, note: Note
) -> tuple[TextRow, list[TextRow]]:
    if not rows:
        raise InputError("the file is empty")
    if header_row:
        rows = [row for row in rows if row.number >= header_row]
        if not rows or rows[0].number != header_row:
            raise InputError(f"row {header_row} should be the header, but it is empty")
    if not any(row.width > count for row in rows[: SAMPLE_ROWS if header_row is None else 1]):
        raise InputError(
            f"{place(rows[0].number, rows[0].width)}: expected {count} column(s) of labels and "
            "then costs, separated by commas, semicolons or tabs"
        )
    if header_row == 0:
        names = [f"column {k + 1}" for k in range(rows[0].width)]
        return TextRow(0, "\n".join(names)), rows
    index = 0 if header_row else find_header(rows, count, note)
    if index:
        note(f"the header is row {rows[index].number}; the text above it is skipped")
    if index + 1 == len(rows):
        raise InputError(f"there is no data below the header in row {rows[index].number}")
    return rows[index], rows[index + 1 :]


def _require_width(rows: list[TextRow], origin: list[int]) -> None:
    width = len(origin)
    for row in rows:
        if (cells := row.width) != width:
            cause = "a cell is empty or missing" if cells < width else "a cell too many"
            column = origin[cells] if cells < width else origin[-1] + 1
            raise InputError(
                f"{place(row.number, column)}: {cause}; "
                f"the row has {cells} cell(s) and the header {width}"
            )


def _split_labels(rows: list[TextRow], count: int) -> tuple[list[tuple[str, ...]], list[str]]:
    """Each row's labels, and the text of its numbers."""
    labels, texts = [], []
    for row in _drained(rows):
        *label, text = row.text.split("\n", count)
        labels.append(tuple(map(_normal, label)))
        texts.append(text)
    return labels, texts


def _drained(items: list[Item]) -> Iterator[Item]:
    """Empty the list while reading it, so that a large file is in memory once, not twice."""
    items.reverse()
    while items:
        yield items.pop()
