"""Prepared plans (min-max-min): the cheapest of k plans is taken once the costs are known.

The search for scenarios is in search.py. Here is what a convex set and a CVaR do otherwise.
"""

import math
import time
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.oracles import SimplexOracle, trimmed
from robustbench.core.result import Monitor, Relaxation
from robustbench.core.settings import Settings
from robustbench.instances.instance import Instance
from robustbench.solvers.config import SEARCH, SolverConfig
from robustbench.solvers.hedging.search import Prepared, ScenarioHedging, Solve, Stage
from robustbench.solvers.hedging.table import CostTable
from robustbench.uncertainty.adversary import Adversary
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.scenarios import Scenarios


def prepare_plans(
    instance: Instance, count: int, solve: Solve, config: SolverConfig, monitor: Monitor
) -> list[Stage]:
    """The best for each number of plans. `config` is the solver that `solve` takes for a share."""
    uncertainty, quick = instance.uncertainty, None
    kind = ScenarioHedging if uncertainty.scenarios else ConvexHedging
    if isinstance(uncertainty, CVaR):
        kind = TailHedging
    if config.solver == SEARCH.solver:
        from robustbench.solvers.hedging.reused import ReusedSearch

        if ReusedSearch.suits(instance):
            quick = ReusedSearch(instance, Settings.from_options(config.options))
    try:
        return kind(instance, solve, monitor, quick).run(count)
    finally:
        if quick:
            monitor.result.oracle_calls = quick.oracle_calls
            quick.close()


# --------------------------------------------------------------------------------------------------
# A convex set.
#
# By the minimax theorem, the worst case of the cheapest plan is that of the plans' best mixture. So
# the set's master prices them, and its subgradient is the worst scenario. The search is that for
# scenarios, on those that have come up. The relaxation is the optimum for any number of plans that
# is at least that of its vertices (Buchheim and Kurtz).


_LEAST_WEIGHT, _THRESHOLD_NOISE = 0.01, 0.3
_NEARLY_BEST = 0.1
"""As a share of the gap."""


class ConvexHedging(ScenarioHedging):
    shaking = 4.0
    most_rounds = 4

    _vertices: Prepared | None = None
    """Those of the relaxation."""

    def make_table(self) -> CostTable:
        return CostTable(np.empty((0, self.uncertainty.size)), np.empty(0), grows=True)

    @cached_property
    def _master(self) -> SimplexOracle:
        whole = self.uncertainty
        if self.instance.problem.has_amounts:  # The set's own master takes only 0/1 vectors.
            function = Adversary(lambda x: (whole.worst_case(x), whole.worst_costs(x)), whole.size)
            return function.simplex_oracle()
        from robustbench.solvers.hedging.reused import ReusedMaster

        master = whole.simplex_oracle()
        is_compiled = hasattr(master, "bind") and not whole.is_black_box
        return ReusedMaster(master, whole.size) if is_compiled else master

    def priced(self, plans: list[Binary]) -> Prepared:
        return self._noted(self._mixed(plans))

    def _noted(self, prepared: Prepared) -> Prepared:
        assert prepared.mixture
        self.table.add_scenario(prepared.mixture.subgradient, prepared.mixture.constant)
        return prepared

    def _mixed(self, plans: list[Binary]) -> Prepared:
        """The value is never too low, however inexact the master is."""
        self.work += 1
        vertices = np.array(plans, dtype=np.float64)
        mixture = self._master.minimize(vertices)
        return Prepared(plans, self.uncertainty.worst_case(mixture.weights @ vertices), mixture)

    def find_bound(self) -> None:
        self.solved(Scenarios(self.uncertainty.center[None, :]), self.deadline)
        if self.instance.problem.has_amounts:
            return self._relax_by_solves()
        relaxed = self.solved(self.uncertainty, self.deadline, relaxed=True)
        self.raise_common_bound(relaxed.bound)
        if isinstance(relaxed, Relaxation) and relaxed.vertices is not None:
            oracle = self.instance.oracle()
            vertices = [trimmed(oracle, x) for x in relaxed.vertices]
            for x in vertices:
                self.table.add_solution(x)
            self._vertices = self.priced(vertices)

    def _relax_by_solves(self) -> None:
        """A model with integer or continuous variables has no oracle for SD."""
        table, known = self.table, 0
        while len(table.solutions) > known:
            known, mixed = len(table.solutions), self.priced(list(table.solutions))
            assert mixed.mixture
            used = np.flatnonzero(mixed.mixture.weights > 0)
            self._vertices = mixed._replace(plans=[mixed.plans[k] for k in used])
            self.raise_common_bound(self.optimum_of(len(table.costs) - 1))
            if self.bound >= self.below(mixed.value):
                return

    def polished(self, best: Prepared) -> Prepared:
        """A plan that the known scenarios do not need may be needed in others, so all stay."""
        plans = self.filled(best.plans)
        is_same = list(map(id, plans)) == list(map(id, best.plans))
        if not is_same and (filled := self.priced(plans)).value < -self.below(-best.value):
            return filled
        return best

    def add_plan(self) -> None:
        if self._vertices and len(self._vertices.plans) <= self.stage.count:
            self.offer(self._vertices.plans)
        super().add_plan()

    @cached_property
    def _is_separable(self) -> bool:
        whole = self.uncertainty
        return bool(self.quick and whole.separable_bound(np.zeros(whole.size)))

    def descend(self, current: Prepared) -> Prepared:
        """The scenarios of a budgeted set are so many that its own bound leads far sooner."""
        return current if self._is_separable else super().descend(current)

    def shake(self) -> Iterator[None]:
        return self._alternate() if self._is_separable else super().shake()

    def _alternate(self) -> Iterator[None]:
        """Find new plans for given weights, and then new weights (after Chassein and others).

        Each try starts from the last that was nearly the best, with some plans left out, and with
        the weights and the threshold moved at random.
        """
        stage, random, current = self.stage, self.random, self.stage.best
        while True:
            assert current.mixture
            weights, plans = np.zeros(stage.count), np.zeros((stage.count, self.uncertainty.size))
            weights[: len(current.plans)] = current.mixture.weights
            plans[: len(current.plans)] = current.plans
            near = weights @ plans * random.lognormal(0, _THRESHOLD_NOISE)
            weights += random.random() * (random.dirichlet(np.full(stage.count, 3.0)) - weights)
            plans[random.random(stage.count) < random.random()] = 0.0
            tried = Prepared([], math.inf)
            while (found := self._for_weights(plans, weights, near)) and not _same(found, tried):
                previous, tried = tried, self._mixed(found)
                assert tried.mixture
                weights, plans = tried.mixture.weights, np.array(found, dtype=np.float64)
                near = weights @ plans
                if tried.value < stage.best.value:
                    self.keep(self._noted(tried))
                if tried.value >= previous.value:
                    break
                yield
            allowed = stage.best.value + _NEARLY_BEST * max(stage.best.value - self.bound, 0)
            current = next(
                each
                for each in (tried, current, stage.best)
                if each.plans and each.value <= allowed
            )
            yield

    def _for_weights(self, plans: Floats, weights: Floats, near: Floats) -> list[Binary] | None:
        """Each plan in turn is the best beside the others. None at the deadline."""
        terms, found = self.uncertainty.separable_bound(near), {}
        assert terms and self.quick
        # An empty place is filled first, so that the other plans can answer to its plan.
        for k in np.lexsort((self.random.random(len(plans)), plans.any(axis=1))).tolist():
            plans[k], weight = 0.0, max(weights[k], _LEAST_WEIGHT)
            rest = weights @ plans
            x, _ = self.quick.cheapest((terms(rest + weight) - terms(rest)) / weight, self.deadline)
            if x is None:
                return None
            plans[k] = found[k] = x
        return [found[k] for k in range(len(plans))]


