"""Models that are not pure 0/1, and the ranges of their variables."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields
from robustbench.core.oracles import LinearOracle
from robustbench.core.text import quoted
from robustbench.core.tolerance import EXACT_SUMS, ROUNDING
from robustbench.problems.base import NO_LIMIT, Domain
from robustbench.problems.model import LinearModel
from robustbench.problems.rows import ROW_ROUNDING, Row, pack_rows, unpack_rows
from robustbench.problems.rules import Rules

# --------------------------------------------------------------------------------------------------
# What a model's rows say about its variables: how far each can go, and how large it tends to be.
#
# Both follow the model's units: multiply a column or a row by any number, and they change with it.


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


# --------------------------------------------------------------------------------------------------
# A linear model with integer or continuous variables, and the rule for when its rows hold.


ROW_TOLERANCE = 1e-6
"""By how much a row with a continuous variable may be off, as a share of its continuous terms."""
AMOUNT_TOLERANCE = 1e-7
"""The share of the continuous variables' costs that joins the tolerance of optimality."""
_NOISES = (1e-11, 0.0, 1e-8, 1e-6)
"""How near to a whole number of units an amount is taken for that number, in the order of trial."""
_ORDINARY_AMOUNTS = (2.0**-4, 2.0**18)
"""A model whose typical amounts all lie in this range keeps its units."""
_SCALED_AMOUNT = 64
"""What a typical amount of any other model becomes."""


class MixedModel(LinearModel):
    """The vectors within `lower` and `upper` that are whole where `integer` and satisfy `rows`."""

    kind = "mixed-model"
    has_amounts = True

    def __init__(
        self,
        names: Sequence[str],
        rows: Sequence[Row],
        lower: ArrayLike,
        upper: ArrayLike,
        integer: ArrayLike,
    ) -> None:
        super().__init__(names, rows)
        least, most = np.array(lower, dtype=np.float64), np.array(upper, dtype=np.float64)
        whole = np.array(integer, dtype=bool)
        if not least.shape == most.shape == whole.shape == (self.size,):
            raise InputError("the model needs two bounds and a type for each of its variables")
        if (unusable := ~((least < NO_LIMIT) & (most > -NO_LIMIT))).any():
            name = quoted(self.names[unusable.argmax()])
            raise InputError(f"the bounds of {name} leave it no finite value")
        least[least <= -NO_LIMIT], most[most >= NO_LIMIT] = -math.inf, math.inf
        least[whole], most[whole] = np.ceil(least[whole]), np.floor(most[whole])
        self.domain = Domain(least, most, whole)

    def stored(self) -> Fields:
        least, most, whole = self.domain
        return {**super().stored(), "least": least, "most": most, "whole": whole.astype(np.int8)}

    @classmethod
    def restore(cls, **fields: Any) -> Self:
        domain = fields["least"], fields["most"], fields["whole"]
        return cls(fields["names"], unpack_rows(fields), *domain)

    def with_rows(self, rows: Sequence[Row]) -> Self:
        extended = super().with_rows(rows)
        for cached in ("_checker", "typical_amounts", "units"):
            vars(extended).pop(cached, None)
        return extended

    @cached_property
    def typical_amounts(self) -> Floats:
        """About how large each continuous variable is where it is not 0. The others have 1."""
        return typical_amounts(Entries(self.rows), self.domain)

    @cached_property
    def units(self) -> Floats:
        """For each variable, the power of two that is 1 to a solver."""
        amounts, (least, most) = self.typical_amounts, _ORDINARY_AMOUNTS
        if least <= amounts.min() and amounts.max() <= most:
            return np.ones(self.size)
        return np.where(self.domain.integer, 1.0, 2.0 ** np.rint(np.log2(amounts / _SCALED_AMOUNT)))

    def summary(self) -> str:
        binary, whole = self.domain.is_binary, self.domain.integer
        kinds = {"binary": binary, "integer": whole & ~binary, "continuous": ~whole}
        counts = ", ".join(f"{mask.sum()} {kind}" for kind, mask in kinds.items() if mask.any())
        return f"model on {self.size} variables ({counts})"

    def oracle(self) -> LinearOracle:
        raise InputError(f"an oracle needs 0/1 variables, but {self.why_not_binary()}")

    def why_not_binary(self) -> str:
        variable = int(self.domain.is_binary.argmin())
        kind = (
            "an integer not limited to 0 and 1" if self.domain.integer[variable] else "continuous"
        )
        return f"{quoted(self.names[variable])} is {kind}"

    def broken_rules(self, rules: Rules, x: Binary | Floats) -> list[str]:
        """A rule holds as one of its own rows does."""
        broken = self.with_rows(rules.rows)._checker.broken_rows(np.asarray(x, dtype=np.float64))
        own = len(self.rows)
        return list(dict.fromkeys(rules.names[k - own] for k in broken if k >= own))

    def is_feasible(self, x: Binary | Floats) -> bool:
        lower, upper, integer = self.domain
        if not np.all(
            np.isfinite(x) & (lower <= x) & (x <= upper) & ((x == np.rint(x)) | ~integer)
        ):
            return False
        return self._checker.broken_row(np.asarray(x, dtype=np.float64)) is None

    def solution_near(self, point: Floats) -> Floats | None:
        """A MILP solver's point without its rounding noise, if that is a solution."""
        lower, upper, integer = self.domain
        whole = np.rint(point / self.units) * self.units
        for noise in _NOISES:
            rounded = integer | (np.abs(point - whole) <= noise * self.units)
            x = np.clip(np.where(rounded, whole, point), lower, upper) + 0.0
            if self.is_feasible(x):
                return x
        return None

    def slack(self, costs: Floats, x: Floats) -> float:
        """What the tolerance of the rows adds to that of optimality, at these costs."""
        return AMOUNT_TOLERANCE * float(np.abs(costs * x)[~self.domain.integer].sum())

    def split(self, part: Domain, point: Floats) -> list[Domain] | None:
        """Smaller parts that hold every solution in `part`, and do not let `point` pass for one.

        None if no integer variable is to blame for the point.
        """
        is_open = part.integer & (part.lower < part.upper)
        whole = np.where(part.integer, np.rint(point).clip(part.lower, part.upper), point)
        # A variable that is 1e-9 in place of 0 lets a whole unit through beside a weight of 1e9.
        blame = np.abs(point - whole) * is_open * self._checker.heaviest
        if (row := self._checker.broken_row(whole)) is not None:
            used = row.indices[row.coefficients != 0]
            suspects = used[is_open[used]]
            if suspects.size:
                blame[suspects] += blame.max() + 1
            elif part.integer[used].all():
                return []
        if not blame.any():
            return None
        variable = int(blame.argmax())
        return part.split_at(variable, whole[variable])

    @cached_property
    def _checker(self) -> "_RowChecker":
        return _RowChecker(self)


