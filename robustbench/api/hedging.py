"""Prepared plans on the one route: its presolve, its solves for single plans, and its postsolve."""

import math
import time
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from robustbench.api.display import column, html_table, joined, number, text_table
from robustbench.api.postsolve import GRACE, Postsolve
from robustbench.api.route import Run
from robustbench.api.solution import Origin, Solution
from robustbench.api.task import Task
from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.errors import InputError, OracleError
from robustbench.core.result import Limits, Monitor, Progress, Result
from robustbench.core.text import listed
from robustbench.core.tolerance import ROUNDING
from robustbench.solvers import dispatch
from robustbench.solvers.config import RELAXATION
from robustbench.solvers.hedging import prepare_plans
from robustbench.solvers.hedging.search import NoSolutionError, Stage
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.cvar import CVaR, tail_mean
from robustbench.uncertainty.scenarios import Scenarios

# --------------------------------------------------------------------------------------------------
# What `hedge` returns.


@dataclass(repr=False)
class Hedge(Result):
    """Plans, of which the cheapest is taken once the costs are known. `x` has a row for each.

    `objective` is the criterion of that choice, and `bound` holds for as many plans as were asked
    for, even if the status is `feasible`.
    """

    __slots__ = ("origin",)

    plans: list[Solution] = field(default_factory=list)
    """Each one's own figures are those of taking it whatever happens. There are fewer than were
    asked for if no further plan was found that is ever the cheapest."""
    _: KW_ONLY
    taken: Indices | None = None
    """For each scenario, the position of the plan that is taken, if the set has scenarios."""
    serves: list[list[str]] | None = None
    """For each plan, the names of the scenarios in which it is taken."""
    fewer: "list[Hedge]" = field(default_factory=list)
    """The best that was found with 1 plan, with 2, and so on, for as long as a plan can gain."""
    values: Floats | None = None
    """The cost, profit or regret of the plan that is taken in each scenario."""
    mean: float | None = None
    """The mean cost or profit over the scenarios."""
    worst_scenario: str | None = None
    worst_costs: Floats | None = None
    """The costs or profits at which the worst case is attained, unless it is a CVaR."""
    conflict: list[str] = field(default_factory=list)
    conflict_is_minimal: bool | None = None

    def __post_init__(self) -> None:
        self.origin: Origin | None = None

    @property
    def gains(self) -> list[float]:
        """By how much the second plan improves the objective, the third, and so on."""
        objectives = [each.objective for each in (*self.fewer, self)]
        return [0.0 if a == b else abs(a - b) for a, b in pairwise(objectives)]

    @property
    def counts_of_plans(self) -> list[int]:
        """How many plans each of `fewer` may have, and then how many these are."""
        return [*range(1, len(self.fewer) + 1), len(self.plans)]

    def __repr__(self) -> str:
        if not self.plans:
            return f"Hedge(status={self.status!r})"
        bound = "" if self.status == "optimal" else f", bound={number(self.bound)}"
        figures = f"objective={number(self.objective)}{bound}"
        return f"Hedge(status={self.status!r}, {figures}, plans=<{len(self.plans)}>)"

    def __str__(self) -> str:
        return text_table(*self._by_count()) if self.plans else repr(self)

    def _repr_html_(self) -> str:
        if not self.plans:
            return html_table([["status", self.status]])
        serves = self.serves or [[]] * len(self.plans)
        rows = [
            [str(k), joined(plan.path or plan.tour or plan.chosen), joined(names)]
            for k, (plan, names) in enumerate(zip(self.plans, serves, strict=True))
        ]
        return html_table(*self._by_count()) + html_table(rows, ["plan", "solution", "serves"])

    def _by_count(self) -> tuple[list[list[str]], list[str]]:
        steps = [*self.fewer, self]
        objectives, gains = column([each.objective for each in steps]), column([None, *self.gains])
        rows = [
            [str(count), each.status, objective, number(each.bound), gain]
            for count, each, objective, gain in zip(
                self.counts_of_plans, steps, objectives, gains, strict=True
            )
        ]
        return rows, ["plans", "status", "objective", "bound", "gain"]


