"""SIM-O for a budgeted set."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.oracles import SimplexSolution
from robustbench.uncertainty.budgeted import Budgeted
from robustbench.uncertainty.vertex_lp import VertexLP, new_lp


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
