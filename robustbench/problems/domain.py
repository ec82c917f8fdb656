"""The values that variables may take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats

NO_LIMIT = 1e20
"""Programs write this, or more, for a bound or side that does not exist."""


class Domain(NamedTuple):
    """The bounds of each variable, which may be infinite, and whether it must be whole."""

    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]

    @classmethod
    def binary(cls, allowed: NDArray[np.bool_]) -> "Domain":
        """0/1 variables, of which those that are not `allowed` are fixed to 0."""
        return cls(np.zeros(len(allowed)), allowed.astype(np.float64), np.ones_like(allowed))

    @property
    def is_binary(self) -> NDArray[np.bool_]:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    def with_continuous(self, lower: Floats) -> "Domain":
        """With further variables, which have these lower bounds and no upper ones."""
        upper = np.append(self.upper, np.full(len(lower), np.inf))
        integer = np.append(self.integer, np.zeros(len(lower), dtype=bool))
        return Domain(np.append(self.lower, lower), upper, integer)

    def within(self, variable: int, lower: float, upper: float) -> "Domain":
        narrower = self._replace(lower=self.lower.copy(), upper=self.upper.copy())
        narrower.lower[variable], narrower.upper[variable] = lower, upper
        return narrower

    def split_at(self, variable: int, value: float) -> list["Domain"]:
        """The parts in which an integer variable is below `value`, above it, and equal to it."""
        spans = (self.lower[variable], value - 1), (value + 1, self.upper[variable]), (value, value)
        return [self.within(variable, low, high) for low, high in spans if low <= high]
