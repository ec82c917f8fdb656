"""Side rules as the search takes them: fixings, sparse limits, and an exact test.

A solution that obeys `a @ x <= b` loses nothing if any positive multiple of `a @ x - b` is added to
its cost. So `prove` may add such multiples to any mixture of scenarios. A node in which the rules
cannot hold then gets a bound above the cost of any solution at all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.oracles import LinearOracle, RuleRows
from robustbench.core.tolerance import ROUNDING

# --------------------------------------------------------------------------------------------------
# Sparse upper limits.


class Inequalities(NamedTuple):
    """`A @ x <= sides`, with A given by its entries that are not 0, in the order of their rows."""

    rows: Indices
    variables: Indices
    amounts: Floats
    sides: Floats

    def sums(self, terms: np.ndarray) -> Floats:
        """For each row, the sum of a number for each of its entries."""
        return np.bincount(self.rows, terms, len(self.sides)).astype(np.float64, copy=False)

    def starts(self) -> np.ndarray:
        """Where each row's entries begin, and then where the last row's end."""
        return np.searchsorted(self.rows, np.arange(len(self.sides) + 1))

    def only(self, kept: np.ndarray) -> "Inequalities":
        """The rows that this mask marks."""
        numbers, entries = np.cumsum(kept, dtype=np.int32) - 1, kept[self.rows]
        return Inequalities(
            numbers[self.rows[entries]],
            self.variables[entries],
            self.amounts[entries],
            self.sides[kept],
        )

    def dense(self, size: int) -> Floats:
        matrix = np.zeros((len(self.sides), size))
        matrix[self.rows, self.variables] = self.amounts
        return matrix


# --------------------------------------------------------------------------------------------------
# Pairs in conflict, merged into cliques.
#
# "At most one of a, b and c" says the same of 0/1 vectors as the three pairs do, but it also rules
# out the point at which each is a half. Sets of variables are held as the bits of an integer.


_MOST_IN_CONFLICT = 20_000
"""The bits of all conflicts take the square of this number."""


def with_cliques(limits: Inequalities) -> Inequalities:
    """With the same 0/1 vectors, and each pair in conflict widened to a maximal clique."""
    starts, is_exclusive = limits.starts(), _allow_only_one(limits)
    is_pair = is_exclusive & (np.diff(starts) == 2)
    if not is_pair.any():
        return limits
    variables = np.unique(limits.variables[is_exclusive[limits.rows]])
    if len(variables) > _MOST_IN_CONFLICT:
        return limits
    numbers, starts = np.searchsorted(variables, limits.variables).tolist(), starts.tolist()
    given = [numbers[starts[k] : starts[k + 1]] for k in np.flatnonzero(is_exclusive).tolist()]
    cliques = _covering_cliques(given, len(variables))
    kept = limits.only(~is_pair)
    rows = np.repeat(np.arange(len(cliques)), list(map(len, cliques))) + len(kept.sides)
    members = variables[[member for clique in cliques for member in clique]]
    return Inequalities(
        np.append(kept.rows, rows).astype(np.int32),
        np.append(kept.variables, members),
        np.append(kept.amounts, np.ones(len(members))),
        np.append(kept.sides, np.ones(len(cliques))),
    )


def _allow_only_one(limits: Inequalities) -> np.ndarray:
    """For each row, whether each of its amounts is positive and fits, but no two fit together."""
    sides = limits.sides[limits.rows]
    return limits.sums((2 * limits.amounts <= sides) | (limits.amounts > sides)) == 0


def _covering_cliques(groups: list[list[int]], count: int) -> list[list[int]]:
    """Cliques that hold each of the pairs among these groups, unless a larger group does."""
    conflicts, covered = [0] * count, [0] * count

    def join(sets: list[int], group: list[int]) -> None:
        bits = 0
        for member in group:
            bits |= 1 << member
        for member in group:
            sets[member] |= bits ^ (1 << member)

    for group in groups:
        join(conflicts, group)
        if len(group) > 2:
            join(covered, group)
    cliques = []
    for first, second in (group for group in groups if len(group) == 2):
        if covered[first] >> second & 1:
            continue
        clique, candidates = [first, second], conflicts[first] & conflicts[second]
        while candidates:
            preferred = candidates & ~covered[first] or candidates
            clique.append(preferred.bit_length() - 1)
            candidates &= conflicts[clique[-1]]
        join(covered, clique)
        cliques.append(clique)
    return cliques


# --------------------------------------------------------------------------------------------------
# The rules of one search.


FEW_RULES = 12
"""With up to so many limits, SD's masters are quick although they take each as a dense row."""
MOST_DENSE_ENTRIES = 1 << 22
"""The masters hold their rows in several copies."""
_WIDEST = 1e5
"""No limit is scaled to numbers beyond this."""


