"""Notes on a table that can be solved as it is, but is perhaps not what its author meant."""

import numpy as np

from robustbench.core.table import Table
from robustbench.core.text import Note, quoted
from robustbench.core.variables import Variables, shown, similar_labels
from robustbench.inputs.grids import headings

_LEAST_ROWS = 3
"""In fewer, any pattern may be chance."""
_SAMPLE_ROWS = 100
_OTHER_SCALE = 4
"""A column is of another scale if its numbers are so many times larger or smaller than usual."""
_MOST_ODD = 12
"""Where more columns stand out, they are more likely scenarios that differ widely."""


def note_similar_labels(table: Table, noun: str, note: Note) -> None:
    parts = (key[:2] if isinstance(key, tuple) else (key,) for key in table.keys)
    sides = list(zip(*parts, strict=False))
    if noun == "edges":  # Both ends of an edge are nodes, whereas a pair's sides are apart.
        sides = [sum(sides, ())]
    for labels in sides:
        if message := similar_labels(labels, "label"):
            note(message)


def note_pairs_from_one(variables: Variables | None, note: Note) -> None:
    pairs = variables.labels if variables and variables.noun == "pair" else None
    if pairs and all(type(end) is int and end for pair in pairs for end in pair):
        note("each side's members are numbered from 0, and no pair names a member 0")


def note_profits(table: Table, option: str, note: Note) -> None:
    if name := next(filter(headings.is_profit, (table.quantity, *table.columns)), None):
        note(f"{quoted(name)} is minimised, as a cost; give {option} if the numbers are profits")


def note_odd_scenarios(table: Table, maximize: bool, remedy: str, note: Note) -> None:
    """One note names every column that looks unlike the others."""
    values = table.values
    if len(values) < _LEAST_ROWS or values.shape[1] < 2:
        return
    reasons = dict.fromkeys(_extremes(values), "lies above all others everywhere")
    if maximize:
        reasons |= dict.fromkeys(_extremes(-values), "lies below all others everywhere")
    if not (table.transposed or table.quantity):  # There, a scenario is declared as one.
        reasons |= _odd_columns(table)
    if reasons:
        named = [f"{quoted(table.columns[k])} {why}" for k, why in sorted(reasons.items())]
        note(f"read as a scenario, although {', and '.join(named)}; {remedy}")
    if table.probabilities is not None:
        return
    for row in (0, -1):
        if _are_shares(values[row]) and np.abs(np.delete(values, row, 0)[:10]).min() > 1:
            note(
                f"{shown(table.labels[row])} is read as costs, although they sum to 1; "
                "label it 'probability' if that is what it holds"
            )


def _extremes(values: np.ndarray) -> list[int]:
    """The few columns that exceed all the others in every row, such as lengths and identifiers."""
    order = np.argsort(-values[0])
    for count in range(min(len(order) // 2, _MOST_ODD), 0, -1):
        top, rest = order[:count], order[count:]
        samples = values[:10], values  # Most tables fail in their first rows.
        if all((rows[:, top].min(axis=1) > rows[:, rest].max(axis=1)).all() for rows in samples):
            return top.tolist()
    return []


def _odd_columns(table: Table) -> dict[int, str]:
    sample = table.values[:_SAMPLE_ROWS]
    sample = np.where(np.isfinite(sample), sample, 0)
    sizes = np.abs(sample).mean(axis=0)
    usual, gaps = np.median(sizes), np.diff(np.sort(sample, axis=0), axis=0)
    distinct = (sample == np.rint(sample)).all(axis=0) & (gaps > 0).all(axis=0) & (len(sample) > 4)
    rising = (np.diff(sample, axis=0) > 0).all(axis=0)
    tests = {
        "has far larger numbers": sizes > _OTHER_SCALE * usual,
        "has far smaller numbers": _OTHER_SCALE * sizes < usual,
        "holds only 0 and 1": np.isin(sample, (0, 1)).all(axis=0),
        "seems to number the rows": distinct & (rising | (gaps.sum(axis=0) <= len(sample))),
        "speaks of the other direction": np.array(list(map(headings.is_reverse, table.columns))),
    }
    few = min(_MOST_ODD, len(sizes) - 1)
    return {
        k: why
        for why, odd in tests.items()
        if odd.sum() <= few
        for k in np.flatnonzero(odd).tolist()
    }


def _are_shares(row: np.ndarray) -> bool:
    return bool(row.min() > 0 and abs(row.sum() - 1) < 1e-6)