@dataclass
class HedgeOutcome:
    best: Hedge
    postsolve: Postsolve
    average: Solution | None = None
    """The single plan that is best on average, if it was asked for and proven."""


# --------------------------------------------------------------------------------------------------
# The search, on solves of one `Run`.


_AVERAGE_SHARE = 0.1


def hedge_task(task: Task, limits: Limits, count: int, compare: bool = False) -> HedgeOutcome:
    """`compare` also asks for the best solution on average. The time limit is for all."""
    _refuse_what_it_cannot_take(task, limits, count)
    # No plan can be priced before a regret has the scenarios' optima, so those get a little time.
    for_presolve = replace(limits, progress=None, time_limit=max(limits.time_limit, GRACE))
    run = Run(_with_closures_by_scenario(task), for_presolve)
    pricing, average = _Pricing(run, task), None
    try:
        run.pose()
        if compare:
            found = run.best_on_average(_AVERAGE_SHARE * run.seconds_left)
            if found.status == "interrupted":
                raise KeyboardInterrupt
            if found.status == "optimal" and found.x is not None:
                average = pricing.plan(found.x)
        best = _search(run, limits, count, pricing)
    except TimeoutError:  # Without the scenarios' optima, no regret can be searched for.
        best = pricing.of_single(run.answer(run.best()[0]))
    except KeyboardInterrupt:
        best = Hedge("interrupted")
    except NoSolutionError as error:
        best = pricing.of_single(run.answer(error.result))
    except OracleError as error:
        error.best = None  # That would be one plan for a few of the scenarios.
        raise
    return HedgeOutcome(best, run.postsolve, average)


def _refuse_what_it_cannot_take(task: Task, limits: Limits, count: Any) -> None:
    user, uncertainty = task.user, task.user.instance.uncertainty
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"the number of plans must be a whole number of at least 1, not {count!r}")
    if task.criterion_name == "regret" and not uncertainty.scenarios:
        raise InputError(
            "prepared plans take a regret only over scenarios: over any other set, finding the "
            "greatest regret of some plans is a hard problem of its own"
        )
    if limits.checkpoint is not None or limits.scheduler is not None:
        name = "checkpoint" if limits.checkpoint is not None else "scheduler"
        raise InputError(f"prepared plans take many short solves, so they cannot use a {name}")
    if user.closed:
        user.instance.problem.require_binary(
            "a cost of inf with prepared plans", "give a large cost in its place"
        )


def _with_closures_by_scenario(task: Task) -> Task:
    """A plan may use what costs inf in a scenario that another plan serves.

    So no variable is ruled out, and a cost is prohibitive only where it was infinite.
    """
    closed, given = task.user.closed, task.user.instance.uncertainty
    if closed is None:
        return task
    assert isinstance(given, Scenarios)
    ordinary = np.where(closed.infinite, 0.0, closed.costs)
    spread = np.abs(ordinary).sum(axis=1).max() + np.abs(given.constants).max()
    # A CVaR must not be able to outweigh even its least likely scenario.
    least_share = 1.0
    if task.criterion_name == "cvar":
        shares = CVaR(given, task.criterion.tail, task.user.probabilities).greatest_shares
        least_share = shares[shares > 0].min()
    prohibitive = 10.0 ** math.ceil(math.log10(4 * (spread or 1.0) / least_share))
    costs = np.where(closed.infinite, prohibitive, ordinary)
    instance = replace(
        task.user.instance, uncertainty=Scenarios(costs, given.constants, given.labels)
    )
    return replace(task, user=replace(task.user, instance=instance, closed=None))


