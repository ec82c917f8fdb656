"""Cutting delimited text into rows, and telling its separator."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from robustbench.core.errors import InputError
from robustbench.inputs.grids.cells import SAMPLE_ROWS, is_numeric, place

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


def usual_width(rows: list[TextRow], least: int) -> int:
    """The commonest number of cells among rows with at least `least`; 0 if there are none."""
    counts = Counter(width for row in rows if (width := row.width) >= least)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def find_separator(lines: list[str], label_columns: int) -> str:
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
    width = usual_width(rows, label_columns + 1)
    even = [row for row in rows if row.width == width]
    return len(even), sum(all(row.numeric(label_columns)) for row in even)
