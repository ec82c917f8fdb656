"""The worst case as a model in the solver's own units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.problems.rows import Row

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SOLVER_TOLERANCE = 1e-5
"""The optimality tolerance in the solver's units: well above its feasibility tolerances."""
LARGEST_COEFFICIENT = 1e4
"""Beside larger coefficients, a solver cannot be trusted to resolve SOLVER_TOLERANCE."""


@dataclass(frozen=True)
class Units:
    """How an objective value of the model turns into a cost."""

    unit: float
    offset: float
    level: float = math.inf
    """What stands in the model for one prohibitive cost; see `scaling.compress`."""
    hidden: float = 0.0
    """How much more that cost really is."""

    def cost(self, value: float) -> float:
        value *= self.unit
        if self.hidden and math.isfinite(value):
            value += self.hidden * round(value / self.level)
        return value + self.offset


@dataclass(frozen=True, eq=False)
class Formulation:
    """Minimise `objective @ v` subject to `row_lower <= matrix @ v <= row_upper`.

    v is the problem's 0/1 variables, then continuous ones. The problem's own rows come on top.
    """

    objective: Floats
    lower: Floats
    """Of the continuous variables, which have no upper bound."""
    matrix: "csr_array"
    row_lower: Floats
    row_upper: Floats
    units: Units
    cone: bool = False
    """If set, the first continuous variable is at least the Euclidean norm of the others."""
    epigraph: bool = False
    """If set, each row is a scenario, and the only continuous variable is their maximum."""
    separate: Callable[[Floats, float], list[Row]] | None = None
    """For a set with too many rows to list. It gets v and a deadline, and gives rows over v that
    v violates, or none if there are none. It raises TimeoutError if the deadline passes first."""

    @property
    def binaries(self) -> int:
        return len(self.objective) - len(self.lower)

    @property
    def largest(self) -> float:
        parts = (self.objective, self.matrix.data)
        return float(max(max(part.max(initial=0), -part.min(initial=0)) for part in parts))

    def row(self, index: int) -> Row:
        entries = slice(*self.matrix.indptr[index : index + 2])
        sides = float(self.row_lower[index]), float(self.row_upper[index])
        return Row(self.matrix.indices[entries], self.matrix.data[entries], *sides)

    def rows(self) -> list[Row]:
        return [self.row(index) for index in range(len(self.row_lower))]

    def complete(self, x: Binary, deadline: float) -> Floats:
        """`x`, then the least feasible value of an epigraph's continuous variable."""
        point = np.append(x, 0.0)
        heights = (self.matrix @ point - self.row_upper).tolist()
        for row in self.separate(np.append(x, -np.inf), deadline) if self.separate else []:
            heights.append(row.coefficients @ point[row.indices] - row.upper)
        return np.append(x, max(heights))


def stack(rows: list[Row], width: int) -> tuple["csr_array", Floats, Floats]:
    """The rows as a matrix, with their lower and upper sides."""
    from scipy.sparse import csr_array

    starts = np.cumsum([0, *(len(row.indices) for row in rows)])
    indices = np.concatenate([np.zeros(0, np.int32), *(row.indices for row in rows)])
    values = np.concatenate([np.zeros(0), *(row.coefficients for row in rows)])
    lower, upper = np.array([(row.lower, row.upper) for row in rows], float).reshape(-1, 2).T
    return csr_array((values, indices, starts), shape=(len(rows), width)), lower, upper
