"""What a spreadsheet has beside its costs: the scenarios' probabilities, and totals."""

from dataclasses import replace

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.table import Table
from robustbench.core.text import Note, quoted
from robustbench.inputs.grids.headings import is_summary, is_total
from robustbench.inputs.roles.record import are_shares


def with_checked_probabilities(table: Table, note: Note, partial: bool = False) -> Table:
    """If `partial`, the user chose some of the scenarios, whose probabilities may sum to less."""
    if (given := table.probabilities) is None:
        return table
    if not (are_shares(given) or (partial and given.min() >= 0 and 0 < given.sum() <= 100)):
        raise table.error(
            "the probabilities must be at least 0 and sum to 1 or 100%, "
            f"but the least is {given.min():g} and the sum {given.sum():g}"
        )
    note("the probabilities are no costs; they weigh CVaR and the mean, but not the worst case")
    return replace(table, probabilities=given / given.sum())


def _last_is_sum(values: Floats) -> bool:
    """Of the rows above it; a sheet may show each of them rounded."""
    return len(values) > 2 and all(
        np.isfinite(column).all()
        and abs(column[:-1].sum() - column[-1]) <= 1e-3 * np.abs(column[:-1]).sum()
        for column in values.T
    )


def ends_in_totals(table: Table) -> bool:
    named = all(label == "" or is_total(str(label)) for label in table.labels[-1])
    return named and _last_is_sum(table.values)


def without_totals(table: Table, own: int, note: Note) -> Table:
    """The first `own` columns are the problem's, and are not summed with the costs."""
    last, words = table.where(-1), list(map(str, table.labels[-1]))
    if ends_in_totals(table):
        note(f"{last} is skipped: it holds the totals of the others")
        table = table.only(range(len(table.labels) - 1))
    elif any(map(is_total, words)):
        note(f"{last} is read as data: despite its label, it is not the sum of the others")
    elif any(map(is_summary, words)):
        note(f"{last} is read as data, although its label suggests a summary")
    elif len(table.labels) > 3 and table.values[-1].all() and _last_is_sum(table.values):
        note(f"{last} is read as data, although it equals the sum of the others")
    axis, name = "row" if table.transposed else "column", table.columns[-1]
    if is_total(name) and _last_is_sum(table.values.T[own:]):
        note(f"{axis} {quoted(name)} is skipped: it holds the totals of the others")
        table = table.without([name.casefold()])
    if name := next(filter(is_total, table.columns), ""):
        note(f"{axis} {quoted(name)} is read as data: it is not a last {axis} that sums the others")
    return table