def _search(run: Run, limits: Limits, count: int, pricing: "_Pricing") -> Hedge:
    instance, note, listener = run.instance, run.task.note, limits.progress
    certain = Scenarios(instance.uncertainty.center[None, :])
    for_shares = run.solver_for(replace(instance, uncertainty=certain))
    run.prepare()
    chosen = dispatch.prepare(for_shares, replace(instance, uncertainty=certain), run.limits, note)
    if not (instance.uncertainty.scenarios or instance.problem.has_amounts):
        dispatch.prepare(RELAXATION, instance, run.limits, note)
    progress = listener and (lambda point: listener(run.postsolve.progress(point)))
    monitor, notes = Monitor(replace(limits, spent=run.spent, progress=progress)), {}

    def solve(
        uncertainty: Uncertainty,
        deadline: float,
        cutoff: float = math.inf,
        gap: float = 0.0,
        relaxed: bool = False,
    ) -> Result:
        is_whole = uncertainty is instance.uncertainty
        part = instance if is_whole else replace(instance, uncertainty=uncertainty)
        config = RELAXATION if relaxed else None if is_whole else for_shares
        # The run grants a solve all that is left of its limit, so each gets a limit of its own.
        run.spent, seconds = 0.0, max(deadline - time.monotonic(), 0.0)
        run.limits = Limits(seconds, gap, threads=limits.threads if is_whole else 1, cutoff=cutoff)
        result = run.solve(part, config=config)
        if result.status == "unbounded" and not is_whole:
            raise InputError(_unbounded(uncertainty))
        notes.update(dict.fromkeys(result.notes))
        return result

    try:
        stages = prepare_plans(instance, int(count), solve, chosen, monitor)
    finally:
        run.limits, run.spent = replace(limits, progress=None), monitor.elapsed
    best = pricing.of_stages(stages, monitor.finish(stages[-1].status))
    best.notes = [*notes, *best.notes]
    best.method = chosen.solver
    counted = run.counted(Solution("feasible"))
    best.oracle_calls, best.counts = counted.oracle_calls, counted.counts
    if not instance.problem.is_black_box:  # That has counted all calls itself.
        best.oracle_calls += monitor.result.oracle_calls
    for remark in best.notes:
        note(remark)
    return best


def _unbounded(part: Uncertainty) -> str:
    names = part.scenarios and part.scenarios.labels
    where = f"the scenario(s) {listed(names)} alone" if names else "some costs of the set"
    return f"prepared plans need a model with an optimum, but it is unbounded for {where}"


# --------------------------------------------------------------------------------------------------
# From the search's plans to the user's figures. The postsolve checks and prices each plan.


_ONLY_PROHIBITIVE = "In some scenario each of the plans that were found uses what costs inf"


