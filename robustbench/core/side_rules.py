"""Side rules as the search takes them: fixings, rows for the masters, and an exact test.

A solution that obeys `a @ x <= b` loses nothing if any positive multiple of `a @ x - b` is added to
its cost. So a rule, made steep and added to a scenario, is one more scenario: it never exceeds the
worst case of such a solution, and `prove` may mix it in like any other. A weight on it is a weight
on that scenario and a multiplier of the rule. Unlike a hard row, it leaves every master feasible.
A node in which the rules cannot hold gets a bound above the cost of any solution at all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.oracles import LinearOracle, cheapest_sum
from robustbench.core.tolerance import ROUNDING

STEEPNESS = 300.0
"""Breaking a rule by a typical amount costs this many times the scale of the costs. From 100 on,
steeper rows give no smaller trees, and at 10,000 they upset the simplex."""
GREATEST_MULTIPLIER = 1e5
"""The simplex needs a finite box. A multiplier gets here only where the rule cannot hold."""
GREATEST_IN_A_PROOF = 100.0
"""A proof's weights share their bits, so a greater multiplier leaves too few for the scenarios."""
_WIDEST = 1e5
"""No row is scaled to numbers beyond this many times the scale of the costs."""


class RuleRows(NamedTuple):
    """`matrix @ x <= sides` in the units of the costs, with room for the rounding of a bound."""

    matrix: Floats
    sides: Floats
    factors: Floats
    """Row k is no stronger than rule k times its factor."""
    greatest_multiplier: float = GREATEST_MULTIPLIER
    """For a master that gives each row a multiplier of its own, and does not make it a scenario."""

    def after_scenarios(self, costs: Floats, constants: Floats) -> tuple[Floats, Floats]:
        """These scenarios, and then for each rule the first one plus `STEEPNESS` times its row."""
        first, constant = (each - ROUNDING * np.abs(each) for each in (costs[0], constants[0]))
        return (
            np.vstack([costs, first + STEEPNESS * self.matrix]),
            np.append(constants, constant - STEEPNESS * self.sides),
        )


@dataclass(frozen=True)
class SideRules:
    oracle: LinearOracle
    """The problem's own, which knows nothing of the rules."""
    fixed: Binary
    matrix: Floats
    sides: Floats
    """Every solution that obeys the rules has `fixed`, and `matrix @ x <= sides`."""
    admitted: Callable[[Binary, LinearOracle], Binary | None]
    """The exact test. For an answer of `oracle`, it gives the solution in it that obeys them."""

    def rows(self, scale: float) -> RuleRows:
        matrix, sides = self.matrix, self.sides
        gains = -matrix.clip(max=0).sum(axis=1)
        room = np.maximum(sides + gains, 0)
        # An amount that alone breaks its rule says only "never", and may be lowered.
        typical = np.array([_typical_amount(*each) for each in zip(matrix, room, strict=True)])
        matrix = np.minimum(matrix, (2 * room + typical)[:, None])
        # In a solution that obeys a rule, the sizes of the terms sum to at most this.
        sizes = 2 * (np.abs(sides) + gains)
        factors = scale / np.maximum(typical, sizes / _WIDEST)
        return RuleRows(factors[:, None] * matrix, factors * (sides + ROUNDING * sizes), factors)


def _typical_amount(row: Floats, room: float) -> float:
    sizes = np.abs(row[row != 0])
    usable = np.sort(sizes[row[row != 0] <= room])
    return float(usable[len(usable) // 2] if len(usable) else sizes.min(initial=1.0))


def dearest_sum(costs: Floats, cardinality: int | None) -> float:
    return -cheapest_sum(-costs, cardinality)
