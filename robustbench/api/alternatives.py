"""The next best solutions after the optimum."""

import bisect
import math
from dataclasses import replace

import numpy as np

from robustbench.api.average import solved
from robustbench.core.arrays import Binary
from robustbench.core.capabilities import offers
from robustbench.core.result import Limits, Result
from robustbench.core.search.prohibitive import is_wide
from robustbench.core.settings import Settings
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.problems.base import HasRoute, Problem
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.solvers.config import SolverConfig, configure

_SEARCHES = ("bb-sd", "bb-sd-plus")


def next_best(
    instance: Instance, config: SolverConfig, best: Result, count: int, limits: Limits, note: Note
) -> tuple[list[Result], float]:
    """Up to `count` other solutions in order, and the seconds that they took."""
    assert best.x is not None
    if best.method == "bertsimas-sim" or (best.method in _SEARCHES and config.solver == "auto"):
        config = configure("bb-sd-plus", {})  # A threshold cannot tell the second best.
    # One search will not do if it lowers costs that matter to an alternative, or if the oracle
    # passes over each solution that contains another.
    hides_supersets = instance.problem.nonnegative and not offers(instance.problem.plain, HasRoute)
    if config.solver in _SEARCHES and not (is_wide(instance.uncertainty) or hides_supersets):
        return _by_one_search(instance, config, _Shortlist(best.x, count), limits, note)
    return _one_by_one(instance, config, best.x, count, limits, note)


class _Shortlist:
    """The best solutions but one. The search prunes against the last, once the list is full."""

    def __init__(self, optimum: Binary, length: int) -> None:
        self.length, self.seen = length, {optimum.astype(np.int8).tobytes()}
        self.entries: list[tuple[Binary, float]] = []

    def offer(self, x: Binary, value: float) -> tuple[Binary, float]:
        if (key := x.tobytes()) not in self.seen:
            self.seen.add(key)
            bisect.insort(self.entries, (x, value), key=lambda entry: entry[1])
            del self.entries[self.length :]
        return self.entries[-1] if len(self.entries) == self.length else (x, math.inf)


def _by_one_search(
    instance: Instance, config: SolverConfig, shortlist: _Shortlist, limits: Limits, note: Note
) -> tuple[list[Result], float]:
    from robustbench.core.search.assembly import compile_kernels
    from robustbench.core.search.pool.coordinator import Coordinator
    from robustbench.solvers.decomposition import make_job

    job = make_job(instance, Settings.from_options(config.options))
    compile_kernels(job, note)
    search = Coordinator(replace(job, on_solution=shortlist.offer), limits).solve()
    # With fewer solutions than places, the search never has an incumbent and ends as infeasible.
    is_complete, results = search.status in ("optimal", "infeasible"), []
    for x, _ in shortlist.entries:
        value = instance.uncertainty.worst_case(x)
        status = "optimal" if is_complete or value <= search.bound else search.status
        results.append(Result(status, x, value, min(value, search.bound), method=config.solver))
    return sorted(results, key=lambda result: result.objective), search.time


def _one_by_one(
    instance: Instance, config: SolverConfig, x: Binary, count: int, limits: Limits, note: Note
) -> tuple[list[Result], float]:
    results: list[Result] = []
    spent = 0.0
    while len(results) < count:
        instance = instance.with_rules(_ruling_out(x, instance.problem))
        remaining = replace(limits, time_limit=max(limits.time_limit - spent, 0.0))
        result = solved(instance, config, remaining, note)
        spent += result.time
        if result.x is None:
            break
        results.append(result)
        if result.status != "optimal":
            break
        x = result.x
    return results, spent


def _ruling_out(x: Binary, problem: Problem) -> Rules:
    """A row that every solution but `x` obeys. A regret may still compare with `x`."""
    plain = problem.plain
    # It is enough to forbid all the ones together where no solution contains another. A function
    # that takes no negative cost could not be asked for one that does.
    by_ones = (
        plain.cardinality is not None
        or offers(plain, HasRoute)
        or (plain.nonnegative and not plain.takes_fixings)
    )
    amounts = 1.0 * x if by_ones else 2.0 * x - 1
    used = np.flatnonzero(amounts).astype(np.int32)
    row = Row(used, amounts[used], -math.inf, int(x.sum()) - 1)
    return Rules(problem.size, ["another solution"], [row], binds_rivals=False)
