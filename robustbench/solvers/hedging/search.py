"""The best k plans for the worst case over scenarios.

Plans are better than the incumbent if the scenarios can be shared out among them, so that each plan
serves its share below the incumbent's value. Whether one plan can is a robust problem with few
scenarios, which any of our solvers takes. The exact search branches on the plan that is to serve
the worst scenario. A local search gives each plan what the others do not serve, and solves it anew.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count as counting
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.oracles import SimplexSolution
from robustbench.core.result import Monitor, Result, Status
from robustbench.core.tolerance import EXACT_SUMS, RELATIVE_TOLERANCE, ROUNDING
from robustbench.instances.instance import Instance
from robustbench.solvers.hedging.table import CostTable, HardShares, Share
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.scenarios import Scenarios

if TYPE_CHECKING:
    from robustbench.solvers.hedging.reused import ReusedSearch

_FEWER_SHARE, _FEWER_SECONDS = 0.25, 1.0
"""All the searches for fewer plans than were asked for get this share of the time, up to this."""
_SHORTEST_STAGE = 0.002
"""One with fewer seconds only adds a plan."""
_BOUND_SHARE = 0.3
"""The most of a time limit that the first bound may take."""
_FIRST_ANSWER = 0.3
"""So many seconds are granted for a first solution, whatever the time limit."""
_ROUGH_GAP = 0.02
"""Any plan that serves its share will do, so the first try does not wait for the best."""
_STEP_SHARE, _SHORTEST_STEP = 0.1, 0.05
"""A solve of the local search may take this share of the time so far, or so many seconds."""
_SOLVE, _FIRST_ROUND = 10, 300
"""Work is counted in nodes, so that the clock does not decide what is tried next."""
_MANY_SCENARIOS = 200
_PROBE_SHARE, _STRIDE = 0.15, 0.2
"""This share of the work goes to raising the bound, each time by that share of the gap."""


class Solve(Protocol):
    def __call__(
        self,
        uncertainty: Uncertainty,
        deadline: float,
        cutoff: float = math.inf,
        gap: float = 0.0,
        relaxed: bool = False,
    ) -> Result:
        """The best single plan under this set, or with `relaxed` its `Relaxation`."""


class Prepared(NamedTuple):
    """Some plans, and the worst case of the cheapest of them."""

    plans: list[Binary]
    value: float
    mixture: SimplexSolution | None = None
    """For a convex set: the costs at which the value is attained, and the weights that prove it."""


@dataclass
class Stage:
    """The best that is known for at most so many plans."""

    count: int
    best: Prepared = field(default_factory=lambda: Prepared([], math.inf))
    bound: float = -math.inf
    status: Status = "time_limit"


class NoSolutionError(Exception):
    """The problem is infeasible or unbounded, as the result says."""

    def __init__(self, result: Result) -> None:
        self.result = result


class ScenarioHedging:
    """One stage follows another with one more plan, and all share what has been learnt."""

    most_rounds = math.inf
    """Of `search`, if there is no time limit."""

    def __init__(
        self, instance: Instance, solve: Solve, monitor: Monitor, quick: "ReusedSearch | None"
    ) -> None:
        """`quick` answers most questions about a share far sooner than `solve` would."""
        self.quick = quick
        self.instance, self.uncertainty = instance, instance.uncertainty
        self.solve, self.monitor = solve, monitor
        self.table, self.hard = self.make_table(), HardShares()
        self.step = 0.0 if instance.problem.has_amounts else self.uncertainty.integer_step
        self.stages = [Stage(1)]
        self.bound = -math.inf
        """For any number of plans."""
        self.deadline = monitor.deadline
        self._last_moment = monitor.deadline + _FIRST_ANSWER
        self.work, self.doubts = 0, 0
        """A doubt is a share that was neither served nor ruled out."""
        self.random = np.random.default_rng(0)
        self._size = 0.0
        """Of the terms of the incumbent's value."""

    @property
    def stage(self) -> Stage:
        return self.stages[-1]

    def run(self, count: int) -> list[Stage]:
        """A stage for each number of plans up to `count`, or until no further plan can gain."""
        monitor = self.monitor
        end: Status | None = None
        for_fewer = min(_FEWER_SHARE * monitor.remaining, _FEWER_SECONDS)
        try:
            self.deadline = time.monotonic() + _BOUND_SHARE * monitor.remaining
            with suppress(TimeoutError):
                self.find_bound()
            while self.stage.count < count:
                started = time.monotonic()
                self._search_until(started + for_fewer / min(count - self.stage.count, 4))
                for_fewer = max(for_fewer - (time.monotonic() - started), 0.0)
                if self._cannot_gain() or time.monotonic() > self._last_moment:
                    break
                self.stages.append(Stage(self.stage.count + 1, self.stage.best, self.bound))
                self.add_plan()
            else:
                self._search_until(monitor.deadline, is_last=True)
        except KeyboardInterrupt:
            end = "interrupted"
        except MemoryError:
            end = "memory_limit"
        if self.stage.count < count:
            self.stages.append(Stage(count, self.stage.best, self.bound))
        if self.stage.best.plans:
            self.stage.best = self.polished(self.stage.best)
        self._settle(end)
        return self.stages

    def _search_until(self, deadline: float, is_last: bool = False) -> None:
        stage, self.deadline = self.stage, min(deadline, self.monitor.deadline)
        self._raise_bound(self.bound, is_last)
        has_time = self.deadline - time.monotonic() > _SHORTEST_STAGE
        with suppress(TimeoutError):
            if not self._is_proven(stage):
                search = self._solve_alone if stage.count == 1 else self.search
                search(is_last)
            stage.status = "feasible"
        if not is_last and has_time:
            stage.best = self.polished(stage.best)

    def _settle(self, end: Status | None) -> None:
        """What more plans cannot beat, fewer cannot either."""
        bound = self.bound
        for stage in reversed(self.stages):
            bound = stage.bound = max(stage.bound, bound)
            if self._is_proven(stage):
                stage.status = "optimal"
                if not self.monitor.limits.gap:
                    stage.bound = stage.best.value
            elif end and stage is self.stage:
                stage.status = end
            if self.step and math.isfinite(stage.bound):
                margin = 0.005 + 4 * ROUNDING * max(self._size, abs(stage.bound)) / self.step
                whole = self.step * math.ceil(stage.bound / self.step - margin)
                stage.bound = whole if margin < 0.5 else stage.bound
            stage.bound = min(stage.bound, stage.best.value)
        self.monitor.result.bound = self.stage.bound

    def _is_proven(self, stage: Stage) -> bool:
        return bool(stage.best.plans) and stage.bound >= self.below(stage.best.value)

    def _cannot_gain(self) -> bool:
        return self._is_proven(replace(self.stage, bound=self.bound))

    def _raise_bound(self, bound: float, is_last: bool) -> None:
        self.stage.bound = max(self.stage.bound, bound)
        if is_last:
            self.monitor.raise_bound(bound)

    def raise_common_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self.monitor.raise_bound(bound)

    # What depends on the set.

    @property
    def shaking(self) -> float:
        """The work of the local search beside that of the exact one, which suits few scenarios."""
        return min(len(self.table.costs) / _MANY_SCENARIOS, 1.0)

    def make_table(self) -> CostTable:
        assert (scenarios := self.uncertainty.scenarios)
        return CostTable(scenarios.costs, scenarios.constants, grows=False)

    def measure(self, values: Floats) -> Floats:
        """The criterion for each column of costs by scenario."""
        return values.max(axis=0)

    def priced(self, plans: list[Binary]) -> Prepared:
        return Prepared(plans, float(self.measure(self.table.cheapest(plans)[:, None])[0]))

    def find_bound(self) -> None:
        """No plan beats a scenario's own optimum. Only the dearest of those is needed."""
        table = self.table
        scenario, solved = int((table.costs.sum(axis=1) + table.constants).argmax()), set()
        while scenario not in solved:
            solved.add(scenario)
            self.raise_common_bound(self.optimum_of(scenario))
            scenario = int(table.values.min(axis=1).argmax())

    # Values, and the solves for one plan.

    def below(self, value: float) -> float:
        """What is better than `value` by more than the tolerance is below this."""
        size, tolerance = max(self._size, abs(value)), self.uncertainty.tolerance
        if self.step and size < EXACT_SUMS:
            slack = 0.99 * self.step
        elif self.instance.problem.has_amounts:
            slack = RELATIVE_TOLERANCE * max(size, tolerance)
        else:
            slack = min(tolerance, RELATIVE_TOLERANCE * max(size, 1e-3 * tolerance))
            slack += 4 * ROUNDING * size
        slack = max(slack, self.monitor.limits.gap * abs(value))
        return min(value - slack, math.nextafter(value, -math.inf))

    def offer(self, plans: list[Binary]) -> Prepared:
        """Price them, and keep them if they are the best."""
        return self.keep(self.priced(plans))

    def keep(self, prepared: Prepared) -> Prepared:
        plans, monitor = prepared.plans, self.monitor
        if prepared.value < self.stage.best.value:
            self.stage.best = prepared
            worst = self.table.costs[self.table.cheapest(plans).argmax()]
            self._size = float((np.abs(plans) @ np.abs(worst)).min())
            monitor.keep(np.array(plans), prepared.value)
            monitor.report()
        return prepared

    def part(self, share: Share) -> Scenarios:
        rows, whole = list(share), self.uncertainty
        part = Scenarios(self.table.costs[rows], self.table.constants[rows])
        if whole.scenarios:
            part.labels = tuple(map(whole.scenarios.name, rows))
        part.scale, part.tolerance, part.integer_step = whole.scale, whole.tolerance, self.step
        return part

    def solved(self, uncertainty: Uncertainty, deadline: float, **options: float) -> Result:
        """Its solution enters the table. Raises TimeoutError if it is too late to begin."""
        now = time.monotonic()
        if not self.stage.best.plans:
            deadline = max(self.monitor.deadline, now + _FIRST_ANSWER)
        elif now >= self.deadline:
            raise TimeoutError
        self.work += _SOLVE
        result = self.solve(uncertainty, deadline, **options)  # type: ignore[arg-type]
        if result.x is not None:
            self.table.add_solution(result.x)
            if not self.stage.best.plans:
                self.offer([result.x])
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.status == "memory_limit":
            raise MemoryError
        if not self.stage.best.plans:
            raise NoSolutionError(result)
        return result

    def optimum_of(self, scenario: int) -> float:
        """A lower bound, if the solver could not prove it."""
        table = self.table
        if self.quick and time.monotonic() < self.deadline:
            x, bound = self.quick.cheapest(table.costs[scenario].copy(), self.deadline)
            if x is not None:
                table.add_solution(x)
                if not self.stage.best.plans:
                    self.offer([x])
                return bound + float(table.constants[scenario])
        return self.solved(self.part((scenario,)), self.deadline).bound

    def _solve_alone(self, is_last: bool) -> None:
        self.offer([self.table.solutions[self.measure(self.table.values).argmin()]])
        result = self.solved(self.uncertainty, self.deadline, gap=self.monitor.limits.gap)
        if result.x is not None:
            self.offer([result.x])
        is_exact = result.status == "optimal" and not self.monitor.limits.gap
        self._raise_bound(self.stage.best.value if is_exact else result.bound, is_last)
        if result.status == "time_limit":
            raise TimeoutError

    def _serving(self, share: Share, target: float, deadline: float) -> Binary | None:
        """A plan that costs less than `target` in all these scenarios."""
        if (x := self._known_plan(share, target)) is not None or self.hard.rule_out(share, target):
            return x
        cutoff = target + 4 * ROUNDING * max(self._size, abs(target))
        if self.quick and len(share) <= self.quick.room:
            costs, constants = self.table.costs[share, :], self.table.constants[list(share)]
            x, is_ruled_out, iterations = self.quick.below(costs, constants, cutoff, deadline)
            self.work += 1 + iterations // 100
            if is_ruled_out:
                self.hard.add(share, cutoff)
                return None
            if x is not None:
                self.table.add_solution(x)
                if (x := self._known_plan(share, target)) is not None:
                    return x
        part = self.part(share)
        for gap in (_ROUGH_GAP, 0.0):
            result = self.solved(part, deadline, cutoff=cutoff, gap=gap)
            if result.x is not None and (x := self._known_plan(share, target)) is not None:
                return x
            is_complete = result.status in ("optimal", "infeasible")
            if result.bound >= target or (is_complete and not gap):
                self.hard.add(share, max(min(result.bound, cutoff), target))
                return None
            if not is_complete:
                break
        if time.monotonic() >= self.deadline or (
            result.status == "time_limit" and deadline >= self.deadline
        ):
            raise TimeoutError
        self.doubts += 1
        return None

    def _known_plan(self, share: Share, target: float) -> Binary | None:
        worst = self.table.worst_in(share)
        return self.table.solutions[best] if worst[best := worst.argmin()] < target else None

    # The search for one number of plans.

    def search(self, is_last: bool) -> None:
        """The exact search, the local search and probes take turns that grow ever longer."""
        stage = self.stage
        self.descend(stage.best)
        exact, shakes, probes = (
            self._share_out(math.inf, is_last),
            self.shake(),
            self._probe(is_last),
        )
        has_limit = self.monitor.deadline < math.inf
        for number in counting():
            if number >= self.most_rounds and not has_limit:
                return
            for steps, share in ((exact, 1.0), (shakes, self.shaking), (probes, _PROBE_SHARE)):
                enough = self.work + share * _FIRST_ROUND * 1.5**number
                while self.work < enough:
                    if time.monotonic() >= self.deadline:
                        raise TimeoutError
                    self.work += 1
                    if next(steps, True) or self._is_proven(stage):
                        return
                self.monitor.report()

    def add_plan(self) -> None:
        """The known solution that helps the incumbent most."""
        if (x := self.best_addition(self.stage.best.plans)) is not None:
            self.offer([*self.stage.best.plans, x])

    def best_addition(self, plans: list[Binary]) -> Binary | None:
        """By the criterion, and then by the mean. None if no scenario would gain."""
        cheapest = self.table.cheapest(plans)[:, None]
        values = np.minimum(self.table.values, cheapest)
        best = np.lexsort((values.sum(axis=0), self.measure(values)))[0]
        noise = ROUNDING * np.abs(cheapest[:, 0]) + 1e-3 * self.uncertainty.tolerance
        gains = not plans or (values[:, best] < cheapest[:, 0] - noise).any()
        return self.table.solutions[best] if gains else None

    def polished(self, best: Prepared) -> Prepared:
        """Most scenarios have no say in the criterion. Known solutions may serve them better."""
        plans = list(best.plans)
        for _ in best.plans:
            if time.monotonic() >= self._last_moment:
                break
            *others, last = plans
            found = [each for each in (self.best_addition(others),) if each is not None]
            choices = ([*found, *others], [last, *others])
            plans = min(choices, key=self._merit)
        plans = self.filled(plans)
        polished = self.priced(plans)
        return polished if polished.value <= best.value else self.priced(self.filled(best.plans))

    def _merit(self, plans: list[Binary]) -> tuple[float, float]:
        cheapest = self.table.cheapest(plans)
        return float(self.measure(cheapest[:, None])[0]), float(cheapest.sum())

    def filled(self, plans: list[Binary]) -> list[Binary]:
        """Each plan once, and further ones for as long as there is room and some scenario gains."""
        plans = list({x.tobytes(): x for x in plans}.values())
        while len(plans) < self.stage.count and time.monotonic() < self._last_moment:
            if (x := self.best_addition(plans)) is None:
                break
            plans.append(x)
        return plans

    def descend(self, current: Prepared) -> Prepared:
        """Replace one plan at a time, for as long as that gains."""
        count, failures = self.stage.count, 0
        plans = current.plans + current.plans[:1] * (count - len(current.plans))
        while failures < count and not self._is_proven(self.stage):
            *others, last = plans
            better = self.replacement(others, current)
            current, failures = (better, 0) if better else (current, failures + 1)
            plans = [better.plans[-1] if better else last, *others]
        return current

    def replacement(self, others: list[Binary], current: Prepared) -> Prepared | None:
        """These plans and one more, if that beats `current`."""
        target, tried = self.below(current.value), None
        while time.monotonic() < self.deadline:
            share = tuple(np.flatnonzero(self.table.cheapest(others) >= target).tolist())
            x = self._serving(share, target, self.end_of_step()) if share else None
            if x is None or x is tried:
                return None
            # Only a convex set can come up with a further scenario that this plan does not serve.
            if (prepared := self.offer([*others, tried := x])).value < current.value:
                return prepared
        raise TimeoutError

    def end_of_step(self) -> float:
        seconds = max(_STEP_SHARE * self.monitor.elapsed, _SHORTEST_STEP)
        return min(time.monotonic() + seconds, self.deadline)

    def shake(self) -> Iterator[None]:
        """Descend from the incumbent with some plans replaced by the optima of random scenarios."""
        while True:
            plans = list(self.stage.best.plans)
            self.random.shuffle(plans)  # type: ignore[arg-type]
            kept = self.random.integers(min(len(plans), self.stage.count - 1) + 1)
            values = self.table.values
            scenarios = self.random.integers(len(values), size=self.stage.count - kept)
            new = [self.table.solutions[column] for column in values[scenarios].argmin(axis=1)]
            self.descend(self.offer([*new, *plans[:kept]]))
            yield

    def _probe(self, is_last: bool) -> Iterator[None]:
        """A search below a lower target is far smaller, and proves that target to be a bound."""
        stage = self.stage
        while True:
            stride = _STRIDE * (stage.best.value - stage.bound)
            if math.isfinite(stride):
                yield from self._share_out(stage.bound + stride, is_last)
            yield

    def _share_out(self, ceiling: float, is_last: bool) -> Iterator[None]:
        """Depth first through all ways to share the scenarios out, with a pause after each node.

        It looks for plans below both the incumbent and `ceiling`. A node lists its shares, with
        the one that has just grown first.
        """
        stage, table, is_sure = self.stage, self.table, True
        waiting: list[tuple[Share, ...]] = [((int(table.values.min(axis=1).argmax()),),)]
        while waiting:
            yield
            shares, target = waiting.pop(), min(ceiling, self.below(stage.best.value))
            self.monitor.result.tree_nodes += 1
            doubts, plans = self.doubts, []
            for share in shares:
                if (x := self._serving(share, target, self.deadline)) is None:
                    break
                plans.append(x)
            is_sure &= self.doubts == doubts
            if len(plans) < len(shares):
                continue
            costs = table.costs_of(plans)
            if costs.min(axis=0).max() < target:
                if (prepared := self.offer(plans)) is stage.best:
                    self.descend(prepared)
                if table.cheapest(plans).max() >= min(ceiling, self.below(stage.best.value)):
                    waiting.append(shares)
                else:  # Rounding hides the scenario that these plans do not serve.
                    is_sure = False
                continue
            worst = int(costs.min(axis=0).argmax())
            if any(worst in share for share in shares):  # Two sums have been rounded apart.
                is_sure = False
                continue
            for k in np.argsort(-costs[:, worst]).tolist():
                waiting.append(((*shares[k], worst), *shares[:k], *shares[k + 1 :]))
            if len(shares) < stage.count:
                waiting.append(((worst,), *shares))
        if is_sure:
            self._raise_bound(min(ceiling, self.below(stage.best.value)), is_last)