class _Pricing:
    def __init__(self, run: Run, given: Task) -> None:
        self.run, self.task, self.closed = run, run.task, given.user.closed
        self._plans: dict[bytes, Solution] = {}

    def of_single(self, answer: Solution) -> Hedge:
        """Where no search for further plans could begin."""
        best = Hedge(answer.status, maximize=answer.maximize, conflict=answer.conflict)
        if answer.x is None:
            best.objective, best.bound = answer.objective, answer.bound
        else:
            best = self._described([self.plan(answer.x)], Stage(1))
            best.bound = min(answer.bound, 0.0)
        best.time, best.notes, best.method = answer.time, answer.notes, answer.method
        best.conflict_is_minimal = answer.conflict_is_minimal
        return best

    def of_stages(self, stages: list[Stage], searched: Result) -> Hedge:
        *fewer, best = map(self._of_stage, stages)
        best.fewer = fewer[: max(len(best.plans) - 1, 0)]
        best.time, best.tree_nodes = searched.time, searched.tree_nodes
        best.history = list(map(self.run.postsolve.progress, searched.history))
        return best

    def _of_stage(self, stage: Stage) -> Hedge:
        postsolve, sign = self.run.postsolve, self.task.sign
        if not stage.best.plans:
            return Hedge(stage.status, objective=sign * math.inf, bound=-sign * math.inf)
        hedge = self._described(list(map(self.plan, stage.best.plans)), stage)
        _, bound, claimed = postsolve.progress(Progress(0.0, stage.bound, stage.best.value))
        objective, bound, claimed = sign * hedge.objective, sign * bound, sign * claimed
        if postsolve.is_heuristic and stage.status != "interrupted":
            hedge.status = "feasible"
        if objective == math.inf:
            is_proven = hedge.status == "optimal"
            status = "infeasible" if is_proven else hedge.status
            notes = [] if is_proven else [_ONLY_PROHIBITIVE]
            bound = sign * (math.inf if is_proven else -math.inf)
            return Hedge(status, None, sign * math.inf, bound, maximize=sign < 0, notes=notes)
        if abs(objective - claimed) > self._allowed_error(hedge):
            hedge.status, bound = "feasible", -math.inf
            hedge.notes.append(
                f"The search took the value of these plans for {sign * claimed:.17g}, which the "
                "data do not bear out, so its bound is not trusted"
            )
        elif stage.bound >= stage.best.value and not postsolve.is_heuristic:
            bound = objective
        hedge.bound = sign * min(bound, objective) + 0.0
        return hedge

    def _allowed_error(self, hedge: Hedge) -> float:
        assert hedge.x is not None
        costs = self.run.presolved.own.center if hedge.worst_costs is None else hedge.worst_costs
        size = float((np.abs(hedge.x) @ np.nan_to_num(np.abs(costs), posinf=0.0)).max())
        rounding = 4 * ROUNDING * (size + abs(hedge.objective))
        return 2 * self.run.instance.uncertainty.tolerance + rounding

    def plan(self, x: Binary) -> Solution:
        if (key := x.tobytes()) not in self._plans:
            found = Result("feasible", x, method="the search for prepared plans")
            self._plans[key] = plan = self.run.postsolve.solution(found)
            plan.method = ""
            if self.closed and (unusable := self.closed.infinite[:, x != 0].any(axis=1)).any():
                assert plan.values is not None
                plan.values[unusable] = plan.objective = self.task.sign * math.inf
                plan.mean = plan.worst_costs = None
        return self._plans[key]

    def _described(self, plans: list[Solution], stage: Stage) -> Hedge:
        x = np.array([plan.x for plan in plans])
        hedge = Hedge(stage.status, x, plans=plans, maximize=self.task.sign < 0)
        if self.run.presolved.own.scenarios:
            self._price_by_scenario(hedge)
        else:
            self._price_by_mixture(hedge, stage)
        return hedge

    def _price_by_scenario(self, hedge: Hedge) -> None:
        own, sign, cost_sign = self.run.presolved.own, self.task.sign, self.task.cost_sign
        assert own.scenarios and hedge.x is not None
        table = sign * np.array([plan.values for plan in hedge.plans])
        # The plan that is best most often comes first, and one that is never needed is left out.
        order = np.argsort(-(table == table.min(axis=0)).sum(axis=1), kind="stable")
        order = order[np.unique(table[order].argmin(axis=0))]
        hedge.plans, hedge.x, table = [hedge.plans[k] for k in order], hedge.x[order], table[order]
        taken, values, names = table.argmin(axis=0), table.min(axis=0), own.scenarios.names()
        hedge.serves = [[names[s] for s in np.flatnonzero(taken == k)] for k in range(len(table))]
        hedge.taken = taken.astype(np.int32)
        hedge.values, worst = sign * values + 0.0, int(values.argmax())
        paid = (own.scenarios.costs * hedge.x[taken]).sum(axis=1) + own.scenarios.constants
        chances = own.probabilities if isinstance(own, CVaR) else self.task.user.probabilities
        hedge.mean = cost_sign * float(np.average(paid, weights=chances)) + 0.0
        if isinstance(own, CVaR) and values[worst] < math.inf:
            hedge.objective = sign * tail_mean(values, own.tail, own.probabilities) + 0.0
            return
        hedge.objective, hedge.worst_scenario = float(hedge.values[worst]), names[worst]
        costs = own.scenarios.costs[worst]
        if self.closed:
            costs = np.where(self.closed.infinite[worst], math.inf, costs)
        hedge.worst_costs = cost_sign * costs + 0.0

    def _price_by_mixture(self, hedge: Hedge, stage: Stage) -> None:
        """Whatever the costs are, the cheapest plan costs no more than any mixture of the plans."""
        presolved, mixture, sign = self.run.presolved, stage.best.mixture, self.task.sign
        assert mixture and hedge.x is not None
        order = np.argsort(-mixture.weights, kind="stable")
        point, costs = mixture.weights @ hedge.x, mixture.subgradient
        hedge.plans, hedge.x = [hedge.plans[k] for k in order], hedge.x[order]
        if (origins := presolved.exchange.origins) is not None:
            costs = costs - origins[1] + origins[0]
        hedge.objective = sign * presolved.own.worst_case(point) + 0.0
        hedge.worst_costs = sign * costs + 0.0
