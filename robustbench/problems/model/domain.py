"""The values that variables may take, and the capability of a problem with others than 0 and 1."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError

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


@runtime_checkable
class HasAmounts(Protocol):
    """A problem with integer or continuous variables. Its solutions are doubles of any sign."""

    domain: Domain

    @property
    def typical_amounts(self) -> Floats:
        """About how large each continuous variable is where it is not 0. The others have 1."""

    @property
    def units(self) -> Floats:
        """For each variable, the power of two that is 1 to a solver."""

    def needs_binary(self, what: str, remedy: str) -> InputError:
        """The refusal of something that works on 0/1 variables only."""

    def solution_near(self, point: Floats) -> Floats | None:
        """A MILP solver's point without its rounding noise, if that is a solution."""

    def slack(self, costs: Floats, x: Floats) -> float:
        """What the tolerance of the rows adds to that of optimality, at these costs."""

    def split(self, part: Domain, point: Floats) -> list[Domain] | None:
        """Smaller parts that hold every solution in `part`, and do not let `point` pass for one.

        None if no integer variable is to blame for the point.
        """
