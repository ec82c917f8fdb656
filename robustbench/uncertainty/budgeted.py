"""The budgeted uncertainty set of Bertsimas and Sim."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import SimplexOracle, SimplexSolution
from robustbench.core.tolerance import RELATIVE_TOLERANCE
from robustbench.uncertainty.inputs import (
    axis_labels,
    common_labels,
    computed_cost_scale,
    non_negative_number,
    require_non_negative,
)
from robustbench.uncertainty.scenarios import finite_array
from robustbench.uncertainty.vertex_lp import VertexLP, new_lp


class Budgeted:
    """The costs `nominal + deviation * u` with `0 <= u <= 1` and `sum(u) <= budget`."""

    kind = "budgeted"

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

    @property
    def size(self) -> int:
        return len(self.nominal)

    @cached_property
    def center(self) -> Floats:
        return self.nominal + self.deviation * min(0.5, self.budget / self.size)

    @cached_property
    def scale(self) -> float:
        highest = self.nominal + self.deviation * min(1.0, self.budget)
        return computed_cost_scale(np.r_[self.nominal, highest])

    @property
    def tolerance(self) -> float:
        return RELATIVE_TOLERANCE * self.scale

    def worst_case(self, x: Floats | Binary) -> float:
        rises = self.deviation * x
        rises = np.sort(rises[rises > 0])[::-1]
        return float(self.nominal @ x + rises @ self._shares_by_rank[: len(rises)])

    def worst_costs(self, x: Floats | Binary) -> Floats:
        """The cost vector of the set at which `x` costs most."""
        # Budget that x leaves unused goes to the cheapest variables, which raises the bound.
        order = np.lexsort((self.nominal, -self.deviation * x))
        shares = np.empty(self.size)
        shares[order] = self._shares_by_rank
        return self.nominal + self.deviation * shares

    def reordered(self, order: np.ndarray) -> "Budgeted":
        return Budgeted(self.nominal[order], self.deviation[order], self.budget)

    def simplex_oracle(self) -> SimplexOracle:
        return BudgetedMaster(self)


class BudgetedMaster:
    """SIM-O as an LP in u."""

    def __init__(self, uncertainty: Budgeted) -> None:
        self.uncertainty = uncertainty
        size = uncertainty.size
        rises = uncertainty.deviation / uncertainty.scale
        # A column is `stretch * u`, so that a tiny share of a huge deviation still counts.
        self.stretch = np.clip(rises / 100, 1, 1e11)
        lp = new_lp()
        lp.addVars(size, np.zeros(size), self.stretch)
        budget = min(uncertainty.budget, size)
        lp.addRow(-np.inf, budget, size, np.arange(size, dtype=np.int32), 1 / self.stretch)
        self.lp = VertexLP(lp, rises / self.stretch)

    def minimize(self, vertices: Floats) -> SimplexSolution:
        uncertainty = self.uncertainty
        levels = vertices @ uncertainty.nominal / uncertainty.scale
        solution = self.lp.solve(vertices, levels) if len(vertices) > 1 else None
        if solution is None:
            weights = np.zeros(len(vertices))
            weights[np.argmin([uncertainty.worst_case(vertex) for vertex in vertices])] = 1.0
            return SimplexSolution(weights, uncertainty.worst_costs(weights @ vertices), 0.0)
        weights, columns = solution
        shares = self._within_budget(columns / self.stretch)
        costs = uncertainty.nominal + uncertainty.deviation * shares
        if np.count_nonzero(weights) == 1:
            costs = self._tight_at(vertices[weights.argmax()], costs)
        return SimplexSolution(weights, costs, 0.0)

    def _within_budget(self, shares: Floats) -> Floats:
        shares = shares.clip(0, 1)
        total, budget = shares.sum(), self.uncertainty.budget
        return shares * (budget / total) if total > budget else shares

    def _tight_at(self, vertex: Floats, costs: Floats) -> Floats:
        """The LP's costs also keep the other vertices dear, so they stay unless inexact."""
        shortfall = self.uncertainty.worst_case(vertex) - costs @ vertex
        if shortfall <= self.uncertainty.tolerance / 100:
            return costs
        return self.uncertainty.worst_costs(vertex)
