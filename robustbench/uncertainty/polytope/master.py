"""SIM-O for a polytope."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.oracles import SimplexSolution
from robustbench.uncertainty.polytope import Polytope
from robustbench.uncertainty.vertex_lp import VertexLP

_SEEN_COSTS = 128


class PolytopeMaster:
    """SIM-O as an LP in the costs."""

    def __init__(self, uncertainty: Polytope) -> None:
        self.uncertainty = uncertainty
        self.frame = uncertainty._frame
        self.lp = VertexLP(self.frame.lp(), np.ones(uncertainty.size))
        self.seen_costs = np.tile(uncertainty.center, (_SEEN_COSTS, 1))
        self.seen = 0
        self.least_worst_case = math.inf

    def bind(self, node: Any, callbacks: Any) -> Any:
        """Have the search evaluate its new vertices with `worst_case_if_best`."""
        from robustbench.core.compiled.python_oracles import bind_simplex

        plain: Any = SimpleNamespace(minimize=self.minimize)
        return bind_simplex(plain, self.worst_case_if_best, node, callbacks)

    def worst_case_if_best(self, x: Binary) -> float:
        """Infinite if costs seen before show that `x` is no better than an earlier solution.

        That settles most vertices without an LP.
        """
        if self.seen_costs.dot(x).max() >= self.least_worst_case:
            return math.inf
        value, costs = self.uncertainty._worst_case_and_costs(x)
        self._remember(costs)
        self.least_worst_case = min(self.least_worst_case, value)
        return value

    def _remember(self, costs: Floats) -> Floats:
        self.seen_costs[self.seen % _SEEN_COSTS] = costs
        self.seen += 1
        return costs

    def minimize(self, vertices: Floats) -> SimplexSolution:
        uncertainty = self.uncertainty
        solution = self.lp.solve(vertices, vertices @ self.frame.origin / self.frame.unit)
        if solution is None:
            weights = np.zeros(len(vertices))
            weights[np.argmin([uncertainty.worst_case(vertex) for vertex in vertices])] = 1.0
            return SimplexSolution(weights, uncertainty.worst_costs(weights @ vertices), 0.0)
        weights, z = solution
        return SimplexSolution(weights, self._remember(uncertainty._costs_at(z)), 0.0)
