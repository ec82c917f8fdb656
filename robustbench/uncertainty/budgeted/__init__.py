"""Budgeted uncertainty: the set and its MILP form."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Parameter
from robustbench.core.oracles import LinearOracle
from robustbench.core.table import Table
from robustbench.core.tolerance import ROUNDING, computed_cost_scale
from robustbench.core.validation import (
    axis_labels,
    common_labels,
    finite_array,
    non_negative_number,
    require_non_negative,
)
from robustbench.problems.rules import Rules
from robustbench.uncertainty.base import RangeOracle
from robustbench.uncertainty.formulation import Formulation, Frame, affordable
from robustbench.uncertainty.polyhedral import PolyhedralSet, Polyhedron

# --------------------------------------------------------------------------------------------------
# The budgeted uncertainty set of Bertsimas and Sim.


class Budgeted(PolyhedralSet):
    """The costs `nominal + deviation * u` with `0 <= u <= 1` and `sum(u) <= budget`."""

    kind = "budgeted"
    shape = Parameter("budget", float, "the number of costs that may rise", required=True)
    default_shape = 8
    parameters = (shape,)
    telltale_columns = (("nominal", "deviation"),)
    stored_fields = ("nominal", "deviation", "budget")

    def __init__(self, nominal: ArrayLike, deviation: ArrayLike, budget: float) -> None:
        self.nominal = finite_array(nominal, "the nominal costs", 1)
        self.deviation = finite_array(deviation, "the deviations", 1)
        self.budget = non_negative_number(budget, "the budget")
        if len(self.deviation) != self.size:
            raise InputError(
                f"there are {len(self.deviation)} deviations for {self.size} nominal costs"
            )
        require_non_negative(self.deviation, "the deviations")
        self.variables = common_labels(
            "the nominal costs and deviations", axis_labels(nominal, 0), axis_labels(deviation, 0)
        )
        self._shares_by_rank = np.clip(self.budget - np.arange(self.size), 0, 1)

    @classmethod
    def from_table(cls, table: Table, **parameters: Any) -> Self:
        table.require_columns("a budgeted set", *cls.telltale_columns)
        return cls(table.column("nominal"), table.column("deviation", signed=False), **parameters)

    @classmethod
    def generate(cls, size: int, least: int, shape: float, random: np.random.RandomState) -> Self:
        """Deviations are uniform in [0, 100]."""
        return cls(least + 99 * random.rand(size), 100 * random.rand(size), shape)

    @property
    def size(self) -> int:
        return len(self.nominal)

    @cached_property
    def center(self) -> Floats:
        return self.nominal + self.deviation * min(0.5, self.budget / self.size)

    @cached_property
    def scale(self) -> float:
        highest = self.nominal + self.deviation * min(1.0, self.budget)
        return computed_cost_scale(np.concatenate([self.nominal, highest]))

    def worst_case(self, x: Floats | Binary) -> float:
        rises = self.deviation * x
        return float(self.nominal @ x) + self.greatest_rise(np.sort(rises[rises > 0]))

    def greatest_rise(self, ordered: Floats) -> float:
        """What the budget can add to a solution with these deviations, given in rising order."""
        return float(self._shares_by_rank[: len(ordered)].dot(ordered[::-1]))

    def worst_costs(self, x: Floats | Binary) -> Floats:
        # Budget that x leaves unused goes to the cheapest variables, which raises the bound.
        order = np.lexsort((self.nominal, -self.deviation * x))
        shares = np.empty(self.size)
        shares[order] = self._shares_by_rank
        shares[np.less(x, 0)] = 0.0  # A negative amount would gain from a rise.
        return self.nominal + self.deviation * shares

    def reordered(self, order: np.ndarray) -> "Budgeted":
        return Budgeted(self.nominal[order], self.deviation[order], self.budget)

    def least_costs(self) -> Floats:
        return self.nominal

    def extended(self, costs: Floats) -> "Budgeted":
        deviation = np.pad(self.deviation, (0, len(costs)))
        return Budgeted(np.r_[self.nominal, costs], deviation, self.budget)

    def negated(self) -> "Budgeted":
        """A deviation is by how much a profit may fall."""
        return Budgeted(-self.nominal, self.deviation, self.budget)

    def anchors(self) -> tuple[Floats, float]:
        return self.nominal[None, :], self.greatest_rise(np.sort(self.deviation))

    def moved(self, anchors: Floats) -> "Budgeted":
        return Budgeted(anchors[0], self.deviation, self.budget)

    def separable_bound(self, near: Floats) -> Callable[[Floats], Floats]:
        """With the threshold of `reformulate` at its best value for `near`."""
        rises = np.append(np.sort(self.deviation * near)[::-1], 0.0)
        threshold = rises[min(int(self.budget), self.size)]
        return lambda x: self.nominal * x + np.maximum(self.deviation * x - threshold, 0.0)

    def has_thresholds(self, rules: Rules) -> bool:
        return True

    def range_oracle(self, oracle: LinearOracle, callbacks: Any) -> RangeOracle:
        from robustbench.uncertainty.budgeted.thresholds import BudgetedRanges

        return BudgetedRanges(self, oracle, callbacks)

    def reformulate(self, frame: Frame) -> Formulation:
        return reformulate(self, frame)

    def affordable(self, cardinality: int | None, budget: float) -> NDArray[np.bool_]:
        rise = self.deviation * min(1.0, self.budget)
        return affordable(self.nominal[None, :], np.zeros(1), cardinality, budget, rise)

    def polyhedron(self) -> Polyhedron:
        size, budget = self.size, min(self.budget, self.size)
        rises = self.deviation / self.scale
        # z is `stretch * u`, so that a tiny share of a huge deviation still counts.
        stretch = np.clip(rises / 100, 1, 1e11)

        def repaired(z: Floats) -> Floats:
            z = z.clip(0, stretch)
            total = np.sum(z / stretch)
            return z * (budget / total) if total > budget else z

        def worst_point(x: Floats) -> Floats:
            shares = np.empty(size)
            shares[np.argsort(-rises * x)] = np.clip(budget - np.arange(size), 0, 1)
            return stretch * shares

        return Polyhedron(
            uncertainty=self,
            origin=self.nominal,
            unit=self.scale,
            directions=rises / stretch,
            constants=np.zeros(size),
            lower=np.zeros(size),
            upper=stretch * min(budget, 1.0),
            rows=1 / stretch[None, :],
            limits=np.array([budget], float),
            rounding=np.array([5 * ROUNDING * budget]),
            repaired=repaired,
            worst_point=worst_point,
        )


# --------------------------------------------------------------------------------------------------
# The worst case over a budgeted set, as a model for a MILP solver.


def reformulate(budgeted: Budgeted, frame: Frame) -> Formulation:
    """min nominal @ x + budget * t + sum(p) subject to deviation_i * x_i <= t + p_i; t, p >= 0."""
    from scipy.sparse import csr_array, diags_array, eye_array, hstack

    cost, units = frame.certain_part(budgeted.nominal)
    size = len(cost)
    can_rise = budgeted.budget > 0
    deviation = diags_array(can_rise * budgeted.deviation * frame.factors / frame.unit)
    return Formulation(
        objective=np.r_[cost, min(budgeted.budget, size), np.ones(size)],
        lower=np.zeros(size + 1),
        matrix=hstack([deviation, csr_array(-np.ones((size, 1))), -eye_array(size)], format="csr"),
        row_lower=np.full(size, -np.inf),
        row_upper=np.zeros(size),
        units=units,
    )
