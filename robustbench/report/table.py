"""A table, and each format that it is written in."""

import html
import itertools
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Literal, NamedTuple

import pandas as pd

from robustbench.core.text import printable, spreadsheet_cell

# --------------------------------------------------------------------------------------------------
# A table with its layout, independent of the format it is written in.


def count(value: float) -> str:
    return f"{value:.0f}"


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def rounded(value: float) -> str:
    """Three significant digits, and all digits before the point."""
    decimals = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{min(max(decimals, 0), 6)}f}"


def mean_count(value: float) -> str:
    return f"{value:.1f}" if value < 1000 else f"{value:.0f}"


def tenths(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 100 else f"{value:.5g}"


def precise(value: float) -> str:
    return f"{value:.10g}"


def percent(value: float) -> str:
    return f"{value:.2%}" if not 0 < value < 5e-5 else "<0.01%"


def deviation(value: float) -> str:
    return f"{value:+.1%}" if abs(value) >= 0.01 else f"{value:+z.3%}"


class Column(NamedTuple):
    key: str
    """The name in the frame and in the CSV file."""
    head: str
    number: Callable[[float], str] | None = None
    """How a number is shown; None for a column of text."""
    group: str = ""
    """A heading that spans neighbouring columns."""
    usual: float | str = ""
    """A value that is not worth a column if every row has it."""
    role: Literal["family", "key", "figure", "csv"] = "figure"
    """In print, a family becomes a heading, and keys are repeated in each part of a wide table.
    The last is for a column that only scripts need."""
    names_configs: bool = False

    @property
    def title(self) -> str:
        return f"{self.group}: {self.head}" if self.group else self.head


CONFIG = Column("config", "config", role="key", names_configs=True)


@dataclass(frozen=True)
class ReportTable:
    name: str
    title: str
    frame: pd.DataFrame
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    """The display names of configs. CSV does not use them, so that scripts can rely on it."""

    @cached_property
    def shown(self) -> list[Column]:
        """The columns that hold something. CSV keeps the others too, for scripts to rely on."""
        printed = (column for column in self.columns if column.role != "csv")
        return [c for c in printed if (self.frame[c.key].dropna() != c.usual).any()]

    @cached_property
    def groups(self) -> list[tuple[str, int]]:
        """The upper row of headings, as (text, columns spanned)."""
        spans = itertools.groupby(column.group for column in self.shown)
        return [(group, len(list(members))) for group, members in spans]

    @cached_property
    def rows(self) -> list[tuple[str, ...]]:
        """The shown cells as plain text."""
        cells = []
        for column in self.shown:
            values = self.frame[column.key].tolist()
            values = [self.labels.get(v, v) for v in values] if column.names_configs else values
            cells.append([_cell(value, column) for value in values])
        return list(zip(*cells, strict=True))


def _cell(value: float | str, column: Column) -> str:
    if isinstance(value, str):
        return printable(value)
    if pd.isna(value):
        return ""
    return column.number(value) if column.number and math.isfinite(value) else str(value)


# --------------------------------------------------------------------------------------------------
# A table as CSV, Markdown or terminal text. In each, a name stays text.


_GAP = "  "


def as_csv(table: ReportTable) -> str:
    frame = table.frame[[column.key for column in table.columns]].copy()
    for column in table.columns:
        if column.number is None:
            frame[column.key] = frame[column.key].map(spreadsheet_cell, na_action="ignore")
    header = [spreadsheet_cell(key) for key in frame.columns]
    return frame.to_csv(index=False, header=header, lineterminator="\n", float_format="%.15g")


def as_markdown(table: ReportTable) -> str:
    heads = [column.title for column in table.shown]
    rule = ["---:" if column.number else ":---" for column in table.shown]
    rows = [[_markdown(cell) for cell in row] for row in (heads, *table.rows)]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))
    return "\n\n".join([f"## {table.title}", grid, *map(_markdown, table.notes)]) + "\n"


def as_text(tables: Iterable[ReportTable]) -> str:
    """For the terminal, where a note that several tables share is given once."""
    parts = []
    given: set[str] = set()
    for table in tables:
        notes = [textwrap.fill(note, 100) for note in table.notes if note not in given]
        given.update(table.notes)
        parts.append("\n".join([*_grid(table), *notes, ""]))
    return "\n".join(parts)


