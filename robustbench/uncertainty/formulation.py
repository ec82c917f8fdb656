"""What a set's MILP form is made of."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.rows import Row, pack_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# --------------------------------------------------------------------------------------------------
# The worst case as a model in the solver's own units.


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


# --------------------------------------------------------------------------------------------------
# Changes to the costs that keep the optimal solutions, and spare the solver large numbers.


@dataclass(frozen=True, eq=False)
class Frame:
    """What a reformulation knows beside the uncertainty set."""

    unit: float
    """The cost that is 1 to the solver."""
    cardinality: int | None
    allowed: NDArray[np.bool_]
    """The other variables are fixed to 0, and their costs left out."""
    prohibitive: float = math.inf
    """Costs above this may be compressed, which changes the relaxation."""
    is_signed: NDArray[np.bool_] | bool = False
    """Which variables can be negative."""
    amounts: Floats | float = 1.0
    """For each variable, the amount that is 1 to the solver. There is no cardinality beside it."""

    @property
    def factors(self) -> Floats:
        """What each variable's costs are multiplied by."""
        return np.where(self.allowed, self.amounts, 0.0)

    def centre(self, costs: Floats) -> tuple[Floats, Floats]:
        """Each row less its median, and what that takes from the cost of every solution."""
        if self.cardinality is None or not self.allowed.any():
            return costs * self.factors, np.zeros(len(costs))
        middle = np.count_nonzero(self.allowed) // 2
        kept = np.compress(self.allowed, costs, axis=1)
        kept.partition(middle, axis=1)
        median = kept[:, middle]
        return (costs - median[:, None]) * self.allowed, median * self.cardinality

    def certain_part(self, cost: Floats) -> tuple[Floats, Units]:
        """One cost vector as a model's objective, and the way back from that model's values."""
        centred, shifts = self.centre(cost[None, :])
        return centred[0] / self.unit, Units(self.unit, float(shifts[0]))


def apart_from_certain(costs: Floats) -> tuple[Floats, Floats]:
    """The costs that all scenarios share, and each scenario's others.

    The first belong in the objective, which keeps the scenarios' rows sparse.
    """
    is_certain = (costs == costs[0]).all(axis=0)
    if not is_certain.any():
        return np.zeros(costs.shape[1]), costs
    return costs[0] * is_certain, costs * ~is_certain


def affordable(
    costs: Floats,
    constants: Floats,
    cardinality: int | None,
    budget: float,
    rise: Floats | float = 0.0,
) -> NDArray[np.bool_]:
    """The variables that a solution can use and still cost at most `budget` under every row.

    Using a variable adds at least its `rise` to that cost.
    """
    if cardinality is None:
        others = np.minimum(costs, 0)
    else:
        others = np.sort(costs, axis=1)[:, : max(cardinality - 1, 0)]
    rounding = ROUNDING * (np.abs(others).sum(axis=1) + np.abs(constants) + abs(budget))
    room = budget - constants - others.sum(axis=1) + rounding
    return np.all(costs + rise <= room[:, None], axis=0)


class Compressed(NamedTuple):
    costs: Floats
    constants: Floats
    level: float = math.inf
    hidden: float = 0.0


def compress(costs: Floats, constants: Floats, frame: Frame) -> Compressed:
    """Shrink a prohibitive cost M to a level that the ordinary costs still cannot make up for.

    If every number is a multiple of M plus a small rest, solutions are ordered by their multiple
    first and their rest second. Any M above the rests' spread gives the same order.
    """
    unchanged = Compressed(costs, constants)
    if frame.prohibitive == math.inf or not (large := np.abs(costs) > frame.prohibitive).any():
        return unchanged
    big = float(np.abs(costs[large]).min())
    multiples, constant_multiples = np.rint(costs / big), np.rint(constants / big)
    rests, constant_rests = costs - big * multiples, constants - big * constant_multiples
    terms = costs.shape[1] if frame.cardinality is None else frame.cardinality
    largest_sum = np.sort(np.abs(rests), axis=1)[:, -terms:].sum(axis=1) + np.abs(constant_rests)
    level = 2 * float(largest_sum.max()) + frame.unit
    if level >= big:
        return unchanged
    return Compressed(
        rests + level * multiples, constant_rests + level * constant_multiples, level, big - level
    )
