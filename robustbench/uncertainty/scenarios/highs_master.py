"""What the masters for scenarios share, and the reference master for them."""

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Self

from robustbench.core.arrays import Floats
from robustbench.core.oracles import RuleRows, SimplexOracle, SimplexSolution, dearest_sum

if TYPE_CHECKING:
    from robustbench.uncertainty.polyhedral.reference import ReferenceMaster


class ScenarioMaster(SimplexOracle):
    """What the two masters for scenarios share. Either takes a side rule as one more scenario."""

    def __init__(self, costs: Floats, constants: Floats, unit: float) -> None:
        self.costs, self.constants, self.unit = costs, constants, unit

    def with_rules(self, rows: RuleRows) -> Self | None:
        ruled = copy(self)
        ruled.costs, ruled.constants = rows.after_scenarios(self.costs, self.constants)
        return ruled

    def greatest_worst_case(self, cardinality: int | None) -> float:
        return dearest_sum(self.costs.max(axis=0), cardinality) + float(self.constants.max())


class HighsMaster(ScenarioMaster):
    """Scenarios are a polyhedron too: that of a CVaR whose tail is just one of them."""

    @cached_property
    def _reference(self) -> "ReferenceMaster":
        from robustbench.uncertainty.cvar import CVaR
        from robustbench.uncertainty.polyhedral.reference import ReferenceMaster
        from robustbench.uncertainty.scenarios import Scenarios

        scenarios = Scenarios(self.costs, self.constants)
        scenarios.scale = self.unit
        return ReferenceMaster(CVaR(scenarios, 1 / len(self.costs)).polyhedron())

    def minimize(self, vertices: Floats) -> SimplexSolution:
        weights = self._reference.minimize(vertices).weights
        shares = self.scenario_weights()
        return SimplexSolution(weights, shares @ self.costs, float(shares @ self.constants))

    def scenario_weights(self) -> Floats:
        return self._reference.scenario_weights()
