"""The SIM-O for scenarios as an LP in HiGHS: the reference, and the fallback on trouble."""

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.oracles import SimplexSolution
from robustbench.core.side_rules import RuleRows, dearest_sum

if TYPE_CHECKING:
    from robustbench.uncertainty.vertex_lp import VertexLP


class ScenarioMaster:
    """What the two masters for scenarios share. Either takes a side rule as one more scenario."""

    def __init__(self, costs: Floats, constants: Floats, unit: float) -> None:
        self.costs, self.constants, self.unit = costs, constants, unit

    def with_rules(self, rows: RuleRows) -> Self:
        ruled = copy(self)
        ruled.costs, ruled.constants = rows.after_scenarios(self.costs, self.constants)
        return ruled

    def greatest_worst_case(self, cardinality: int | None) -> float:
        return dearest_sum(self.costs.max(axis=0), cardinality) + float(self.constants.max())


class HighsMaster(ScenarioMaster):
    """The LP's z holds the scenarios' weights. A vertex's level is its least cost under them."""

    _shares: Floats

    @cached_property
    def lp(self) -> "VertexLP":
        """Most searches never need their fallback, nor the time that importing HiGHS takes."""
        from robustbench.uncertainty.vertex_lp import VertexLP, box_lp

        ones = np.ones(len(self.costs))
        return VertexLP(box_lp(0 * ones, ones, ones[None], ones[:1], equations=True), self._payoffs)

    def _payoffs(self, vertex: Floats) -> Floats:
        values = self.costs @ vertex + self.constants
        return (values - values.min()) / self.unit

    def minimize(self, vertices: Floats) -> SimplexSolution:
        values = vertices @ self.costs.T + self.constants
        levels = values.min(axis=1)
        solution = self.lp.solve(vertices, (levels - levels.min()) / self.unit)
        if solution is None or not solution[1].max() > 0:
            # The best vertex is no minimiser, but its worst scenario gives a bound to branch with.
            best = values.max(axis=1).argmin()
            worst = np.arange(len(self.costs)) == values[best].argmax()
            solution = 1.0 * (np.arange(len(vertices)) == best), 1.0 * worst
        weights, shares = solution[0], np.maximum(solution[1], 0.0)
        self._shares = shares = shares / shares.sum()
        return SimplexSolution(weights, shares @ self.costs, float(shares @ self.constants))

    def scenario_weights(self) -> Floats:
        return self._shares
