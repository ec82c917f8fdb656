"""Reading delimited text: its separator, its header and its cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import NamedTuple, Self, TypeVar

from robustbench.core.errors import InputError
from robustbench.core.files import Source
from robustbench.core.text import Note, quoted
from robustbench.core.validation import MAX_VALUES
from robustbench.inputs.cells import (
    SAMPLE_ROWS,
    is_amount,
    is_label,
    is_numeric,
    is_scenario,
    named_ends,
    place,
)
from robustbench.inputs.grid import Grid
from robustbench.inputs.limits import MAX_LINES
from robustbench.inputs.request import Dialect

# --------------------------------------------------------------------------------------------------
# Cutting delimited text into rows, and telling its separator.


SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
COMMENT_MARKS = ("#", "%")
_SAMPLE_CELLS = 50


class TextRow(NamedTuple):
    """A string for each cell would cost more than parsing the numbers does."""

    number: int
    """From 1, as a spreadsheet counts."""
    text: str
    """The cells, joined by line feeds, without the empty ones at the end."""

    @property
    def width(self) -> int:
        return self.text.count("\n") + 1

    def cells(self, first: int = -1) -> list[str]:
        pieces = self.text.split("\n", first)
        return [cell.strip() for cell in (pieces if first < 0 else pieces[:first])]

    def names(self) -> list[str]:
        """The same letter can be saved as one character or as two, with the accent apart."""
        return [unicodedata.normalize("NFC", cell) for cell in self.cells()]

    def numeric(self, start: int) -> list[bool]:
        """Which of the first cells from `start` on look like numbers, in any convention."""
        return [is_numeric(cell) for cell in self.cells(_SAMPLE_CELLS)[start:]]


def too_many_cells(row: int, column: int) -> InputError:
    return InputError(f"{place(row, column)}: a cell too many, as the header ends before it")


def split_rows(lines: Iterable[str], separator: str) -> Iterator[TextRow]:
    """The rows that are not empty."""
    rest = iter(lines)
    for number, line in enumerate(rest, 1):
        try:
            text = _unquote(line, rest, separator) if '"' in line else line.replace(separator, "\n")
        except csv.Error:
            column = line[: line.rfind('"')].count(separator)
            raise InputError(
                f"{place(number, column)}: a quotation mark is not closed where the cell ends"
            ) from None
        if text := text.rstrip():
            yield TextRow(number, text)


def _unquote(line: str, rest: Iterator[str], separator: str) -> str:
    source: Iterable[str]
    tail, closing = "", '"(?:[^"]|"")*+"'
    if line.count('"') % 2:
        closing = '"'
        source = (part + " " for part in chain([line], rest))  # A line break within a cell.
    else:
        # Often only the labels are quoted, and the costs after them need no parser.
        end = line.find(separator, line.rfind('"'))
        source, tail = ([line], "") if end < 0 else ([line[:end]], line[end:])
    padding = re.compile(rf"({closing})(?: +(?={re.escape(separator)}|$))?")
    tidy = (padding.sub(r"\1", part) for part in source)
    cells = next(csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=True))
    return "\n".join(cells) + tail.replace(separator, "\n")


def _usual_width(rows: list[TextRow], least: int) -> int:
    """The commonest number of cells among rows with at least `least`; 0 if there are none."""
    counts = Counter(width for row in rows if (width := row.width) >= least)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _find_separator(lines: list[str], label_columns: int) -> str:
    """The one that gives the most rows of equal width, and then the most rows of numbers."""
    sample = list(islice(filter(None, lines), SAMPLE_ROWS))
    present = [mark for mark in SEPARATORS if mark != " " and any(mark in line for line in sample)]
    data = [line for line in sample if not line.startswith(COMMENT_MARKS)]
    if all(line.count(mark) < label_columns for mark in present for line in data):
        return " "
    if len(present) < 2:
        return present[0] if present else ","
    fit = {mark: _fit(sample, mark, label_columns) for mark in present}
    best, second = sorted(present, key=fit.__getitem__, reverse=True)[:2]
    if fit[best] == fit[second] != (0, 0):
        number, line = next((k, line) for k, line in enumerate(lines, 1) if second in line)
        raise InputError(
            f"{place(number, line[: line.index(second)].count(best))}: the separator is ambiguous, "
            f"as both {SEPARATORS[best]} and {SEPARATORS[second]} fit; name it with --separator"
        )
    return best


def _fit(sample: list[str], separator: str, label_columns: int) -> tuple[int, int]:
    rows: list[TextRow] = []
    for line in sample:
        try:
            rows += split_rows([line], separator)
        except InputError:
            continue
    width = _usual_width(rows, label_columns + 1)
    even = [row for row in rows if row.width == width]
    return len(even), sum(all(row.numeric(label_columns)) for row in even)


# --------------------------------------------------------------------------------------------------
# Telling a table's header from the titles above it and the data below.


def split_header(
    rows: list[TextRow], count: int, dialect: Dialect, note: Note
) -> tuple[TextRow, list[TextRow]]:
    """The header and the rows below it, for a table with `count` columns of labels."""
    header_row = dialect.header_row
    if header_row:
        rows = [row for row in rows if row.number >= header_row]
        if not rows or rows[0].number != header_row:
            raise InputError(f"row {header_row} should be the header, but it is empty")
    if not rows:
        raise InputError("the file is empty")
    if not any(row.width > count for row in rows[: SAMPLE_ROWS if header_row is None else 1]):
        raise InputError(
            f"{place(rows[0].number, rows[0].width)}: expected {count} column(s) of labels and "
            "then costs, separated by commas, semicolons, tabs or spaces"
        )
    if header_row == 0:
        names = [f"column {k + 1}" for k in range(rows[0].width)]
        return TextRow(0, "\n".join(names)), rows
    index = 0 if header_row else _find_header(rows, count, dialect, note)
    if index:
        note(f"the header is row {rows[index].number}; the text above it is skipped")
    if index + 1 == len(rows):
        raise InputError(f"there is no data below the header in row {rows[index].number}")
    return rows[index], rows[index + 1 :]


def table_start(rows: list[TextRow], label_columns: int) -> int:
    """The index of the first row that is as wide as the table, below any titles and comments."""
    sample = rows[:SAMPLE_ROWS]
    width = _usual_width(sample, label_columns + 1)
    index = next(k for k, row in enumerate(sample) if row.width >= width)
    while _is_comment(rows, index, label_columns):
        index += 1
    return index


def _find_header(rows: list[TextRow], label_columns: int, dialect: Dialect, note: Note) -> int:
    """The index of the table's first row, unless that looks like data."""
    index = table_start(rows, label_columns)
    numeric = _like_data(rows[index : index + 2], label_columns)
    stated = {name for name in dialect.ends + dialect.label + dialect.long if not name.isdigit()}
    if (
        not any(numeric)
        or dialect.layout in ("matrix", "transposed")
        or stated & {*rows[index].cells()}
    ):
        return index
    if _holds_labels(rows[index:], label_columns) or _names_columns(
        rows[index:], label_columns, note
    ):
        return index
    above = rows[index - 1].numeric(label_columns) if index else []
    if above and not any(above):
        return index - 1  # A header with too few cells, which the caller reports.
    number = rows[index].number
    column = label_columns + numeric.index(True)
    raise InputError(
        f"{place(number, column)}: the header seems to be missing, as this row looks like data; "
        f"give --header-row 0 if there is none, or --header-row {number} if this is it"
    )


