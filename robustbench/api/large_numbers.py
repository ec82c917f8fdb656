"""Smaller costs that put the solutions in the same order, for costs whose sums would be rounded.

Two changes serve. Where all solutions have as many ones, a common offset can be taken off. And
where each cost is a multiple of one large number plus a small rest, solutions are ordered by their
multiples first and by their rests second. Any number well above the rests' sum gives that order.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.base import Problem
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.scenarios import Scenarios

_GAIN = 1e3
"""A change must make the numbers smaller by this factor to be worth making."""
_MARGIN = 8
"""The level is this many times the rests' sum. A regret's two sums stay within a quarter of it."""


@dataclass(frozen=True, eq=False)
class Exchange:
    """`offset` is taken off each cost, and then a multiple of `large` becomes one of `level`."""

    offset: float = 0.0
    ones: int = 0
    """How often a solution's value holds the offset. It cancels out of a regret."""
    large: float = 0.0
    level: float = 0.0
    origins: tuple[Floats, Floats] | None = None
    """The set's last row of anchors, before and after. A set without scenarios moves with it."""

    def __bool__(self) -> bool:
        return bool(self.offset or self.large)

    def restored(self, value: float) -> float:
        """The true value of a solution. A bound stays a bound."""
        return self.restored_difference(value) + self.offset * self.ones

    def restored_difference(self, difference: float) -> float:
        """The true difference of two solutions, which their values may be too large to show."""
        if not (self.large and math.isfinite(difference)):
            return difference
        multiple = round(difference / self.level)
        return (difference - multiple * self.level) + multiple * self.large


def exchanged(
    uncertainty: Uncertainty, problem: Problem, is_regret: bool
) -> tuple[Uncertainty, Exchange]:
    """Ordinary costs stay as they are, and so do those of variables that need not be 0 or 1."""
    if problem.has_amounts or (found := uncertainty.anchors()) is None:
        return uncertainty, Exchange()
    (anchors, reach), scale = found, uncertainty.scale
    if ROUNDING * problem.size * max(anchors.max(), -anchors.min()) <= uncertainty.tolerance:
        return uncertainty, Exchange()
    anchors, exchange = anchors.copy(), Exchange()
    costs, ones = anchors[:, : problem.size], problem.cardinality
    offset = float(costs.min())
    # No cost may grow, or it would lose its last digits.
    if ones and abs(offset) > _GAIN * scale and np.all(costs - offset <= np.abs(costs)):
        costs -= offset
        exchange = Exchange(offset, 0 if is_regret else ones)
    if split := _split(anchors, reach, scale, uncertainty.integer_step):
        anchors, large, level = split
        exchange = replace(exchange, large=large, level=level)
    if not exchange or (moved := uncertainty.moved(anchors)) is None:
        return uncertainty, Exchange()
    return moved, replace(exchange, origins=(found[0][-1], anchors[-1]))


def _split(
    anchors: Floats, reach: float, scale: float, step: float
) -> tuple[Floats, float, float] | None:
    """The new anchors, the large number and its level, if the anchors are of that form."""
    sizes = np.abs(anchors)
    is_large = sizes > _GAIN * _MARGIN * max(scale, reach)
    if not is_large.any():
        return None
    least = float(sizes[is_large].min())
    # A round number is tried first, since a prohibitive cost is likely to be a multiple of it.
    for large in (float(f"{least:.3g}"), least):
        multiples = np.rint(anchors / large)
        rests = anchors - multiples * large
        # Such a rest is only the rounding of a prohibitive cost.
        rests[(np.abs(multiples) > _GAIN) & (np.abs(rests) <= 2.0**-51 * sizes)] = 0.0
        spread = max(float(np.abs(rests).sum(axis=1).max()) + reach, scale, step)
        level = 2.0 ** math.ceil(math.log2(_MARGIN * spread))
        if _GAIN * level < large:
            return rests + multiples * level, large, level
    return None


def without_huge_profits(uncertainty: Uncertainty, lower_bound: float) -> Scenarios | None:
    """Scenarios with smaller profits, and the same worst case wherever that is above the bound.

    A profit is lowered only so far that its scenario stays below the bound, and so is never the
    worst. None unless that makes the numbers much smaller.
    """
    if not isinstance(uncertainty, Scenarios):
        return None
    costs, step = uncertainty.costs, uncertainty.integer_step or uncertainty.scale
    dearest = costs.clip(min=0).sum(axis=1) + uncertainty.constants
    floor = -step * math.ceil(2 * max(float(dearest.max()) - lower_bound, step) / step)
    if costs.min() > _GAIN * floor:
        return None
    return Scenarios(costs.clip(min=floor), uncertainty.constants, uncertainty.labels)
