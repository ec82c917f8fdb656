"""What a model's rows say about its variables: how far each can go, and how large it tends to be.

Both follow the model's units: multiply a column or a row by any number, and they change with it.
"""

import math

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.tolerance import EXACT_SUMS, ROUNDING
from robustbench.problems.domain import NO_LIMIT, Domain
from robustbench.problems.rows import ROW_ROUNDING, Row, pack_rows

_MOST_SWEEPS = 100
"""Each sweep carries what is known one row further."""
_NOISE = 1e-9
"""A variable that the rows limit to this share of its typical amount is one that they set to 0."""
_WIDEST_RANGE = 1e3
"""A value that a variable is likely to take is at most so many typical amounts."""


class Entries:
    """The coefficients of some rows that are not 0, each with its row and column."""

    def __init__(self, rows: list[Row]) -> None:
        packed = pack_rows(rows)
        is_used = packed["coefficients"] != 0
        self.row = np.repeat(np.arange(len(rows)), np.diff(packed["starts"]))[is_used]
        self.column, self.value = packed["indices"][is_used], packed["coefficients"][is_used]
        self.lower = np.where(packed["lower"] > -NO_LIMIT, packed["lower"], -math.inf)
        self.upper = np.where(packed["upper"] < NO_LIMIT, packed["upper"], math.inf)

    def sums(self, numbers: np.ndarray) -> Floats:
        """For each row, the sum of its entries' `numbers`."""
        return np.bincount(self.row, numbers, len(self.lower)).astype(np.float64)

    def largest(self, numbers: Floats, initial: float = 0.0) -> Floats:
        found = np.full(len(self.lower), initial)
        np.maximum.at(found, self.row, numbers)
        return found

    def least(self, numbers: Floats) -> Floats:
        return -self.largest(-numbers, -math.inf)

    def ends(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest term of each entry, within these bounds."""
        terms = self.value * lower[self.column], self.value * upper[self.column]
        return np.minimum(*terms), np.maximum(*terms)


def uncertain_digits(numbers: Floats) -> float:
    """How far their sum may be from the one that was meant. Whole numbers are as they were meant.

    Where a big M cancels, as in `0.1 - M` plus M, this is all that it adds to a row's tolerance.
    """
    is_rounded = (numbers != np.rint(numbers)) | (np.abs(numbers) >= EXACT_SUMS)
    return ROW_ROUNDING / 2 * float(np.abs(numbers).sum(where=is_rounded & np.isfinite(numbers)))


def implied_bounds(entries: Entries, domain: Domain) -> Domain:
    """Bounds that every solution obeys. A row limits a variable once its others are limited."""
    column, value = entries.column, entries.value
    for _ in range(_MOST_SWEEPS):
        least, most = entries.ends(domain.lower, domain.upper)
        highest = _room(entries, least, entries.upper) / value
        lowest = -_room(entries, -most, -entries.lower) / value
        lower, upper = domain.lower.copy(), domain.upper.copy()
        np.maximum.at(lower, column, np.where(value > 0, lowest, highest))
        np.minimum.at(upper, column, np.where(value > 0, highest, lowest))
        if np.any(lower > upper):  # There is no solution, which is for a solver to say.
            break
        before, domain = domain, Domain(lower, upper, domain.integer)
        if not np.any(np.abs([lower, upper]) < np.abs([before.lower, before.upper]) / 2):
            break
    return domain


def _room(entries: Entries, least: Floats, sides: Floats) -> Floats:
    """The most that each term can be, if its row sums to at most its side."""
    is_open = ~(np.abs(least) < NO_LIMIT**2)
    least = np.where(is_open, 0.0, least)
    rounding = ROUNDING * entries.sums(np.ones(len(least))) * entries.sums(np.abs(least))
    room = (sides + ROUNDING * np.abs(sides) + rounding - entries.sums(least))[entries.row] + least
    return np.where(entries.sums(is_open)[entries.row] > is_open, math.inf, room)


def typical_amounts(entries: Entries, domain: Domain) -> Floats:
    """For each continuous variable, about how large it is where it is not 0. The others get 1.

    A demand says more about that than a capacity does, since the capacity may be a big M.
    """
    lower, upper, integer = domain
    reach, offsets = _reach(entries, domain), np.abs(np.clip(0.0, lower, upper))
    demands, sides = _demands(entries, domain), np.abs([entries.lower, entries.upper])
    sides = sides.max(axis=0, where=sides < math.inf, initial=0)
    amounts = _spread(entries, integer.astype(np.float64), demands * (sides > 0), integer)
    if not amounts.all():
        # A least batch, as in `x >= 0.001 y`, says little beside a limit that is no big M.
        batches = _spread(entries, amounts, demands, integer)
        limits = _reach(entries, _unlimited(domain)) / _WIDEST_RANGE
        is_limited = (amounts == 0) & (batches > 0) & (limits < math.inf)
        amounts = np.where(is_limited, np.maximum(batches, limits), batches)
    # The variables that no demand reaches take what their bounds, or else their rows, allow.
    no_sizes = np.zeros(len(sides))
    capacities = np.maximum(entries.largest(np.abs(entries.value) * integer[entries.column]), sides)
    for seeds, sizes in ((offsets, no_sizes), (reach, no_sizes), (0 * offsets, capacities)):
        is_new = (amounts == 0) & (seeds < math.inf)
        amounts = _spread(entries, np.where(is_new, seeds, amounts), sizes, integer)
    amounts = np.where(reach > _NOISE * amounts, np.minimum(amounts, reach), amounts)
    amounts = np.maximum(amounts, offsets / _WIDEST_RANGE)
    return np.where(integer | (amounts == 0), 1.0, amounts)


def _reach(entries: Entries, domain: Domain) -> Floats:
    implied = implied_bounds(entries, domain)
    return np.maximum(np.abs(implied.lower), np.abs(implied.upper))


def _unlimited(domain: Domain) -> Domain:
    """With only the variables' signs, so that neither a big M nor a loose bound limits anything."""
    lower, upper, integer = domain
    return Domain(np.where(lower < 0, -np.inf, 0), np.where(upper > 0, np.inf, 0), integer)


def _demands(entries: Entries, domain: Domain) -> Floats:
    """How far from 0 each row can force its continuous terms, if the integers are near 0."""
    lower, upper, integer = domain
    nearest = np.clip(0.0, lower, upper)
    least, most = entries.ends(
        np.maximum(lower, nearest - 1) * integer, np.minimum(upper, nearest + 1) * integer
    )
    demands = np.maximum(entries.lower - entries.sums(least), entries.sums(most) - entries.upper)
    demands[demands <= ROUNDING * entries.sums(np.abs(least) + np.abs(most))] = 0.0
    # Few solutions set all of a row's integer variables against it at once.
    at_rest = entries.sums(entries.value * (nearest * integer)[entries.column])
    one_step = entries.largest(most - least)
    return np.minimum(
        demands, np.max([entries.lower - at_rest, at_rest - entries.upper, one_step], 0)
    )


def _spread(entries: Entries, amounts: Floats, sizes: Floats, integer: np.ndarray) -> Floats:
    """Fill in the `amounts` that are 0, so that the terms of a row are of one size.

    `sizes` are those of the rows, and 0 where they are to be found from the amounts.
    """
    column, weights = entries.column, np.abs(entries.value)
    for _ in range(_MOST_SWEEPS):
        if amounts.all():
            break
        known = entries.largest(weights * (amounts * ~integer)[column])
        suggested = np.where(sizes > 0, sizes, known)[entries.row] / weights
        is_new = (suggested > 0) & (amounts[column] == 0)
        if not is_new.any():
            break
        counts = np.bincount(column[is_new], minlength=len(amounts))
        logarithms = np.bincount(column[is_new], np.log2(suggested[is_new]), len(amounts))
        amounts = np.where(counts > 0, 2.0 ** (logarithms / counts.clip(min=1)), amounts)
    return amounts
