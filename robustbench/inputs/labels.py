"""Mistakes in the labels of a table from a file."""

from robustbench.core.table import Table
from robustbench.core.text import Note, quoted
from robustbench.inputs.header import LABEL_HEADINGS
from robustbench.inputs.rows import is_numeric
from robustbench.problems.base import Problem


def has_pairs(kind: type[Problem]) -> bool:
    return kind.noun in ("edges", "pairs")


def check_labels(table: Table, kind: type[Problem], note: Note) -> None:
    # Edges may be parallel, also where the user's oracle gets them under several labels.
    if kind.noun in ("items", "pairs") or len(table.headings) == 1:
        table.require_distinct()
    if not has_pairs(kind):
        return
    _require_pairs(table, kind.kind, note)
    left, right = zip(*table.labels, strict=True)
    for labels in (left + right,) if kind.noun == "edges" else (left, right):
        _note_similar(table, labels, note)


def _require_pairs(table: Table, kind: str, note: Note) -> None:
    """In a matrix or a list of items, the first column of costs would pass for labels."""
    first, second = zip(*table.labels, strict=True)
    if not table.rows or len(first) < 3:
        return
    matrix = first == (table.headings[1], *table.columns)
    named = table.headings[1].casefold() in LABEL_HEADINGS
    numbers = not named and all(map(is_numeric, second)) and not any(map(is_numeric, first))
    if matrix or (numbers and (len(set(first)) == len(first) or not "".join(second).isdigit())):
        raise table.error(
            f"{table.where(0)}, column 2: {quoted(second[0])} seems to be a cost, but {kind} needs "
            "one row for each pair, which starts with two labels (head this column 'to' if it "
            "holds labels); for a list of items give --problem selection or --oracle"
        )
    if numbers:
        note(f"{table.source}: the column {quoted(table.headings[1])} is read as labels, not costs")


def _note_similar(table: Table, labels: tuple[str, ...], note: Note) -> None:
    seen: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        key = " ".join(label.casefold().split()).removesuffix(".0").lstrip("0")
        if seen.setdefault(key, label) != label:
            both = f"{quoted(seen[key])} and {quoted(label)}"
            note(f"{table.source}: {both} are read as two labels")
            return
