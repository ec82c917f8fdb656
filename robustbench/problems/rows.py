"""Linear constraints on 0/1 variables, and the one rule for when they hold."""

import math
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices

ROW_ROUNDING = 2.0**-51
"""How far each number of a row may be from the one that was meant, as a share of its size."""


class Row(NamedTuple):
    """The constraint `lower <= coefficients @ x[indices] <= upper`."""

    indices: Indices
    coefficients: Floats
    lower: float
    upper: float

    def holds(self, x: Binary) -> bool:
        """Up to the rounding of doubles: 0.1 + 0.2 equals 0.3, but 4e9 + 1 is above 4e9."""
        terms = self.coefficients[np.asarray(x)[self.indices] != 0].tolist()
        return _at_most(terms, self.upper) and _at_most([-term for term in terms], -self.lower)


def _at_most(terms: list[float], side: float) -> bool:
    excess = math.fsum([*terms, -side])
    return excess <= ROW_ROUNDING * math.fsum([*map(abs, terms), abs(side)])
