"""The certain problem under side rules.

That is NP-hard even for a selection, so this oracle is a whole solve with one scenario. It is the
one place where a problem reaches up to the solvers.
"""

import math
import time

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.capabilities import offers
from robustbench.core.oracles import Answer, Compiles, Query
from robustbench.core.result import Limits
from robustbench.core.tolerance import cost_scale
from robustbench.instances.instance import Instance
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.problems.rules.ruled import Ruled, joined
from robustbench.solvers import scip as auto
from robustbench.uncertainty.scenarios import Scenarios

_FINER = 1e-3
"""The share of the usual tolerance that is left here, since a regret subtracts these optima."""
_DEAR = 1e3
"""Where any solution will do, costs of this many times their scale are still avoided."""


class RuledOracle:
    def __init__(self, problem: Ruled) -> None:
        self.problem, self.plain = problem, problem.plain.oracle()

    def warm_up(self) -> None:
        if offers(self.plain, Compiles):
            self.plain.warm_up()
        size = self.problem.size
        auto.prepare(self._instance(np.ones(size), np.full(size, FREE)), {}, lambda _: None)

    def minimize(self, query: Query) -> Answer:
        ruled = self.problem.rules.fixed
        if np.any((ruled != FREE) & (query.fixed == 1 - ruled)):
            return Answer(None, math.inf)
        fixed = np.where(ruled == FREE, query.fixed, ruled)
        x, bound = self.plain.minimize(Query(query.cost, fixed, query.threshold, query.deadline))
        if x is None or self._is_solution(x):
            return Answer(x, bound)
        if query.threshold == math.inf:
            is_dear = query.cost - query.cost.min() > _DEAR * cost_scale(query.cost)
            x, proven = self._solve(is_dear.astype(np.float64), query)
            return Answer(x, math.inf if proven == math.inf else bound)
        if bound >= query.threshold > -math.inf:
            return Answer(None, bound)
        # Rounding can leave a cost below 0. No solution gains more than all of those.
        cost = query.cost.clip(min=0) if self.problem.nonnegative else query.cost
        x, proven = self._solve(cost, query)
        return Answer(x, max(bound, proven + float((query.cost - cost).sum())))

    def trimmed(self, x: Binary) -> Binary:
        admitted = self.problem.admitted(x, self.plain)
        return x if admitted is None else admitted

    def _is_solution(self, x: Binary) -> bool:
        """Needless ones, such as a cycle beside a path, may stay only if no rule needs them."""
        if self.problem.rules.only_limit:
            return self.problem.rules.hold(x)
        admitted = self.problem.admitted(x, self.plain)
        return admitted is not None and np.array_equal(admitted, x)

    def _solve(self, cost: Floats, query: Query) -> Answer:
        limits = Limits(max(query.deadline - time.monotonic(), 0.0))
        result = auto.solve(self._instance(cost, query.fixed), {}, limits)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return Answer(result.x, math.inf if result.status == "infeasible" else result.bound)

    def _instance(self, cost: Floats, fixed: Binary) -> Instance:
        problem, certain = self.problem, Scenarios(cost[None, :])
        if not certain.integer_step:
            certain.tolerance *= _FINER
        rows = [
            Row(np.array([k]), np.ones(1), fixed[k], fixed[k])
            for k in np.flatnonzero(fixed != FREE)
        ]
        fixings = Rules(problem.size, ["a fixing"] * len(rows), rows)
        return Instance("certain", joined(problem.plain, problem.rules + fixings), certain)