def _like_data(rows: list[TextRow], start: int) -> list[bool]:
    """Which cells of the first row look like costs. Above plain numbers, `5%` is a name."""
    if len(rows) > 1 and not any(rows[1].numeric(start)):
        return [is_amount(cell) for cell in rows[0].cells(start + 5)[start:]]
    return rows[0].numeric(start)


def _holds_labels(rows: list[TextRow], label_columns: int) -> bool:
    """Whether the first row names the variables or nodes, which may well be numbers."""
    corner, *names = rows[0].cells()
    firsts = [row.cells(1)[0] for row in rows[1 : len(names) + 2]]
    if is_scenario(corner) or (firsts and named_ends({0: corner, 1: firsts[0]})):
        return True
    shared = len(set(names) & set(firsts)) if label_columns == 2 else 0
    return not is_amount(corner) and corner not in firsts and 2 * shared > len(names) > 1


def _is_comment(rows: list[TextRow], index: int, label_columns: int) -> bool:
    """NumPy writes the header itself as a comment, so it counts only with more text below."""
    if not rows[index].text.startswith("#") or index + 1 == len(rows):
        return False
    below = rows[index + 1]
    return below.text.startswith("#") or not any(below.numeric(label_columns))


def _names_columns(rows: list[TextRow], label_columns: int, note: Note) -> bool:
    """Whether the first row is a header although it has numbers, such as years, for names."""
    headings, names = rows[0].cells(label_columns), rows[0].cells()[label_columns:]
    labels = {label for row in rows[1:] for label in row.cells(label_columns)}
    if labels.intersection(headings):
        return False
    if all(map(is_label, headings)):
        return True
    first = int(names[0]) if names[0].isdecimal() and len(names[0]) <= 4 else -1
    counting = names == [str(first + k) for k in range(len(names))]
    # An edge whose two ends occur nowhere else would be cut off from the rest of the graph.
    apart = label_columns == 2 and len(rows) > 2
    years = 1900 < first < 2200 and (apart or len(names) > 1)
    positions = first in (0, 1) and (apart or len(names) > 3)
    if (counting and (years or positions)) or not all(rows[0].numeric(label_columns)):
        note(f"row {rows[0].number} is read as the header; if it is data, give --header-row 0")
        return True
    return False


# --------------------------------------------------------------------------------------------------
# Delimited text, as people save it, as a grid.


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
    separator = separator or _find_separator(lines, label_columns)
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
