"""The sums that a spreadsheet shows below and beside its data."""

import re
from dataclasses import replace

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.table import Table
from robustbench.core.text import Note, quoted

_TOTAL = re.compile(r"((grand )?totals?|totale|totaal|sum|summe|somme|suma|gesamt)\W*", re.I)
_MEAN = re.compile(r"(average|mean|median|min(imum)?|max(imum)?|subtotal)\W*", re.I)


def _last_is_sum(values: Floats) -> bool:
    """Of the rows above it; a sheet may show each of them rounded."""
    return len(values) > 2 and all(
        abs(column[:-1].sum() - column[-1]) <= 1e-3 * np.abs(column[:-1]).sum()
        for column in values.T
    )


def ends_in_totals(table: Table) -> bool:
    named = all(not label or _TOTAL.fullmatch(label) for label in table.labels[-1])
    return named and _last_is_sum(table.values)


def without_totals(table: Table, note: Note) -> Table:
    last = table.where(-1)
    if ends_in_totals(table):
        note(f"{last} is skipped: it holds the totals of the rows above")
        rows = table.rows and table.rows[:-1]
        table = replace(table, labels=table.labels[:-1], values=table.values[:-1], rows=rows)
    elif any(map(_TOTAL.fullmatch, table.labels[-1])):
        note(f"{last} is read as data: despite its label, it is not the sum of the rows above")
    elif any(map(_MEAN.fullmatch, table.labels[-1])):
        note(f"{last} is read as data, although its label suggests a summary")
    elif len(table.labels) > 3 and table.values[-1].all() and _last_is_sum(table.values):
        note(f"{last} is read as data, although it equals the sum of the rows above")
    if _TOTAL.fullmatch(table.columns[-1]) and _last_is_sum(table.values.T):
        note(f"column {quoted(table.columns[-1])} is skipped: it holds the totals of the others")
        table = replace(table, columns=table.columns[:-1], values=table.values[:, :-1])
    if name := next(filter(_TOTAL.fullmatch, table.columns), None):
        note(f"column {quoted(name)} is read as data: it is not a last column that sums the others")
    return table