class ScaledLimits(NamedTuple):
    """Limits whose typical amount is 1, with room for the rounding of a bound."""

    limits: Inequalities
    divisors: Floats
    """Limit k is no stronger than the one given, divided by this."""


@dataclass(frozen=True)
class SideRules:
    oracle: LinearOracle
    """The problem's own, which knows nothing of the rules."""
    fixed: Binary
    limits: Inequalities
    """Every solution that obeys the rules has `fixed`, and keeps these."""
    admitted: Callable[[Binary, LinearOracle], Binary | None]
    """The exact test. For an answer of `oracle`, it gives the solution in it that obeys them."""

    @property
    def count(self) -> int:
        return len(self.limits.sides)

    @cached_property
    def scaled(self) -> ScaledLimits:
        return _scaled(self.limits)

    @cached_property
    def with_cliques(self) -> ScaledLimits:
        """A proof cannot use these, since its checker knows only the rules that were stated."""
        merged = with_cliques(self.limits)
        return self.scaled if merged is self.limits else _scaled(merged)

    def rows(self, scale: float, leave_none_out: bool = False) -> RuleRows:
        """For a master. If they are too many, the exact test sees to those with the most room."""
        size, given = len(self.fixed), self.limits
        if self.count * size > MOST_DENSE_ENTRIES and not leave_none_out:
            given = _tightest(given, max(MOST_DENSE_ENTRIES // size, 1))
        limits, divisors = _widened(given)
        factors = scale / divisors
        return RuleRows(factors[:, None] * limits.dense(size), factors * limits.sides, factors)


def _tightest(limits: Inequalities, count: int) -> Inequalities:
    room = limits.sides - limits.sums(limits.amounts.clip(max=0))
    order = np.argsort(room / np.maximum(limits.sums(np.abs(limits.amounts)), 1e-300))
    kept = np.zeros(len(order), dtype=bool)
    kept[order[:count]] = True
    return limits.only(kept)


def _scaled(given: Inequalities) -> ScaledLimits:
    limits, divisors = _widened(given)
    amounts, sides = limits.amounts / divisors[limits.rows], limits.sides / divisors
    return ScaledLimits(limits._replace(amounts=amounts, sides=sides), divisors)


def _widened(limits: Inequalities) -> tuple[Inequalities, Floats]:
    """With moderate amounts and room for rounding; and by what each limit is to be divided."""
    gains = -limits.sums(limits.amounts.clip(max=0))
    room = np.maximum(limits.sides + gains, 0)
    typical = _typical_amounts(limits, room)
    # An amount that alone breaks its rule says only "never", and may be lowered.
    amounts = np.minimum(limits.amounts, (2 * room + typical)[limits.rows])
    # In a solution that obeys a rule, the sizes of the terms sum to at most this.
    sizes = 2 * (np.abs(limits.sides) + gains)
    widened = limits._replace(amounts=amounts, sides=limits.sides + ROUNDING * sizes)
    return widened, np.maximum(typical, sizes / _WIDEST)


def _typical_amounts(limits: Inequalities, room: Floats) -> Floats:
    """Each row's median size of the amounts that fit. Without any, its least size."""
    sizes, fits = np.abs(limits.amounts), limits.amounts <= room[limits.rows]
    ordered = np.append(sizes[np.lexsort((sizes, ~fits, limits.rows))], 1.0)
    starts, usable = limits.starts(), limits.sums(fits).astype(np.int64)
    return np.where(np.diff(starts) > 0, ordered[starts[:-1] + usable // 2], 1.0)
