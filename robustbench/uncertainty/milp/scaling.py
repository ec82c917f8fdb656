"""Changes to the costs that keep the optimal solutions, and spare the solver large numbers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats
from robustbench.core.tolerance import ROUNDING
from robustbench.uncertainty.milp.formulation import Units


@dataclass(frozen=True, eq=False)
class Frame:
    """What a reformulation knows beside the uncertainty set."""

    unit: float
    """The cost that is 1 to the solver."""
    cardinality: int | None
    allowed: NDArray[np.bool_]
    """The other variables are fixed to 0, and their costs left out."""
    prohibitive: float = math.inf
    """Costs above this may be compressed, which changes the relaxation."""
    is_signed: NDArray[np.bool_] | bool = False
    """Which variables can be negative."""
    amounts: Floats | float = 1.0
    """For each variable, the amount that is 1 to the solver. There is no cardinality beside it."""

    @property
    def factors(self) -> Floats:
        """What each variable's costs are multiplied by."""
        return np.where(self.allowed, self.amounts, 0.0)

    def centre(self, costs: Floats) -> tuple[Floats, Floats]:
        """Each row less its median, and what that takes from the cost of every solution."""
        if self.cardinality is None or not self.allowed.any():
            return costs * self.factors, np.zeros(len(costs))
        middle = np.count_nonzero(self.allowed) // 2
        kept = np.compress(self.allowed, costs, axis=1)
        kept.partition(middle, axis=1)
        median = kept[:, middle]
        return (costs - median[:, None]) * self.allowed, median * self.cardinality

    def certain_part(self, cost: Floats) -> tuple[Floats, Units]:
        """One cost vector as a model's objective, and the way back from that model's values."""
        centred, shifts = self.centre(cost[None, :])
        return centred[0] / self.unit, Units(self.unit, float(shifts[0]))


def apart_from_certain(costs: Floats) -> tuple[Floats, Floats]:
    """The costs that all scenarios share, and each scenario's others.

    The first belong in the objective, which keeps the scenarios' rows sparse.
    """
    is_certain = (costs == costs[0]).all(axis=0)
    if not is_certain.any():
        return np.zeros(costs.shape[1]), costs
    return costs[0] * is_certain, costs * ~is_certain


def affordable(
    costs: Floats,
    constants: Floats,
    cardinality: int | None,
    budget: float,
    rise: Floats | float = 0.0,
) -> NDArray[np.bool_]:
    """The variables that a solution can use and still cost at most `budget` under every row.

    Using a variable adds at least its `rise` to that cost.
    """
    if cardinality is None:
        others = np.minimum(costs, 0)
    else:
        others = np.sort(costs, axis=1)[:, : max(cardinality - 1, 0)]
    rounding = ROUNDING * (np.abs(others).sum(axis=1) + np.abs(constants) + abs(budget))
    room = budget - constants - others.sum(axis=1) + rounding
    return np.all(costs + rise <= room[:, None], axis=0)


class Compressed(NamedTuple):
    costs: Floats
    constants: Floats
    level: float = math.inf
    hidden: float = 0.0


def compress(costs: Floats, constants: Floats, frame: Frame) -> Compressed:
    """Shrink a prohibitive cost M to a level that the ordinary costs still cannot make up for.

    If every number is a multiple of M plus a small rest, solutions are ordered by their multiple
    first and their rest second. Any M above the rests' spread gives the same order.
    """
    unchanged = Compressed(costs, constants)
    if frame.prohibitive == math.inf or not (large := np.abs(costs) > frame.prohibitive).any():
        return unchanged
    big = float(np.abs(costs[large]).min())
    multiples, constant_multiples = np.rint(costs / big), np.rint(constants / big)
    rests, constant_rests = costs - big * multiples, constants - big * constant_multiples
    terms = costs.shape[1] if frame.cardinality is None else frame.cardinality
    largest_sum = np.sort(np.abs(rests), axis=1)[:, -terms:].sum(axis=1) + np.abs(constant_rests)
    level = 2 * float(largest_sum.max()) + frame.unit
    if level >= big:
        return unchanged
    return Compressed(
        rests + level * multiples, constant_rests + level * constant_multiples, level, big - level
    )
