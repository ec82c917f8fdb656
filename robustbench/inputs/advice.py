"""Notes on a table that can be solved as it is, but is perhaps not what its author meant."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from robustbench.core.table import Table
from robustbench.core.text import Note, quoted
from robustbench.core.variables import shown
from robustbench.inputs.grids import headings

_LEAST_ROWS = 3
"""In fewer, any pattern may be chance."""
_PUNCTUATION = re.compile(r"(?<!\d)[{0}]|[{0}](?!\d)".format(r"\s.,;:!?'\"`´‘’“”()_/‐–—-"))
"""Between two digits it tells labels apart, as in 1-11 and 11-1."""


def note_similar_labels(table: Table, noun: str, note: Note) -> None:
    parts = (key[:2] if isinstance(key, tuple) else (key,) for key in table.keys)
    sides = list(zip(*parts, strict=False))
    for labels in [sum(sides, ())] if noun == "edges" else sides:
        seen: dict[str, str] = {}
        for label in _texts(labels):
            if (first := seen.setdefault(_skeleton(label), label)) != label:
                note(f"{quoted(first)} and {quoted(label)} are read as two labels")
                break


def note_profits(table: Table, option: str, note: Note) -> None:
    if name := next(filter(headings.is_profit, (table.quantity, *table.columns)), None):
        note(f"{quoted(name)} is minimised, as a cost; give {option} if the numbers are profits")


def note_odd_scenarios(table: Table, maximize: bool, remedy: str, note: Note) -> None:
    values = table.values
    if len(values) < _LEAST_ROWS or values.shape[1] < 2:
        return
    advice = f"; {remedy} if it is no scenario"
    for sign, side in ((1, "above"), (-1, "below"))[: 1 + maximize]:
        column = int((sign * values[0]).argmax())
        if all(_is_extreme(sign * rows, column) for rows in (values[:10], values)):
            note(f"{quoted(table.columns[column])} lies {side} all others everywhere{advice}")
    for name, column in zip(table.columns, values.T, strict=True) if len(values) > 4 else ():
        if column[1] - column[0] == 1 and np.all(np.diff(column) == 1):
            note(f"{quoted(name)} is read as a scenario, although it counts the rows{advice}")
            break
    for row in (0, -1) if table.probabilities is None else ():
        if _are_shares(values[row]) and np.abs(np.delete(values, row, 0)[:10]).min() > 1:
            note(
                f"{shown(table.labels[row])} is read as costs, although they sum to 1; "
                "label it 'probability' if that is what it holds"
            )


def _is_extreme(values: np.ndarray, column: int) -> bool:
    return bool(np.count_nonzero(values >= values[:, [column]]) == len(values))


def _are_shares(row: np.ndarray) -> bool:
    return bool(row.min() > 0 and abs(row.sum() - 1) < 1e-6)


def _texts(labels: Iterable[object]) -> list[str]:
    return [label for label in dict.fromkeys(labels) if isinstance(label, str)]


def _skeleton(label: str) -> str:
    text = unicodedata.normalize("NFKC", label).casefold().removesuffix(".0").lstrip("0")
    if text.isalnum() or re.fullmatch(r"-\d+", text):
        return text
    return _PUNCTUATION.sub("", text)
