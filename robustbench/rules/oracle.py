"""The certain problem under side rules.

That is NP-hard even for a selection. The plain oracle is asked first, and if its answer breaks a
rule, a whole search with one scenario follows.
"""

import math
import time
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.capabilities import offers
from robustbench.core.oracles import Answer, Compiles, LinearOracle, Query
from robustbench.core.result import Limits
from robustbench.core.search.assembly import Job, compile_kernels
from robustbench.core.search.engine import branch_and_bound
from robustbench.core.settings import PLUS
from robustbench.core.tolerance import cost_scale
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.rules.ruled import Ruled, joined
from robustbench.uncertainty.scenarios import Scenarios

_FINER = 1e-3
"""The share of the usual tolerance that is left here, since a regret subtracts these optima."""
_DEAR = 1e3
"""Where any solution will do, costs of this many times their scale are still avoided."""


class RuledOracle:
    def __init__(self, problem: Ruled, plain: LinearOracle) -> None:
        """`plain` is the oracle of the problem without its rules."""
        self.problem, self.plain = problem, plain

    def warm_up(self) -> None:
        if offers(self.plain, Compiles):
            self.plain.warm_up()
        if rules := self.problem.side_rules(self.plain):
            certain = Scenarios(np.ones((1, self.problem.size)))
            compile_kernels(Job(self.plain, certain, PLUS, rules=rules), lambda _: None)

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
        problem: Any = self.problem
        if fixings := _as_rules(query.fixed):
            problem = joined(problem.plain, problem.rules + fixings)
        rules = problem.side_rules(self.plain)
        if rules is None:
            return _path_by_milp(problem.plain, problem.rules, cost, query.deadline)
        certain = Scenarios(cost[None, :])
        if not certain.integer_step:
            certain.tolerance *= _FINER
        limits = Limits(max(query.deadline - time.monotonic(), 0.0))
        oracle, cardinality = RuledOracle(problem, self.plain), problem.cardinality
        result = branch_and_bound(
            oracle, certain, PLUS, limits, cardinality=cardinality, rules=rules
        )
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return Answer(result.x, math.inf if result.status == "infeasible" else result.bound)


def _as_rules(fixed: Binary) -> Rules:
    variables = np.flatnonzero(fixed != FREE)
    rows = [Row(np.array([k]), np.ones(1), fixed[k], fixed[k]) for k in variables]
    return Rules(len(fixed), ["a fixing"] * len(rows), rows)


def _path_by_milp(path: Any, rules: Rules, cost: Floats, deadline: float) -> Answer:
    """SCIP on the model with arcs, in which an edge's amounts count for both of its directions."""
    from robustbench.problems.model.oracle import ScipOracle

    on_arcs, edges = path.as_directed()
    rows = []
    for row in rules.rows:
        amounts = np.bincount(row.indices, row.coefficients, path.size)[edges]
        arcs = np.flatnonzero(amounts).astype(np.int32)
        rows.append(row._replace(indices=arcs, coefficients=amounts[arcs]))
    problem: Any = joined(on_arcs, Rules(len(edges), rules.names, rows))
    oracle = ScipOracle(len(edges), problem.constraints(), problem.separate)
    free = np.full(len(edges), FREE, np.int8)
    x, bound = oracle.minimize(Query(cost[edges], free, deadline=deadline))
    return Answer(None if x is None else np.bincount(edges, x, path.size).astype(np.int8), bound)
