"""From a solver's result to a `Solution`.

Every plan is checked and priced here, from the user's own data: the optimum, an alternative, a
point of a frontier, and a plan of the user's own.
"""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from robustbench.api.plans import USES_CLOSED, changes, faults, scenario_values
from robustbench.api.presolve import Presolved
from robustbench.api.solution import Solution
from robustbench.api.task import Task
from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import OracleError
from robustbench.core.result import Progress, Result
from robustbench.core.tolerance import ROUNDING
from robustbench.rules.slack import slack_by_rule
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.intervals import IntervalRegret

GRACE = 0.3
"""Seconds past the time limit for a step without which there would be no answer."""
_UNMEASURED = "The time was too short to measure a regret; it is at most that shown"


class _Price(NamedTuple):
    objective: float
    worst_costs: Floats
    values: Floats | None = None
    """By scenario, if there are any."""
    is_exact: bool = True
    """False for a regret whose rivals are not known, and which is then too high."""


class Postsolve:
    def __init__(self, task: Task, presolved: Presolved) -> None:
        self.task, self._presolved = task, presolved
        self.is_heuristic = task.user.instance.problem.is_heuristic
        """Whether the oracle may miss solutions, so that no bound holds."""
        self.deadline = math.inf
        """For the oracle call that prices a regret over intervals."""

    def progress(self, point: Progress) -> Progress:
        """In the user's costs and sign."""
        (seconds, bound, objective), sign = point, self.task.sign
        if exchange := self._presolved.exchange:
            bound, objective = exchange.restored(bound), exchange.restored(objective)
        if self.is_heuristic:
            bound = -math.inf
        elif self.task.criterion.is_regret:
            bound = max(bound, min(0.0, objective))
        return Progress(seconds, sign * bound, sign * objective)

    def solution(self, result: Result, beside: Solution | None = None) -> Solution:
        """What a solver has found. `beside` is the solution from which it is said to differ."""
        closed, sign = self.task.user.closed, self.task.sign
        if closed and result.x is not None and closed.uses_any(result.x):
            # Only a search that was given the prohibitive costs, and stopped early, ends here.
            result = replace(result, x=None, objective=math.inf)
        if self.is_heuristic and result.status == "infeasible":
            raise OracleError("the oracle found no solution; being inexact, it cannot rule one out")
        _, bound, objective = self.progress(Progress(0.0, result.bound, result.objective))
        solution = Solution(**{name: getattr(result, name) for name in Result.__annotations__})
        solution.bound, solution.objective, solution.maximize = bound, objective, sign < 0
        solution.history = list(map(self.progress, result.history))
        solution.notes, solution.alternatives = list(result.notes), []
        if result.x is None:
            return solution
        if broken := faults(self.task.user.instance, result.x, is_an_answer=True):
            raise OracleError(f"{result.method}'s answer fails its check: {'; '.join(broken)}")
        self._describe(solution, beside, claimed=sign * objective)
        self._settle_claims(solution, result, claimed=sign * objective)
        solution.alternatives = [self.solution(other, solution) for other in result.alternatives]
        return solution

    def plan(self, x: Binary, beside: Solution) -> Solution:
        """A plan that no search has ranked. If it is no solution, its `breaks` say why."""
        user = self.task.user
        plan = Solution("feasible", x, maximize=self.task.sign < 0)
        plan.breaks = faults(user.instance, x)
        self._describe(plan, beside)
        if user.closed and user.closed.uses_any(x):  # Its figures hold a prohibitive cost.
            plan.breaks.append(USES_CLOSED)
            plan.objective, plan.loss = self.task.sign * math.inf, math.inf
            plan.mean = plan.values = plan.worst_costs = plan.worst_scenario = None
        return plan

    def prefers(self, x: Binary, other: Binary) -> bool:
        """Whether `x` has the better objective in the user's own data, by however little."""
        return self._price(x).objective < self._price(other).objective

    def _describe(self, plan: Solution, beside: Solution | None, claimed: float = math.inf) -> None:
        task, x = self.task, plan.x
        assert x is not None
        price = self._price(x)
        # A search may have had the time to measure the regret that is lacking now.
        objective = price.objective if price.is_exact else min(price.objective, claimed)
        if not price.is_exact and objective < claimed:
            plan.notes.append(_UNMEASURED)
        plan.objective = task.sign * objective + 0.0
        plan.worst_costs = task.cost_sign * price.worst_costs + 0.0
        if not task.user.instance.uncertainty.is_black_box:
            costs, constant = task.mean_scenario
            plan.mean = task.cost_sign * math.fsum([*(costs * x)[x != 0].tolist(), constant]) + 0.0
        if price.values is not None and (scenarios := self._presolved.own.scenarios):
            plan.values = task.sign * price.values + 0.0
            # A worst case may also be a mixture of scenarios, which is less than the worst of them.
            if price.values.max() <= objective:
                plan.worst_scenario = scenarios.name(int(price.values.argmax()))
        self._name_variables(plan, x)
        plan.slack = slack_by_rule(task.user.instance.problem, task.user.instance.rules, x)
        if beside is not None and beside.x is not None:
            labels = task.user.variables.labels
            plan.adds, plan.drops = ([labels[k] for k in each] for each in changes(beside.x, x))
            plan.loss = self._loss(plan, beside)

    def _name_variables(self, plan: Solution, x: Binary) -> None:
        problem, labels = self.task.user.instance.problem, self.task.user.variables.labels
        has_route = not plan.breaks or problem.is_feasible(x)
        plan.positions = problem.route(x) if has_route else np.flatnonzero(x).tolist()
        plan.chosen = [labels[k] for k in plan.positions]
        if not has_route or (stops := problem.stops(x)) is None:
            return
        edges: Any = plan.chosen or labels  # A path may end where it starts.
        nodes = {str(end): end for edge in edges if isinstance(edge, tuple) for end in edge[:2]}
        stops = [nodes.get(stop, stop) for stop in stops]
        if len(stops) > 1 and stops[0] == stops[-1]:
            plan.tour = stops[:-1]
        else:
            plan.path = stops

    def _loss(self, plan: Solution, best: Solution) -> float:
        exchange, small = self._presolved.exchange, self._presolved.instance.uncertainty
        if exchange and not plan.breaks and self.task.criterion_name != "regret":
            assert plan.x is not None and best.x is not None
            return exchange.restored_difference(small.worst_case(plan.x) - small.worst_case(best.x))
        return self.task.sign * (plan.objective - best.objective) + 0.0

    def _settle_claims(self, solution: Solution, result: Result, claimed: float) -> None:
        """The status and the bound must fit the price that the user's own data give."""
        sign, uncertainty = self.task.sign, self._presolved.instance.uncertainty
        assert solution.worst_costs is not None and solution.x is not None
        objective, bound = sign * solution.objective, sign * solution.bound
        size = float(np.abs(solution.worst_costs) @ np.abs(solution.x)) + abs(objective)
        if self.is_heuristic:
            solution.status = "interrupted" if result.status == "interrupted" else "feasible"
        elif abs(objective - claimed) <= 2 * uncertainty.tolerance + 4 * ROUNDING * size:
            bound = objective if result.bound >= result.objective else min(bound, objective)
        elif claimed < math.inf and (result.status == "optimal" or objective < bound):
            solution.status, bound = "feasible", -math.inf
            solution.notes.append(
                f"The solver took this solution's worst case for {sign * claimed:.17g}, which the "
                "data do not bear out, so its bound is not trusted"
            )
        solution.bound = sign * bound + 0.0

    def _price(self, x: Binary) -> _Price:
        own, small = self._presolved.own, self._presolved.instance.uncertainty
        if isinstance(small, IntervalRegret):
            rival, least = small.rival(x, max(self.deadline, time.monotonic() + GRACE))
            costs = own.worst_costs(x)
            if rival is None:
                most = self._presolved.exchange.restored(float(small.upper @ x) - least)
                return _Price(most, costs, is_exact=False)
            return _Price(max(math.fsum(costs * (x - rival)), 0.0), costs)
        if own.scenarios:
            values, is_exact = self._values(x)
            if isinstance(own, CVaR):
                return _Price(own.mean_over_tail(values), own.worst_costs(x), values)
            worst = int(values.argmax())
            return _Price(float(values[worst]), own.scenarios.costs[worst], values, is_exact)
        if (origins := self._presolved.exchange.origins) is None:
            return _Price(own.worst_case(x), own.worst_costs(x))
        # The exchanged set is the user's, moved. So only the move's own sum needs to be exact.
        true_origin, small_origin = origins
        terms = [small.worst_case(x), *(true_origin * x), *(-small_origin * x)]
        return _Price(math.fsum(terms), small.worst_costs(x) - small_origin + true_origin)

    def _values(self, x: Binary) -> tuple[Floats, bool]:
        """The cost or regret in each scenario, and whether it is exact."""
        scenarios, optima = self._presolved.own.scenarios, self._presolved.optima
        assert scenarios
        if optima is None:
            return scenario_values(scenarios.costs, scenarios.constants, x), True
        least = optima.lower_bounds()
        if optima.rivals is None:
            return scenario_values(scenarios.costs, 0.0, x) - least, optima.are_known
        # Costs that both solutions pay cancel exactly in this form, however large they are.
        costs = closed.costs if (closed := self.task.user.closed) else scenarios.costs
        return np.array(list(map(math.fsum, costs * (x - optima.rivals)))), optima.are_known
