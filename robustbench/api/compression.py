"""Smaller costs that put the solutions in the same order, for costs whose sums would be rounded.

Two changes serve. Where all solutions have as many ones, a common offset can be taken off. And
where each cost is a multiple of one large number plus a small rest, solutions are ordered by their
multiples first and by their rests second. Any number well above the rests' sum gives that order.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.capabilities import offers
from robustbench.core.tolerance import ROUNDING
from robustbench.instances.instance import Instance
from robustbench.problems.model.domain import HasAmounts
from robustbench.uncertainty.base import HasScenarios, Movable, Uncertainty

_GAIN = 1e3
"""A change must make the numbers smaller by this factor to be worth making."""
_MARGIN = 8
"""The level is this many times the rests' sum. A regret's two sums stay within a quarter of it."""


@dataclass(frozen=True)
class Compression:
    """`offset` is taken off each cost, and then a multiple of `large` becomes one of `level`."""

    offset: float = 0.0
    ones: int = 0
    """How often a solution's value holds the offset. It cancels out of a regret."""
    large: float = 0.0
    level: float = 0.0

    def restored(self, value: float) -> float:
        """The true value of a solution. A bound stays a bound."""
        if self.large and math.isfinite(value):
            multiple = round(value / self.level)
            value = (value - multiple * self.level) + multiple * self.large
        return value + self.offset * self.ones

    def view(self, compressed: Uncertainty) -> Uncertainty:
        """The set as it reads in the true costs, for describing an answer."""
        if not (self.offset or self.large):
            return compressed
        kind = _RestoredScenarios if offers(compressed, HasScenarios) else _Restored
        return cast(Uncertainty, kind(compressed, self))


def compressed(instance: Instance, is_regret: bool) -> tuple[Instance, Compression]:
    """Ordinary costs stay as they are, and so do those of variables that need not be 0 or 1."""
    uncertainty, size = instance.uncertainty, instance.problem.size
    if not offers(uncertainty, Movable) or offers(instance.problem, HasAmounts):
        return instance, Compression()
    anchors, reach = uncertainty.anchors()
    scale, tolerance = instance.uncertainty.scale, instance.uncertainty.tolerance
    if ROUNDING * size * max(anchors.max(), -anchors.min()) <= tolerance:
        return instance, Compression()
    anchors, compression = anchors.copy(), Compression()
    costs, ones = anchors[:, :size], instance.problem.cardinality
    offset = float(costs.min())
    # No cost may grow, or it would lose its last digits.
    if ones and abs(offset) > _GAIN * scale and np.all(costs - offset <= np.abs(costs)):
        costs -= offset
        compression = Compression(offset, 0 if is_regret else ones)
    if split := _split(anchors, reach, scale, instance.uncertainty.integer_step):
        anchors, large, level = split
        compression = replace(compression, large=large, level=level)
    if compression == Compression() or (moved := uncertainty.moved(anchors)) is None:
        return instance, Compression()
    return replace(instance, uncertainty=moved), compression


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


class _Restored:
    def __init__(self, compressed: Any, compression: Compression) -> None:
        self._compressed, self._compression = compressed, compression
        self.criterion, self.tail = compressed.criterion, compressed.tail

    def worst_case(self, x: Binary) -> float:
        return self._compression.restored(self._compressed.worst_case(x))

    def worst_costs(self, x: Binary) -> Floats:
        of_one_cost = replace(self._compression, ones=1)
        return np.array(list(map(of_one_cost.restored, self._compressed.worst_costs(x))))


class _RestoredScenarios(_Restored):
    def names(self) -> list[str]:
        return list(self._compressed.names())

    def values(self, x: Binary) -> Floats:
        return np.array(list(map(self._compression.restored, self._compressed.values(x))))
