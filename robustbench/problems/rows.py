"""Linear constraints on 0/1 variables, and the one rule for when they hold."""

import math
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices

ROW_ROUNDING = 2.0**-51
"""How far each number of a row may be from the one that was meant, as a share of its size."""
_LARGEST_SIDE = 1e308
"""Some programs write the largest double for infinity, and adding to that would overflow."""


class Row(NamedTuple):
    """The constraint `lower <= coefficients @ x[indices] <= upper`."""

    indices: Indices
    coefficients: Floats
    lower: float
    upper: float

    def holds(self, x: Binary | Floats) -> bool:
        """Up to the rounding of doubles: 0.1 + 0.2 equals 0.3, but 4e9 + 1 is above 4e9."""
        terms = self.coefficients[np.asarray(x)[self.indices] != 0].tolist()
        return _at_most(terms, self.upper) and _at_most([-term for term in terms], -self.lower)

    def violation(self, point: Floats) -> float:
        """How far the sum at a fractional point lies outside the sides. Negative inside."""
        total = float(self.coefficients @ point[self.indices])
        return max(total - self.upper, self.lower - total)


def _at_most(terms: list[float], side: float) -> bool:
    """Scaling by a power of two is exact and so is the sign of `fsum`, so nothing is rounded."""
    terms = [*terms, -min(max(side, -_LARGEST_SIDE), _LARGEST_SIDE)]
    return math.fsum([*terms, *[-ROW_ROUNDING * abs(term) for term in terms]]) <= 0
