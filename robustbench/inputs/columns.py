"""Which of a table's columns hold its labels and its numbers."""

import re

from robustbench.core.text import Note
from robustbench.inputs.rows import TextRow, is_numeric

_REMARKS = re.compile(r"(remark|comment|note|description)s?", re.IGNORECASE)
_ENDS = (("from", "to"), ("source", "target"), ("origin", "destination"))


def column_order(
    header: TextRow, rows: list[TextRow], label_columns: int, margin: int, note: Note
) -> list[int]:
    """The columns to read, labels first. `margin` is the number of empty ones before them."""
    names = header.cells()
    skipped = {
        column: why
        for column, name in enumerate(names)
        if (why := _reason_to_skip(name, column, rows, label_columns))
    }
    if _has_row_numbers(header, rows, label_columns):
        skipped[0] = "it has no name and numbers the rows"
    for column, why in skipped.items():
        note(f"column {margin + column + 1} is skipped: {why}")
    order = [column for column in range(len(names)) if column not in skipped]
    folded = [name.casefold() for name in names]
    for pair in _ENDS if label_columns == 2 else ():
        ends = [column for column in order if folded[column] in pair]
        # Numbers before both ends and apart from the other costs may well be identifiers.
        if len(ends) == 2 and (ends[0] == order[0] or ends == order[-2:]):
            return ends + [column for column in order if column not in ends]
    return order


def rearranged(row: TextRow, order: list[int]) -> TextRow:
    cells = row.text.split("\n")
    kept = (cells[column] if column < len(cells) else "" for column in order)
    return TextRow(row.number, "\n".join(kept))


def _reason_to_skip(name: str, column: int, rows: list[TextRow], label_columns: int) -> str | None:
    cells = ("".join(row.text.split("\n", column + 1)[column : column + 1]).strip() for row in rows)
    if not name and not any(cells):
        return "it is empty"
    if column >= label_columns and _REMARKS.fullmatch(name) and not any(map(is_numeric, cells)):
        return "it holds remarks"
    return None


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