def _same(plans: list[Binary], other: Prepared) -> bool:
    return [x.tobytes() for x in plans] == [x.tobytes() for x in other.plans]


# --------------------------------------------------------------------------------------------------
# The CVaR of the cheapest plan's cost. There is a local search and a bound, but no exact search.


_ROUGH_GAP = 0.002
_SHAKES = 20
"""The search ends after so many that have not gained."""


class TailHedging(ScenarioHedging):
    uncertainty: CVaR

    def measure(self, values: Floats) -> Floats:
        order = np.argsort(-values, axis=0)
        filled = np.cumsum(self.uncertainty.greatest_shares[order], axis=0).clip(max=1)
        shares = np.diff(filled, axis=0, prepend=0.0)
        return (shares * np.take_along_axis(values, order, axis=0)).sum(axis=0)

    def find_bound(self) -> None:
        """The CVaR of the scenarios' own optima. Only those in its tail are needed."""
        table, greatest = self.table, self.uncertainty.greatest_shares
        optima, solved = np.full(len(greatest), -math.inf), set()
        wanted = [int(greatest.argmax())]
        while wanted:
            for scenario in wanted:
                optima[scenario] = self.optimum_of(scenario)
            solved.update(wanted)
            if greatest @ (is_known := np.isfinite(optima)) >= 1 - 1e-12:
                known = np.where(is_known, optima, optima[is_known].min())
                self.raise_common_bound(float(self.measure(known[:, None])[0]))
            order = np.argsort(-table.values.min(axis=1))
            tail = order[: np.searchsorted(np.cumsum(greatest[order]), 1) + 1]
            wanted = [scenario for scenario in tail.tolist() if scenario not in solved]

    def search(self, is_last: bool) -> None:
        self.descend(self.stage.best)
        shakes, failures = self.shake(), 0
        while failures < _SHAKES:
            before = self.stage.best.value
            next(shakes)
            failures = 0 if self.stage.best.value < before else failures + 1

    def replacement(self, others: list[Binary], current: Prepared) -> Prepared | None:
        """A known solution, or else the best plan for the scenarios that the last one served."""
        if time.monotonic() >= self.deadline:
            raise TimeoutError
        target, table = self.below(current.value), self.table
        x = self.best_addition(others)
        if x is not None and (prepared := self.offer([*others, x])).value < target:
            return prepared
        rest = table.cheapest(others)
        if not (is_served := table.cheapest(current.plans) < rest).any():
            return None
        part = Scenarios(
            table.costs * is_served[:, None], np.where(is_served, table.constants, rest)
        )
        part.scale, whole = self.uncertainty.scale, self.uncertainty
        tail = CVaR(part, whole.tail, whole.probabilities)
        x = self.solved(tail, self.end_of_step(), cutoff=target, gap=_ROUGH_GAP).x
        if x is not None and (prepared := self.offer([*others, x])).value < target:
            return prepared
        return None
