"""Delimited text, as people save it, as a grid."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self, TypeVar

from robustbench.core.errors import InputError
from robustbench.core.opening import Source
from robustbench.core.text import Note, quoted
from robustbench.core.validation import MAX_VALUES
from robustbench.inputs.formats.header import split_header
from robustbench.inputs.formats.rows import (
    COMMENT_MARKS,
    TextRow,
    find_separator,
    split_rows,
    too_many_cells,
)
from robustbench.inputs.grids.cells import is_amount
from robustbench.inputs.grids.grid import Grid
from robustbench.inputs.grids.headings import is_label
from robustbench.inputs.limits import MAX_LINES
from robustbench.inputs.request import Dialect

_STREAMED_BYTES = 2**20
_TNTP_HEAD_BYTES = 2**16
Item = TypeVar("Item")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


@dataclass(frozen=True, eq=False, kw_only=True)
class TextGrid(Grid):
    lines: list[str]
    """Each row's cells, joined by line feeds. A string for each cell would cost far more."""

    def column(self, column: int) -> list[str]:
        return [line.split("\n", column + 1)[column] for line in self.lines]

    def _plain_texts(self, column: int) -> Iterator[str]:
        return map(str.strip, self.column(column))

    def row(self, row: int) -> list[str]:
        return self.lines[row].split("\n")

    def only(self, rows: Sequence[int]) -> Self:
        return replace(self, rows=[self.rows[k] for k in rows], lines=[self.lines[k] for k in rows])

    def joined(self, columns: list[int]) -> list[str]:
        first, after = columns[0], len(self.names) - 1 - columns[-1]
        if columns == list(range(first, columns[-1] + 1)):
            return [line.split("\n", first)[-1].rsplit("\n", after)[0] for line in self.lines]
        rows = (line.split("\n") for line in self.lines)
        return ["\n".join(map(row.__getitem__, columns)) for row in rows]


def text_grid(source: Source, label_columns: int, dialect: Dialect, note: Note) -> TextGrid:
    lines, separator = _lines(source, dialect.encoding), dialect.separator
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        separator, lines[0] = separator or declared[1], ""
    separator = separator or find_separator(lines, label_columns)
    if separator == " ":
        lines, separator = list(map(_with_tabs, lines)), "\t"
        if dialect.header_row is None:
            dialect = replace(dialect, header_row=_plain_header(lines, label_columns, note))
    return _grid(lines, separator, label_columns, dialect, note)


def tntp_grid(source: Source, dialect: Dialect, note: Note) -> tuple[Grid, Dialect]:
    """A road network of the Transportation Networks collection, and the roles that it has."""
    lines = _lines(source, dialect.encoding)
    start = next((k for k, line in enumerate(lines) if line.lstrip().startswith("~")), None)
    if start is None:
        raise InputError("only networks are read among TNTP files, and this lists no links")
    header = lines[start].strip("~; \t")
    links = ["" if "~" in line else _with_tabs(line.strip("; \t")) for line in lines[start + 1 :]]
    names = (header if "\t" in header else _with_tabs(header)).split("\t")
    width = max((link.count("\t") + 1 for link in links), default=0)
    names += [f"column {k + 1}" for k in range(len(names), width)]  # Some headers are too short.
    lines = [""] * start + ["\t".join(names), *links]
    grid = _grid(lines, "\t", 2, replace(dialect, header_row=start + 1, decimal="."), note)
    if (count := tntp_facts(source).get("NUMBEROFLINKS", len(grid.rows))) != len(grid.rows):
        raise InputError(f"this TNTP file announces {count} links, but has {len(grid.rows)}")
    times = [name for name in grid.names if re.match("(?i)free.?flow|fftt", name)]
    if times and not dialect.only:
        note(f"the cost is {quoted(times[0])}; --only can choose other columns")
    ends, only = dialect.ends or tuple(grid.names[:2]), dialect.only or tuple(times[:1])
    return grid, replace(dialect, ends=ends, only=only, layout="wide")


def tntp_facts(source: Source) -> dict[str, int]:
    """The numbers at the top of a TNTP file, by their names without spaces."""
    facts = re.findall(r"<([A-Z ]+)>\s*(\d{1,18})", source.first_text(_TNTP_HEAD_BYTES))
    return {name.replace(" ", ""): int(number) for name, number in facts}


def _with_tabs(line: str) -> str:
    return "\t".join(re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split())


def _plain_header(lines: list[str], label_columns: int, note: Note) -> int | None:
    """Drop the comments. A list with spaces often has no header, or has it as the last comment."""
    comments = [k for k, line in enumerate(lines) if line.startswith(COMMENT_MARKS)]
    start = next((k for k, line in enumerate(lines) if line[:1] not in ("", *COMMENT_MARKS)), 0)
    cells, above = lines[start].split("\t"), lines[start - 1].lstrip("#%\t")
    for index in comments:
        lines[index] = ""
    if comments:
        note(f"{len(comments)} line(s) that start with # or % are read as comments")
    if len(cells) <= label_columns or not all(map(is_amount, cells[label_columns:])):
        return None
    if start - 1 in comments and above.count("\t") + 1 == len(cells):
        lines[start - 1] = above
        return start
    if all(map(is_label, cells[:label_columns])):
        return None
    note(f"row {start + 1} is read as data; if it is the header, give --header-row {start + 1}")
    return 0


def _grid(
    lines: list[str], separator: str, label_columns: int, dialect: Dialect, note: Note
) -> TextGrid:
    rows, margin = without_margin(list(split_rows(_drained(lines), separator)))
    header, rows = split_header(rows, label_columns, dialect, note)
    width = header.width
    if len(rows) * width > MAX_VALUES:
        raise InputError(f"the table has more than the limit of {MAX_VALUES:,} cells")
    return TextGrid(
        names=header.names(),
        header=header.number,
        rows=[row.number for row in rows],
        margin=margin,
        separator=separator,
        decimal=dialect.decimal,
        lines=[_padded(row, width, margin) for row in rows],
    )


def _lines(source: Source, encoding: str | None) -> list[str]:
    large = encoding is None and source.size > _STREAMED_BYTES
    lines = (large and _utf8_lines(source)) or source.text(encoding).split("\n", MAX_LINES)
    if len(lines) > MAX_LINES and lines[-1]:
        raise InputError(f"the file has more than the limit of {MAX_LINES:,} rows")
    return lines


def _utf8_lines(source: Source) -> list[str] | None:
    """Without holding the file as bytes and as text too. None if it is not plain UTF-8."""
    try:
        with io.TextIOWrapper(source.open(), encoding="utf-8-sig") as file:
            lines = [line.rstrip("\n\x1a") for line in islice(file, MAX_LINES)]
            lines.append("".join(islice(file, 1)))
    except (UnicodeDecodeError, OSError):
        return None
    return None if any("\0" in line for line in lines) else lines


def without_margin(rows: list[TextRow]) -> tuple[list[TextRow], int]:
    """Drop empty columns on the left, and say how many there were."""
    margin = 0
    while rows and all(row.text.startswith("\n") for row in rows):
        rows = [TextRow(row.number, row.text[1:]) for row in rows]
        margin += 1
    return rows, margin


def _padded(row: TextRow, width: int, margin: int) -> str:
    if (missing := width - row.width) < 0:
        raise too_many_cells(row.number, margin + width)
    return row.text + "\n" * missing


def _drained(items: list[Item]) -> Iterator[Item]:
    """Empty the list while reading it, so that a large file is in memory once, not twice."""
    items.reverse()
    while items:
        yield items.pop()
