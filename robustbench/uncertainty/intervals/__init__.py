"""Each cost lies anywhere between a lower and an upper end."""

from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.oracles import LinearOracle, SimplexOracle, SimplexSolution
from robustbench.core.table import Table
from robustbench.core.variables import shown
from robustbench.problems.rules import Rules
from robustbench.uncertainty.budgeted import Budgeted
from robustbench.uncertainty.intervals.ends import Ends, reversed_ends
from robustbench.uncertainty.milp.formulation import Formulation
from robustbench.uncertainty.milp.scaling import Frame
from robustbench.uncertainty.thresholds import RangeOracle


class Intervals(Ends):
    """The costs from `lower` to `upper`. The lower ends matter to a regret, and to an x < 0."""

    kind = "intervals"
    telltale_columns = (("lower", "upper"),)

    @classmethod
    def from_table(cls, table: Table, **parameters: Any) -> Self:
        table.require_columns("a set of intervals", *cls.telltale_columns)
        lower, upper = table.column("lower"), table.column("upper")
        if fault := reversed_ends(
            lower, upper, lambda k: f"{shown(table.keys[k])} in {table.where(k)}"
        ):
            raise table.error(fault)
        return cls(lower, upper)

    def reordered(self, order: np.ndarray) -> "Intervals":
        return Intervals(self.lower[order], self.upper[order])

    def extended(self, costs: Floats) -> "Intervals":
        return Intervals(np.r_[self.lower, costs], np.r_[self.upper, costs])

    def negated(self) -> "Intervals":
        return Intervals(-self.upper, -self.lower)

    def moved(self, anchors: Floats) -> "Intervals":
        return Intervals(*anchors)

    def has_thresholds(self, rules: Rules) -> bool:
        return True

    def range_oracle(self, oracle: LinearOracle, callbacks: Any) -> RangeOracle:
        return self._as_budgeted().range_oracle(oracle, callbacks)

    def _as_budgeted(self) -> Budgeted:
        return Budgeted(self.upper, np.zeros(self.size), 0)

    def worst_case(self, x: Floats | Binary) -> float:
        return float(self.worst_costs(x) @ x)

    def worst_costs(self, x: Floats | Binary) -> Floats:
        return np.where(np.less(x, 0), self.lower, self.upper)

    def least_costs(self) -> Floats:
        return self.upper

    def reformulate(self, frame: Frame) -> Formulation:
        # A variable that can be negative may have its worst case at either end.
        nominal = np.where(frame.is_signed, self.lower, self.upper)
        return Budgeted(nominal, self.upper - nominal, int(np.sum(frame.is_signed))).reformulate(
            frame
        )

    def simplex_oracle(self) -> SimplexOracle:
        return _CheapestVertex(self.upper)


class _CheapestVertex(SimplexOracle):
    """The master for costs that are certain: no mixture beats the cheapest solution."""

    def __init__(self, cost: Floats) -> None:
        self.cost = cost

    def minimize(self, vertices: Floats) -> SimplexSolution:
        weights = np.zeros(len(vertices))
        weights[np.argmin(vertices @ self.cost)] = 1.0
        return SimplexSolution(weights, self.cost, 0.0)