def _grid(table: ReportTable) -> list[str]:
    heads = [column.head for column in table.shown]
    widths = [max(map(len, cells)) for cells in zip(heads, *table.rows, strict=True)]
    groups, end = [], 0
    for group, span in table.groups:
        start, end = end, end + span
        width = sum(widths[start:end]) + len(_GAP) * (span - 1)
        widths[end - 1] += max(0, len(group) - width)
        groups.append(group.center(width, "_" if group else " "))

    def line(cells: Sequence[str]) -> str:
        return _GAP.join(
            cell.rjust(width) if column.number else cell.ljust(width)
            for cell, width, column in zip(cells, widths, table.shown, strict=True)
        )

    lines = [table.title, _GAP.join(groups), line(heads), line(["-" * width for width in widths])]
    return [text.rstrip() for text in (*lines, *map(line, table.rows)) if text.strip()]


@cache
def _markdown(text: str) -> str:
    # Brackets alone make no link, and every configuration has them.
    return re.sub(r"[\\`*_|$~]|(?<=\])\(", r"\\\g<0>", html.escape(text, quote=False))


# --------------------------------------------------------------------------------------------------
# Tables as LaTeX that needs the booktabs package and nothing else, and fits a plain `article`.
#
# Scaling a wide table down would make it illegible. So a family of runs becomes a heading, long
# names wrap, and columns that still do not fit go on in a further block, beside the same keys.


# Widths are in em. A line of an `article` has 39 of them at this size, in 10, 11 and 12 point.
_LINE, _COLUMN_GAP, _WIDEST_TEXT, _WIDEST_HEAD, _SPARE = 39.0, 0.8, 11.0, 8.0, 0.1
_WIDTHS = {
    **dict.fromkeys("bdhknpquvxy", 0.56),
    **dict.fromkeys("0123456789ago/_*{}", 0.5),
    **dict.fromkeys("cez", 0.45),
    **dict.fromkeys("frst()- ", 0.39),
    **dict.fromkeys("ijl.,:;![]'|", 0.29),
    **dict.fromkeys("MWm%#", 1.03),
}
_OTHER_WIDTH = 0.79
_LINES_PER_PAGE = 38
_WRAPPED_FILL = 0.7
"""How much of its width a wrapped line can be expected to use."""
_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # Bare, these would be read as arguments of the line break before them.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "“": "``",
    "”": "''",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
    "æ": r"\ae{}",
    "β": r"$\beta$",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_UNBROKEN = re.compile(r"[^ ,:._/=-]{1,7}[ ,:._/=-]?|.", re.DOTALL)
_PREAMBLE = r"""\documentclass{article}
\usepackage{booktabs}
\pagestyle{empty}
\begin{document}
"""


@dataclass(frozen=True)
class _Typeset:
    """A column with its cells."""

    column: Column
    cells: Sequence[str]
    width: float

    @classmethod
    def of(cls, column: Column, cells: Sequence[str]) -> "_Typeset":
        body = min(max(map(_width, set(cells))), _WIDEST_TEXT)
        # A head of several words takes several lines if that makes its column narrower.
        head = max(map(_width, column.head.split(" "))) + _SPARE
        return cls(column, cells, max(body, min(head, _WIDEST_HEAD)))

    @property
    def is_one_remark(self) -> bool:
        is_text = self.column.role == "figure" and self.column.number is None
        return is_text and len(self.cells) > 1 and len(set(self.cells)) == 1

    def cell(self, text: str, anchor: str = "t") -> str:
        if _width(text) <= self.width:
            return _escape(text)
        ragged = r"\raggedleft" if self.column.number else r"\raggedright"
        return (
            rf"\parbox[{anchor}]{{{self.width:.1f}em}}{{{ragged}\strut {_breakable(text)}\strut}}"
        )


def as_latex(table: ReportTable) -> str:
    """A fragment to \\input. A long table is cut into pieces that fit a page."""
    columns = [
        _Typeset.of(*each) for each in zip(table.shown, zip(*table.rows, strict=True), strict=True)
    ]
    families = [each for each in columns if each.column.role == "family"]
    headings = [_heading(families, row) for row in range(len(table.rows))]
    lines = [r"% Needs \usepackage{booktabs}", r"\par\begingroup\footnotesize\raggedright"]
    lines += [rf"\setlength{{\tabcolsep}}{{{_COLUMN_GAP / 2}em}}\setlength{{\parindent}}{{0pt}}"]
    lines += [rf"\textbf{{{_escape(table.title)}}}\par\nopagebreak\smallskip"]
    # A remark that is the same in every row is said once, below the table.
    remarks = [each for each in columns if each.is_one_remark]
    notes = [f"In each row, “{each.column.title}” is “{each.cells[0]}”." for each in remarks]
    for block in _blocks([each for each in columns if not each.is_one_remark]):
        for rows in _pages(block, headings):
            lines += _tabular(block, rows, headings)
    lines += [rf"{_breakable(note)}\par" for note in (*notes, *table.notes)]
    return "\n".join([*lines, r"\endgroup\bigskip", ""])


