"""The certain problem under side rules.

That is NP-hard even for a selection. The plain oracle is asked first, and if its answer breaks a
rule, a whole search with one scenario follows.
"""

import math
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.capabilities import offers
from robustbench.core.oracles import Answer, Compiles, Query
from robustbench.core.tolerance import cost_scale
from robustbench.problems.base import RowsAdmitCycles
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.rules.ruled import Ruled, joined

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
        rules = self.problem.rules + _as_rules(query.fixed)
        return _by_milp(self.problem.plain, rules, cost, query.deadline)


def _as_rules(fixed: Binary) -> Rules:
    variables = np.flatnonzero(fixed != FREE)
    rows = [Row(np.array([k]), np.ones(1), fixed[k], fixed[k]) for k in variables]
    return Rules(len(fixed), ["a fixing"] * len(rows), rows)


def _by_milp(plain: Any, rules: Rules, cost: Floats, deadline: float) -> Answer:
    """The path's oracle is no help where a rule makes a path longer, so SCIP takes over."""
    from robustbench.problems.model.oracle import ScipOracle

    on_arcs, owners = plain, np.arange(plain.size)
    if offers(plain, RowsAdmitCycles):
        on_arcs, owners = plain.as_directed()
    rows = []
    for row in rules.rows:
        amounts = np.bincount(row.indices, row.coefficients, plain.size)[owners]
        arcs = np.flatnonzero(amounts).astype(np.int32)
        rows.append(row._replace(indices=arcs, coefficients=amounts[arcs]))
    problem: Any = joined(on_arcs, Rules(len(owners), rules.names, rows))
    rows = problem.constraints()
    query = Query(cost[owners], np.full(len(owners), FREE, np.int8), deadline=deadline)
    while True:
        x, bound = ScipOracle(len(owners), rows).minimize(query)
        if x is None:
            return Answer(None, bound)
        if not (violated := problem.separate(x.astype(np.float64))):
            x = np.bincount(owners, problem.trimmed(x), plain.size)
            return Answer(x.astype(np.int8), bound)
        rows += violated
