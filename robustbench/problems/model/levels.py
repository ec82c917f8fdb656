"""Costs that span more digits than a MILP solver resolves, minimised a few digits at a time.

Each cost is a small multiple of one large step, plus a rest. The solver first finds the least sum
of the multiples, which is exact because they are small whole numbers. An optimal solution can
exceed that sum only by as many steps as the rests can make up for. So a new row and a new integer
variable count this excess, and the objective becomes the step times the excess, plus the rests.
That is the same objective up to a constant, but its numbers are much smaller.
"""

import math
from fractions import Fraction
from operator import mul

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.problems.integer_rows import common_steps, whole_numbers
from robustbench.problems.rows import Row

_LARGEST_MULTIPLE = 1000


class Levels:
    """A point v holds the 0/1 variables and the excesses, and costs `base + unit * weights @ v`."""

    def __init__(self, costs: Floats) -> None:
        self.weights, denominator = whole_numbers(costs.tolist())
        self.unit, self.base = Fraction(1, denominator), Fraction(0)
        self.upper = [1] * len(costs)
        self.rows: list[Row] = []

    @property
    def costs(self) -> Floats:
        """What is left of the costs, without `base`."""
        return np.array([float(self.unit * weight) for weight in self.weights])

    @property
    def least(self) -> Fraction:
        """No point costs less than this."""
        return self.base + self.unit * self._lowest(self.weights)

    def multiples(self) -> list[int]:
        """The objective for the next level."""
        return self._split()[0]

    def descend(self, best: list[int]) -> None:
        """Take the leading digits off. `best` is a point with the least sum of the multiples."""
        multiples, top, steps = self._split()
        rests = [steps * w - top * whole for w, whole in zip(self.weights, multiples, strict=True)]
        least_sum = sum(map(mul, multiples, best))
        most_excess = (sum(map(mul, rests, best)) - self._lowest(rests)) // top
        self.unit /= steps
        self.base += self.unit * top * least_sum
        self.weights = [*rests, top if most_excess else 0]
        self.upper.append(most_excess)
        coefficients = np.array([*multiples, -1], dtype=np.float64)
        used = np.flatnonzero(coefficients).astype(np.int32)
        self.rows.append(Row(used, coefficients[used], -math.inf, float(least_sum)))

    def _split(self) -> tuple[list[int], int, int]:
        """The multiples, the largest weight, and the number of steps into which it is divided."""
        top = max(map(abs, self.weights))
        steps = common_steps(self.weights, top, _LARGEST_MULTIPLE)
        return [(2 * steps * weight + top) // (2 * top) for weight in self.weights], top, steps

    def _lowest(self, weights: list[int]) -> int:
        return sum(min(w, 0) * most for w, most in zip(weights, self.upper, strict=True))