def as_document(fragments: Iterable[str]) -> str:
    return _PREAMBLE + "\n".join(fragments) + "\\end{document}\n"


def _heading(families: list[_Typeset], row: int) -> str:
    return ", ".join(
        f"{each.cells[row]} {each.column.head}" if each.column.number else each.cells[row]
        for each in families
        if each.cells[row]
    )


def _blocks(columns: list[_Typeset]) -> Iterator[list[_Typeset]]:
    """Each has the keys, and as many figures as fit. A group stays together if it can."""
    keys = [each for each in columns if each.column.role == "key"]
    figures = [each for each in columns if each.column.role == "figure"]
    pieces: list[list[_Typeset]] = []
    for group, members in itertools.groupby(figures, lambda each: each.column.group):
        together = list(members)
        stays_whole = group and _total_width(keys + together) <= _LINE
        pieces += [together] if stays_whole else [[each] for each in together]
    block = keys
    for piece in pieces:
        if len(block) > len(keys) and _total_width(block + piece) > _LINE:
            yield block
            block = keys
        block = block + piece
    yield block


def _groups(block: list[_Typeset]) -> list[tuple[str, list[_Typeset]]]:
    return [(name, list(its)) for name, its in itertools.groupby(block, lambda c: c.column.group)]


def _total_width(block: list[_Typeset]) -> float:
    spans = (
        max(_width(group) + _COLUMN_GAP, sum(each.width + _COLUMN_GAP for each in members))
        for group, members in _groups(block)
    )
    return sum(spans) - _COLUMN_GAP


def _pages(block: list[_Typeset], headings: list[str]) -> Iterator[range]:
    start = lines = 0
    for row, heading in enumerate(headings):
        shares = (_width(each.cells[row]) / max(each.width, 1.0) for each in block)
        height = max(
            (1 if share <= 1 else math.ceil(share / _WRAPPED_FILL) for share in shares), default=1
        )
        if row > 0 and heading != headings[row - 1]:
            height += 2  # The heading and its rule.
        lines += height
        if lines > _LINES_PER_PAGE and row > start:
            yield range(start, row)
            start, lines = row, height
    yield range(start, len(headings))


def _tabular(block: list[_Typeset], rows: range, headings: list[str]) -> list[str]:
    alignment = "".join("r" if each.column.number else "l" for each in block)
    spans, rules, end = [], "", 0
    for group, members in _groups(block):
        start, end = end, end + len(members)
        form = "c@{}" if end == len(block) else "c"
        form = "@{}" + form if start == 0 else form
        spans.append(rf"\multicolumn{{{len(members)}}}{{{form}}}{{{_escape(group)}}}")
        trim = "l" if end == len(block) else "lr"
        rules += rf"\cmidrule({trim}){{{start + 1}-{end}}}" if group else ""
    lines = [rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}", r"\toprule"]
    lines += [_line(spans), rules] if rules else []
    lines += [_line(each.cell(each.column.head, "b") for each in block)]
    for row in rows:
        if row == rows[0] or headings[row] != headings[row - 1]:
            lines += [r"\midrule", *_heading_lines(headings[row], len(block))]
        lines.append(_line(each.cell(each.cells[row]) for each in block))
    return [*lines, r"\bottomrule", r"\end{tabular}\par\medskip"]


def _heading_lines(heading: str, columns: int) -> list[str]:
    text = rf"\emph{{{_breakable(heading)}}}"
    if _width(heading) > 0.9 * _LINE:
        text = rf"\parbox[t]{{{0.9 * _LINE:.0f}em}}{{\raggedright {text}\strut}}"
    return [_line([rf"\multicolumn{{{columns}}}{{@{{}}l@{{}}}}{{{text}}}"])] if heading else []


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


@cache
def _width(text: str) -> float:
    """An estimate for Computer Modern that errs on the wide side."""
    spelt = "".join(c if _character(c)[0] != "(" else _character(c) for c in text)
    return sum(_WIDTHS.get(character, _OTHER_WIDTH) for character in spelt)


def _breakable(text: str) -> str:
    """TeX breaks no line inside a word such as `package.module:function[option=1]` by itself."""

    def word(text: str) -> str:
        pieces = _UNBROKEN.findall(text) if _width(text) > _WIDEST_HEAD else [text]
        return r"\allowbreak{}".join(map(_escape, pieces))

    return " ".join(map(word, unicodedata.normalize("NFC", text).split(" ")))


@cache
def _escape(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text))).replace("--", "-{}-")


@cache
def _character(character: str) -> str:
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    letter, accent = parts[0], parts[1:]
    if letter.isascii() and letter.isalpha() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{letter}}}"
    return f"(U+{ord(character):04X})"  # pdflatex stops at a character that its fonts lack.
