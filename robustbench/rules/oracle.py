"""The certain problem under side rules.

That is NP-hard even for a selection. The plain oracle is asked first, and if its answer breaks a
rule, a whole search with one scenario follows. Under many rules, SCIP gets turns beside a long one.
"""

import math
import time
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from robustbench.core import handover
from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import OracleError
from robustbench.core.oracles import Answer, LinearOracle, Query, warm_up
from robustbench.core.result import Limits, Result, Status
from robustbench.core.rules import FEW_RULES
from robustbench.core.search.assembly import Job, compile_kernels
from robustbench.core.search.pool.coordinator import branch_and_bound
from robustbench.core.settings import PLUS
from robustbench.core.tolerance import cost_scale
from robustbench.problems.base import NO_LIMIT, Problem
from robustbench.problems.rules import Rules
from robustbench.rules.side_rules import admitted, side_rules
from robustbench.uncertainty.scenarios import Scenarios

_FINER = 1e-3
"""The share of the usual tolerance that is left here, since a regret subtracts these optima."""
_DEAR = 1e3
"""Where any solution will do, costs of this many times their scale are still avoided."""


def oracle_under(problem: Problem, rules: Rules) -> LinearOracle:
    """A fresh LIN-O whose answers obey the rules."""
    if model := problem.with_rows(rules.rows):
        return model.oracle()
    return RuledOracle(problem, rules, problem.oracle())


class RuledOracle:
    def __init__(self, problem: Problem, rules: Rules, plain: LinearOracle) -> None:
        """`plain` is the problem's own oracle."""
        self.problem, self.rules, self.plain = problem, rules, plain
        self._patience = handover.PATIENCE

    def warm_up(self) -> None:
        warm_up(self.plain)
        if rules := side_rules(self.problem, self.rules, self.plain):
            certain = Scenarios(np.ones((1, self.problem.size)))
            compile_kernels(Job(self.plain, certain, PLUS, rules=rules), lambda _: None)

    def minimize(self, query: Query) -> Answer:
        ruled = self.rules.fixed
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
        solution = admitted(self.problem, self.rules, x, self.plain)
        return x if solution is None else solution

    def _is_solution(self, x: Binary) -> bool:
        """Needless ones, such as a cycle beside a path, may stay only if no rule needs them."""
        if self.rules.only_limit:
            return self.rules.hold(x)
        solution = admitted(self.problem, self.rules, x, self.plain)
        return solution is not None and np.array_equal(solution, x)

    def _solve(self, cost: Floats, query: Query) -> Answer:
        problem, rules = self.problem, self.rules + Rules.fixing("a fixing", query.fixed)
        if (rows := side_rules(problem, rules, self.plain)) is None:
            return _path_by_milp(problem, rules, cost, query.deadline)
        certain = Scenarios(cost[None, :])
        if not certain.integer_step:
            certain.tolerance *= _FINER
        limits = Limits(max(query.deadline - time.monotonic(), 0.0))
        oracle, cardinality = RuledOracle(problem, rules, self.plain), problem.cardinality
        turns = handover.Handover("SCIP", partial(self._turn, cost, query), limits, self._patience)
        if rows.count > FEW_RULES and problem.has_rows and not problem.admits_cycles:
            limits = replace(limits, consult=turns.consult)
        result = turns.concluded(
            branch_and_bound(oracle, certain, PLUS, limits, cardinality=cardinality, rules=rows)
        )
        # The next question will be much like this one.
        self._patience = 0.0 if turns.has_taken_over else handover.PATIENCE
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return Answer(result.x, math.inf if result.status == "infeasible" else result.bound)

    @cached_property
    def _milp(self) -> LinearOracle:
        from robustbench.problems.model.oracle import ScipOracle

        problem = self.problem
        separate = problem.separate if problem.has_lazy_rows else None
        oracle = ScipOracle(problem.size, [*problem.constraints(), *self.rules.rows], separate)
        oracle.is_lean = False  # The search has tried plain branching already.
        return oracle

    def _turn(self, cost: Floats, query: Query, limits: Limits) -> Result:
        started = time.monotonic() - limits.spent
        deadline = started + limits.time_limit
        x, bound = self._milp.minimize(Query(cost, query.fixed, deadline=deadline))
        status: Status = "infeasible" if x is None else "optimal"
        if time.monotonic() >= deadline:
            status = "time_limit"
        objective = math.inf if x is None else float(cost @ x)
        if status == "infeasible" and (bound < math.inf or limits.start is not None):
            raise OracleError("SCIP has found no solution, but has not shown that there is none")
        if limits.start_objective < objective:
            x, objective = np.asarray(limits.start, np.int8), limits.start_objective
        if bound > objective:
            raise OracleError("SCIP has given a bound above the cost of a known solution")
        bound = max(bound, limits.known_bound)
        return Result(status, x, objective, bound, time.monotonic() - started)


def _path_by_milp(path: Any, rules: Rules, cost: Floats, deadline: float) -> Answer:
    """SCIP on the model with arcs, in which an edge's amounts count for both of its directions."""
    from robustbench.problems.model.oracle import ScipOracle

    on_arcs, edges = path.as_directed()
    rows = []
    for row in rules.rows:
        amounts = np.bincount(row.indices, row.coefficients, path.size)[edges]
        arcs = np.flatnonzero(amounts).astype(np.int32)
        rows.append(row._replace(indices=arcs, coefficients=amounts[arcs]))
    own_rows = [*on_arcs.constraints(), *on_arcs.degree_limits()]
    oracle = ScipOracle(len(edges), [*own_rows, *rows], on_arcs.cycle_rows)
    free = np.full(len(edges), FREE, np.int8)
    x, bound = oracle.minimize(Query(cost[edges], free, deadline=deadline))
    return Answer(None if x is None else np.bincount(edges, x, path.size).astype(np.int8), bound)


_MOST_WEIGHTS, _FEWEST_ITEMS = 30, 50


def packing_oracle(model: Problem, rules: Rules) -> LinearOracle | None:
    """For a model that is a large knapsack with a few weights, which the search solves sooner."""
    from robustbench.problems.knapsack import Knapsack

    rows = model.constraints()
    if not (model.size >= _FEWEST_ITEMS and 1 < len(rows) <= _MOST_WEIGHTS):
        return None
    for row in rows:
        is_dense = 2 * len(row.indices) > model.size
        if not (
            is_dense and row.coefficients.min() >= 0 and row.lower <= 0 <= row.upper < NO_LIMIT
        ):
            return None
    first, *others = rows
    knapsack = Knapsack(np.bincount(first.indices, first.coefficients, model.size), first.upper)
    weights = Rules(model.size, [f"weight {k}" for k in range(len(others))], others)
    return RuledOracle(knapsack, weights + rules if rules else weights, knapsack.oracle())
