"""The worst case as a model in the solver's own units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.problems.rows import Row, pack_rows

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

    v is the problem's variables, then continuous ones. The problem's own rows come on top.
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
    shares: Floats | None = None
    """If each row is a listed scenario, the most that each can weigh in the worst case. The first
    continuous variable is then the level above which a scenario counts."""
    separate: Callable[[Floats, float], list[Row]] | None = None
    """For a set with too many rows to list. It gets v and a deadline, and gives rows over v that
    v violates, or none if there are none. It raises TimeoutError if the deadline passes first."""

    @property
    def size(self) -> int:
        """The number of the problem's variables."""
        return len(self.objective) - len(self.lower)

    @property
    def largest(self) -> float:
        parts = (self.objective, self.matrix.data)
        return float(max(max(part.max(initial=0), -part.min(initial=0)) for part in parts))

    def column_sizes(self) -> Floats:
        """The largest coefficient of each variable."""
        sizes = np.abs(self.objective)
        np.maximum.at(sizes, self.matrix.indices, np.abs(self.matrix.data))
        return sizes

    def capped(self, cap: float, is_nonnegative: NDArray[np.bool_]) -> "Formulation":
        """A relaxation in which no variable that is at least 0 costs more than `cap`."""
        matrix = self.matrix.copy()
        is_upper_limit = np.repeat(self.row_lower == -np.inf, np.diff(matrix.indptr))
        matrix.data[is_upper_limit & is_nonnegative[matrix.indices] & (matrix.data > cap)] = cap
        objective = np.where(is_nonnegative, self.objective.clip(max=cap), self.objective)
        return replace(self, objective=objective, matrix=matrix)

    def row(self, index: int) -> Row:
        entries = slice(*self.matrix.indptr[index : index + 2])
        sides = float(self.row_lower[index]), float(self.row_upper[index])
        return Row(self.matrix.indices[entries], self.matrix.data[entries], *sides)

    def rows(self) -> list[Row]:
        return [self.row(index) for index in range(len(self.row_lower))]

    def heights(self, x: Binary | Floats) -> Floats:
        """By how much each row is exceeded if the continuous variables are all 0."""
        return self.matrix @ np.append(x, np.zeros(len(self.lower))) - self.row_upper

    def mean_row(self) -> Row:
        """The mean of the scenarios' rows. Alone, it makes the model that of the mean scenario."""
        assert self.shares is not None
        weights = self.shares / self.shares.sum()
        mean = weights @ self.matrix
        used = np.flatnonzero(mean).astype(np.int32)
        return Row(used, mean[used], -np.inf, float(weights @ self.row_upper))

    def complete(self, x: Binary | Floats, deadline: float) -> Floats:
        """`x`, then the least feasible value of an epigraph's continuous variable."""
        point, heights = np.append(x, 0.0), self.heights(x).tolist()
        for row in self.separate(np.append(x, -np.inf), deadline) if self.separate else []:
            heights.append(row.coefficients @ point[row.indices] - row.upper)
        return np.append(x, max(heights))


def stack(rows: list[Row], width: int) -> tuple["csr_array", Floats, Floats]:
    """The rows as a matrix, with their lower and upper sides."""
    from scipy.sparse import csr_array

    packed = pack_rows(rows)
    entries = packed["coefficients"], packed["indices"], packed["starts"]
    return csr_array(entries, shape=(len(rows), width)), packed["lower"], packed["upper"]
