"""The search for an `Adversary`: the compiled search on its cuts, which are scenarios.

The cuts lie below the function, so every bound that they prove holds. A solution that they rate
better than the incumbent is priced by the function itself, which gives one more cut. So the search
is exact with any cuts, and only slow with too few. Once enough new ones have come, a worker that
knows them takes over the open subproblems.

Without `lazy_scenarios` this is the paper's search, whose SIM-O asks the function at every node.
"""

import math
import time
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.node.bindings import OPERATION
from robustbench.core.oracles import Query, trimmed
from robustbench.core.result import Limits, Monitor, Relaxation
from robustbench.core.search.assembly import Job
from robustbench.core.search.pool.coordinator import Coordinator, relax
from robustbench.core.search.pool.subproblems import Best, Findings, whole_problem
from robustbench.core.search.pool.workers import Worker
from robustbench.uncertainty.adversary import Adversary
from robustbench.uncertainty.scenarios import Scenarios

_GROWTH = 0.3
"""A worker is replaced once the cuts have grown by this share."""
_MOST_MISLED = 100
"""It also is once it has offered so many solutions that the newer cuts rule out."""
_SMALL_SEARCH = 1000
"""Up to so many iterations, a new worker starts from the root, where it will branch better."""
_FIRST_STEPS, _LEAST_STEP, _MOST_REPEATS = 30, 0.2, 3
_GATHERING_SHARE = 0.2
"""The most of a time limit that those first steps may take."""


class KnownCuts(Scenarios):
    """Its masters see the cuts so far, but a solution's worst case is the function's."""

    integer_step = 0.0

    def __init__(self, adversary: Adversary) -> None:
        self.adversary, self.scale, self.center = adversary, adversary.scale, adversary.center
        order = np.argsort(adversary.cuts.values)
        super().__init__(adversary.cuts.costs[order], adversary.cuts.constants[order])

    def worst_case(self, x: Floats | Binary) -> float:
        return self.adversary.worst_case(x)

    def cappable_costs(self) -> None:  # type: ignore[override]
        """A capped copy would price solutions by the cuts."""


def on_known_cuts(job: Job) -> Job:
    """What a worker gets. Any other set than an `Adversary` stays as it is."""
    if isinstance(job.uncertainty, Adversary) and job.settings.lazy_scenarios:
        return replace(job, uncertainty=KnownCuts(job.uncertainty))
    return job


def relax_on_any_scale(job: Job, limits: Limits) -> Relaxation:
    """SD runs again if its tolerance has proved too wide, as only an `Adversary`'s can."""
    uncertainty = job.uncertainty
    while True:
        scale = uncertainty.scale
        result = relax(job.oracle, uncertainty, job.settings, limits, cardinality=job.cardinality)
        if result.status != "optimal" or uncertainty.scale == scale:
            return result
        limits = replace(limits, spent=result.time)


class CutSearch(Coordinator):
    def __init__(self, job: Job, monitor: Monitor) -> None:
        assert isinstance(job.uncertainty, Adversary)
        self._adversary, self._given, self._is_lazy = (
            job.uncertainty,
            job,
            job.settings.lazy_scenarios,
        )
        self._first, self._first_calls, is_interrupted = Best(), 0, False
        try:
            if self._is_lazy:
                self._gather_cuts(monitor)
        except KeyboardInterrupt:
            is_interrupted = True
        super().__init__(on_known_cuts(job), monitor)
        self._absorb(Findings(best=self._first))
        self._effort["oracle_calls"] += self._first_calls
        self._end = "interrupted" if is_interrupted else None
        self._take_on_worker()

    def _gather_cuts(self, monitor: Monitor) -> None:
        """Frank and Wolfe's steps circle the relaxation's optimum, whose cuts bound most nodes."""
        adversary, oracle = self._adversary, self._given.oracle
        deadline = time.monotonic() + _GATHERING_SHARE * monitor.remaining
        free, point = np.full(adversary.size, FREE, np.int8), np.zeros(adversary.size)
        costs, seen = adversary.center.copy(), Counter[bytes]()
        for step in range(_FIRST_STEPS):
            x, _ = oracle.minimize(Query(costs, free, deadline=deadline))
            self._first_calls += 1
            if x is None:
                return
            if (value := adversary.worst_case(x := trimmed(oracle, x))) < self._first.objective:
                self._first = Best(value, x)
            seen[x.tobytes()] += 1
            if seen[x.tobytes()] > _MOST_REPEATS or time.monotonic() >= deadline:
                return
            point += max(2 / (step + 2), _LEAST_STEP) * (x - point)
            costs = adversary.worst_costs(point.clip(0, 1))

    def _dive_here(self) -> None:
        super()._dive_here()
        # What was pruned within a tolerance that has proved too wide must be searched again.
        is_too_coarse = self._adversary.scale < self._scale
        if self._end or not (is_too_coarse or (self._pool and self._is_outdated())):
            return
        self._replace_worker()
        if is_too_coarse or self._effort["iterations"] < _SMALL_SEARCH:
            self._start_again()

    def _is_outdated(self) -> bool:
        cuts = self._adversary.cuts
        has_grown = cuts.added - self._cuts_added > _GROWTH * min(self._cuts_added, len(cuts))
        return self._is_lazy and (has_grown or self._misled > _MOST_MISLED)

    def _replace_worker(self) -> None:
        old, monitor = self.worker, self._monitor
        self.worker = Worker(on_known_cuts(self._given), monitor.limits.gap, monitor.deadline)
        self.worker.on_report = old.on_report
        self.worker.search.pseudo_costs = old.search.pseudo_costs
        old.callbacks.release()
        self._take_on_worker()

    def _start_again(self) -> None:
        bound = min(self._pool.bound, self._closed.bound)
        self._pool.take(len(self._pool))
        self._pool.add([whole_problem(self._adversary.size)._replace(bound=bound)])
        self._closed = Findings(best=self._closed.best)

    def _take_on_worker(self) -> None:
        """The function is asked after the rules, where the search tests a new incumbent."""
        best, self._misled = self.worker.search.best, 0
        self._scale, self._cuts_added = self._adversary.scale, self._adversary.cuts.added
        if self._is_lazy:
            best.admit = self.worker.callbacks.address(partial(self._price, best.admit))

    def _price(self, test_of_rules: int) -> None:
        best = self.worker.search.best
        if test_of_rules and not OPERATION(test_of_rules)(best.address, best.address):
            raise self.worker.callbacks.error or KeyboardInterrupt
        if best.offered_value == math.inf:
            return
        if self._adversary.cuts.heights(best.offered).max() >= best.objective:
            best.offered_value, self._misled = math.inf, self._misled + 1
        else:
            best.offered_value = self._adversary.worst_case(best.offered)
        if self._is_outdated():
            self.worker.hurry()
