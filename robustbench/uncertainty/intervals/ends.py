"""What intervals have in common under every criterion."""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Parameter
from robustbench.core.validation import axis_labels, common_labels, finite_array
from robustbench.core.variables import shown
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.scenarios import Scenarios


class Ends(Uncertainty):
    """A lower and an upper end for each cost."""

    shape = Parameter("width", float, "the greatest width of an interval")
    default_shape = 100
    stored_fields = ("lower", "upper")

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = finite_array(lower, "the lower ends", 1)
        self.upper = finite_array(upper, "the upper ends", 1)
        if len(self.upper) != self.size:
            raise InputError(f"there are {len(self.upper)} upper ends for {self.size} lower ends")
        self.variables = common_labels(
            "the lower and upper ends", axis_labels(lower, 0), axis_labels(upper, 0)
        )
        names = self.variables or range(self.size)
        if fault := reversed_ends(self.lower, self.upper, lambda k: f"variable {shown(names[k])}"):
            raise InputError(fault)

    @classmethod
    def generate(cls, size: int, least: int, shape: float, random: np.random.RandomState) -> Self:
        """Whole lower ends, and whole widths from 0 to `shape`."""
        lower = random.randint(least, least + 100, size)
        return cls(lower, lower + np.floor((shape + 1) * random.rand(size)))

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def center(self) -> Floats:
        """The midpoints. Their cheapest solution has at most twice the least regret."""
        return (self.lower + self.upper) / 2

    @cached_property
    def _extremes(self) -> Scenarios:
        """Every worst case is a sum of these numbers, so it has their scale and their step."""
        return Scenarios([self.lower, self.upper])

    @property
    def scale(self) -> float:
        return self._extremes.scale

    @property
    def tolerance(self) -> float:
        return self._extremes.tolerance

    @property
    def integer_step(self) -> float:
        return self._extremes.integer_step

    def anchors(self) -> tuple[Floats, float]:
        return self._extremes.costs, 0.0

    def value_step(self, cardinality: int | None) -> tuple[float, float]:
        return self._extremes.value_step(cardinality)


def reversed_ends(lower: Floats, upper: Floats, name: Callable[[int], str]) -> str | None:
    """What to say about the first interval that ends before it starts, if there is one."""
    if (lower <= upper).all():
        return None
    k = int(np.argmax(lower > upper))
    return f"the lower end of {name(k)} is above its upper end: {lower[k]} > {upper[k]}"
