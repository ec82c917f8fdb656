"""A table as CSV, Markdown or terminal text. In each, a name stays text."""

import html
import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import cache

from robustbench.core.text import spreadsheet_cell
from robustbench.report.table import ReportTable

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
