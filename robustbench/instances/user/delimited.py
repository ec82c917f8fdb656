"""A table as people save it: a header, then rows of labels followed by numbers."""

import re
import unicodedata
from pathlib import Path

from robustbench.core.errors import InputError
from robustbench.instances.text import read_text
from robustbench.instances.user.header import check_names, find_header
from robustbench.instances.user.limits import MAX_LINES, MAX_VALUES, check_file
from robustbench.instances.user.numbers import Cells, decimal_mark, parse_numbers
from robustbench.instances.user.request import Dialect
from robustbench.instances.user.rows import (
    SAMPLE_ROWS,
    TextRow,
    find_separator,
    place,
    quoted,
    split_rows,
)
from robustbench.instances.user.table import Note, Table
from robustbench.instances.user.totals import ends_in_totals, without_totals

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
    lines = read_text(path, encoding).split("\n", MAX_LINES)
    if len(lines) > MAX_LINES and lines[-1]:
        raise InputError(f"{path}: the file has more than the limit of {MAX_LINES:,} rows")
    return lines


def _parse(path: Path, lines: list[str], count: int, dialect: Dialect, note: Note) -> Table:
    separator = dialect.separator
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        separator, lines[0] = separator or declared[1], ""
    separator = separator or find_separator(lines, count)
    rows = list(split_rows(lines, separator))
    lines.clear()  # Large files are held once, not twice.
    rows, margin = _without_margin(rows)
    header, rows = _split_header(rows, count, dialect.header_row, note)
    if _has_row_numbers(header, rows, count):
        note(f"column {margin + 1} is skipped: it has no name and numbers the rows")
        header, *rows = (TextRow(r.number, r.text.partition("\n")[2]) for r in (header, *rows))
        margin += 1
    names = [_normal(name) for name in header.cells()]
    if len(rows) * len(names) > MAX_VALUES:
        raise InputError(f"the table has more than the limit of {MAX_VALUES:,} cells")
    numbers = [row.number for row in rows]
    labels, texts = _split_labels(rows, count, len(names), margin)
    check_names(names, header.number, count, margin)

    def where(row: int, column: int) -> str:
        return f"{place(numbers[row], margin + count + column)} ({quoted(names[count + column])})"

    cells = Cells(texts, len(names) - count, where)
    values = parse_numbers(cells, dialect.decimal or decimal_mark(cells, separator, note))
    table = Table(path, tuple(names[:count]), labels, tuple(names[count:]), values, numbers)
    for index, label in enumerate(labels):
        if "" in label and not (index == len(labels) - 1 and ends_in_totals(table)):
            raise InputError(f"{place(numbers[index], margin + label.index(''))}: no label")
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
    index = 0 if header_row else find_header(rows, count)
    if index:
        note(f"the header is row {rows[index].number}; the text above it is skipped")
    if index + 1 == len(rows):
        raise InputError(f"there is no data below the header in row {rows[index].number}")
    return rows[index], rows[index + 1 :]


def _has_row_numbers(header: TextRow, rows: list[TextRow], count: int) -> bool:
    """Whether the first column is the index that pandas and R write by default."""
    if header.width < count + 2:
        return False
    first, *others = header.cells(count + 1)
    if first not in ("", "Unnamed: 0") or not all(others):
        return False
    numbers = [row.cells(1)[0] for row in rows]
    if len(set(numbers)) < len(rows) or not all(map(str.isdigit, numbers)):
        return False
    return count > 1 or not any(row.numeric(1)[:1] == [True] for row in rows)


def _split_labels(
    rows: list[TextRow], count: int, width: int, margin: int
) -> tuple[list[tuple[str, ...]], list[str]]:
    """Each row's labels, and the text of its numbers. Empties `rows`, to save memory."""
    labels, texts = [], []
    rows.reverse()
    while rows:
        row = rows.pop()
        if (cells := row.width) != width:
            cause = "a cell is empty or missing" if cells < width else "a cell too many"
            raise InputError(
                f"{place(row.number, margin + min(cells, width))}: {cause}; "
                f"the row has {cells} cell(s) and the header {width}"
            )
        *label, text = row.text.split("\n", count)
        labels.append(tuple(map(_normal, label)))
        texts.append(text)
    return labels, texts
