"""Which of a grid's columns hold its labels, which its numbers, and which are skipped."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from robustbench.core.errors import InputError
from robustbench.core.text import Note, listed, quoted
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.cells import SAMPLE_ROWS, is_amount
from robustbench.inputs.grids.grid import Grid, text_of

_STARTS_AS_NUMBER = re.compile(r"\W*\d")


@dataclass(frozen=True)
class Wanted:
    """What the problem and the set need from a table."""

    label_columns: int = 1
    noun: str = "variables"
    """That of the problem."""
    directed: bool = False
    own_columns: tuple[str, ...] = ()


def named(grid: Grid, columns: Iterable[int], names: Iterable[str]) -> list[int]:
    """Those of the columns that have one of these names, in upper or lower case."""
    folded = {name.strip().casefold() for name in names}
    return [column for column in columns if grid.names[column].casefold() in folded]


def wordy_columns(grid: Grid, columns: Iterable[int], first_row: int = 0) -> list[int]:
    """Those that start with text and have nothing like a number further down the first rows."""
    found = list(columns)
    for row in range(first_row, min(len(grid.rows), SAMPLE_ROWS)):
        cells = grid.row(row) if found else []
        found = [k for k in found if _is_word(text_of(cells[k]), may_be_empty=row > first_row)]
    return found


def _is_word(cell: str, may_be_empty: bool) -> bool:
    return not (is_amount(cell) or _STARTS_AS_NUMBER.match(cell)) if cell else may_be_empty


def is_distinct(cells: Sequence[object]) -> bool:
    return len(set(cells)) == len(cells)


def used_columns(grid: Grid, ignore: Sequence[str], wanted: Wanted, note: Note) -> list[int]:
    """All but those that the user ignores, that are empty or that number the rows."""
    skipped = {
        column: "it is empty"
        for column, name in enumerate(grid.names)
        if not name and not any(grid.texts(column))
    }
    if _has_row_numbers(grid, wanted.label_columns):
        skipped[0] = "it has no name and numbers the rows"
    for column, why in skipped.items():
        note(f"column {grid.margin + column + 1} is skipped: {why}")
    ignored = set(named(grid, range(len(grid.names)), ignore))
    return [k for k in range(len(grid.names)) if k not in skipped and k not in ignored]


def label_columns(grid: Grid, columns: list[int], wanted: Wanted) -> list[int]:
    """Two named ends; else the columns of words or with a label's heading; else the leftmost."""
    count, names = wanted.label_columns, grid.names
    if len(columns) <= count:
        raise InputError(f"{grid.place(None, len(names))}: no column of costs is left")
    if count == 2 and (ends := headings.named_ends({k: names[k] for k in columns})):
        return ends if wanted.directed else sorted(ends)
    wordy = set(wordy_columns(grid, columns))
    ids = [column for column in columns if headings.is_id(names[column])]

    def rank(column: int) -> int:
        name = headings.words(names[column])
        if column in ids:
            if count == 1:
                return 1
            # An edge's own number is unique, and those of its ends mostly repeat.
            return 3 if len(ids) != count and is_distinct(grid.texts(column)) else 2
        if name in headings.NEVER_COSTS and (count == 1 or not headings.is_remark(name)):
            return 0
        return 0 if column in wordy and not headings.is_remark(name) else 2

    # Behind the first column of a list of items, words are more likely a remark than the labels.
    if count == 1 and rank(columns[0]) == 1 and columns[0] in wordy:
        return columns[:1]
    return sorted(sorted(columns, key=rank)[:count])


def number_columns(grid: Grid, columns: list[int], labels: list[int], note: Note) -> list[int]:
    """Of the columns beside the labels, those that are not identifiers or remarks."""
    kept = []
    for column in columns:
        if column in labels:
            continue
        if why := _reason_to_skip(grid, column, column < min(labels) and max(labels) < columns[-1]):
            note(f"column {quoted(grid.names[column])} is skipped: {why}")
        else:
            kept.append(column)
    if not kept:
        raise InputError(f"{grid.place(None, len(grid.names))}: no column of costs is left")
    return kept


def _reason_to_skip(grid: Grid, column: int, apart_from_costs: bool) -> str | None:
    name = grid.names[column]
    if headings.is_id(name):
        return "it holds identifiers; rename it if it holds costs"
    if headings.is_remark(name) and not any(map(is_amount, grid.texts(column))):
        return "it holds remarks"
    if apart_from_costs and column == 0:
        cells = grid.texts(column)
        if all(map(str.isdigit, cells)) and is_distinct(cells):
            return "it seems to number the rows; move it behind the labels if it holds costs"
    return None


def check_names(grid: Grid, columns: list[int], labels: list[int]) -> None:
    """Each column of numbers needs a name of its own, and not one that suggests labels."""
    seen: dict[str, int] = {}
    for column in columns:
        name, where = grid.names[column], grid.place(None, column)
        if not name:
            raise InputError(f"{where}: the column has no name in the header")
        if seen.setdefault(name, column) != column:
            first = grid.margin + seen[name] + 1
            raise InputError(f"{where}: {quoted(name)} is the name of column {first} too")
        ends = column == columns[0] and headings.named_ends({0: grid.names[labels[-1]], 1: name})
        if ends or name.casefold() in headings.NEVER_COSTS:
            raise InputError(
                f"{where}: {quoted(name)} seems to head labels, but a row has {len(labels)} "
                f"label(s), here {listed([grid.names[k] for k in labels])}; --ignore a column, or "
                "rename this one if it holds costs (--label-columns is for an oracle or items)"
            )


def refuse_words(grid: Grid, columns: list[int], advice: str = "") -> None:
    """Words could be a remark, or costs in a form that is not read, so the user must say."""
    for column in wordy_columns(grid, columns)[:1]:
        name = quoted(grid.names[column])
        raise InputError(
            f"{grid.place(0, column)} ({name}): {quoted(grid.texts(column)[0])} is not a number; "
            f"if the column holds no costs, give --ignore {name}{advice}"
        )


def _has_row_numbers(grid: Grid, count: int) -> bool:
    """Whether the first column is the index that pandas and R write by default."""
    first, *others = grid.names[: count + 1]
    if len(grid.names) < count + 2 or first not in ("", "Unnamed: 0") or not all(others):
        return False
    numbers = grid.texts(0)
    if not (is_distinct(numbers) and all(map(str.isdigit, numbers))):
        return False
    return count > 1 or not any(map(is_amount, grid.texts(1)))