class _RowChecker:
    """Checks all rows at once, since a solver offers many solutions."""

    def __init__(self, model: MixedModel) -> None:
        from scipy.sparse import csr_array

        self.rows, self.integer = model.rows, model.domain.integer
        entries = Entries(self.rows)
        shape = len(self.rows), model.size
        self.matrix = csr_array((entries.value, (entries.row, entries.column)), shape=shape)
        self.lower, self.upper = entries.lower, entries.upper
        self.sizes = abs(self.matrix)
        self.is_exact = self.sizes @ ~self.integer == 0
        self.heaviest = self.sizes.sum(axis=0) + 1
        small_amounts = np.minimum(model.units, 1) * ~self.integer
        terms = np.abs(entries.value) * small_amounts[entries.column]
        self.floors = np.minimum(entries.largest(terms), 1)
        """The size of a row whose continuous terms are all near 0."""

    def broken_row(self, x: Floats) -> Row | None:
        return next((self.rows[number] for number in self.broken_rows(x)), None)

    def broken_rows(self, x: Floats) -> Iterator[int]:
        """The integer variables' terms count as part of the side, so a big M allows nothing."""
        sums, sizes = self.matrix @ x, self.sizes @ np.abs(x)
        excess = np.maximum(sums - self.upper, self.lower - sums)
        allowed = ROW_TOLERANCE * np.maximum(self.sizes @ np.abs(x * ~self.integer), self.floors)
        # These sums are rounded, so a row that is near its limit is added up again exactly.
        rounding = ROUNDING * np.diff(self.matrix.indptr) * sizes
        yield from np.flatnonzero(is_broken := excess > allowed + rounding).tolist()
        for number in np.flatnonzero(~is_broken & (excess > allowed - rounding)).tolist():
            row = self.rows[number]
            terms = row.coefficients * x[row.indices]
            if self.is_exact[number]:
                holds = row._replace(coefficients=terms).holds(x)
            else:
                side = row.upper if sums[number] - row.upper >= excess[number] else row.lower
                over, under = math.fsum([*terms, -row.upper]), math.fsum([*-terms, row.lower])
                holds = max(over, under) <= allowed[number] + uncertain_digits(np.r_[terms, side])
            if not holds:
                yield number
