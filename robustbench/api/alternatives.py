"""The next best solutions after the optimum."""

import bisect
import math
from dataclasses import replace

import numpy as np

from robustbench.api.average import solved
from robustbench.core.arrays import Binary
from robustbench.core.capabilities import offers
from robustbench.core.errors import InexactOracleError
from robustbench.core.result import Limits, Progress, Result, extend_history
from robustbench.core.search.prohibitive import is_wide
from robustbench.core.settings import Settings
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.problems.base import HasRoute, Problem
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.solvers.auto import choose, general_method
from robustbench.solvers.config import SolverConfig, configure

_SEARCHES = ("bb-sd", "bb-sd-plus")


def ranking_search(instance: Instance, config: SolverConfig, limits: Limits) -> SolverConfig | None:
    """The solver that finds all the best solutions in one search, if that is possible."""
    problem = instance.problem
    if limits.checkpoint is not None or limits.scheduler is not None:
        return None
    # The search would lower costs that matter to an alternative, or its oracle would pass over
    # each solution that contains another.
    if is_wide(instance.uncertainty) or (
        problem.nonnegative and not offers(problem.plain, HasRoute)
    ):
        return None
    if config.solver in _SEARCHES:
        return config
    method = choose(instance, limits) if config.solver == "auto" else config.solver
    if method == "path-sweep":
        method = general_method(instance)
    return configure("bb-sd-plus", {}) if method in (*_SEARCHES, "bertsimas-sim") else None


class Ranking:
    """The best solutions so far. The search prunes against the last, once the list is full."""

    def __init__(self, length: int) -> None:
        self._length, self._seen = length, set[bytes]()
        self._entries: list[tuple[Binary, float]] = []
        self.others: list[Result] = []
        """After `solve`, all but the best."""

    def solve(self, instance: Instance, config: SolverConfig, limits: Limits, note: Note) -> Result:
        """As `average.solved`, on one thread."""
        from robustbench.core.search.assembly import compile_kernels
        from robustbench.core.search.pool.coordinator import Coordinator
        from robustbench.solvers.decomposition import make_job

        history: list[Progress] = []

        def report(point: Progress) -> None:
            """The search's own objective is that of the last place."""
            best = self._entries[0][1] if self._entries else math.inf
            now = Progress(point.time, min(point.bound, best), best)
            extend_history(history, now)
            if limits.progress:
                limits.progress(now)

        job = make_job(instance, Settings.from_options(config.options))
        compile_kernels(job, note)
        job, own_limits = replace(job, on_solution=self._offer), replace(limits, progress=report)
        try:
            search = Coordinator(job, own_limits).solve()
        except InexactOracleError as error:
            error.best = Result("feasible", *self._entries[0]) if self._entries else None
            raise
        search = replace(search, history=history, method=config.solver)
        if not self._entries:
            return search
        results = [
            self._result(x, instance.uncertainty.worst_case(x), search) for x, _ in self._entries
        ]
        best, *self.others = sorted(results, key=lambda result: result.objective)
        return replace(
            search, status=best.status, x=best.x, objective=best.objective, bound=best.bound
        )

    def _offer(self, x: Binary, value: float) -> tuple[Binary, float]:
        if (key := x.tobytes()) not in self._seen:
            self._seen.add(key)
            bisect.insort(self._entries, (x, value), key=lambda entry: entry[1])
            del self._entries[self._length :]
        return self._entries[-1] if len(self._entries) == self._length else (x, math.inf)

    @staticmethod
    def _result(x: Binary, value: float, search: Result) -> Result:
        # With fewer solutions than places, the search has no incumbent and ends as infeasible.
        is_proven = search.status in ("optimal", "infeasible") or value <= search.bound
        status = "optimal" if is_proven else search.status
        return Result(status, x, value, min(value, search.bound), method=search.method)


def one_by_one(
    instance: Instance, config: SolverConfig, best: Result, count: int, limits: Limits, note: Note
) -> tuple[list[Result], float]:
    """Up to `count` solutions after the best, each by a solve of its own; and their seconds."""
    if best.method == "bertsimas-sim":  # It would take a search for each of its thresholds.
        config = configure("bb-sd-plus", {})
    results: list[Result] = []
    last, spent = best, 0.0
    while len(results) < count and last.status == "optimal":
        assert last.x is not None
        instance = instance.with_rules(_ruling_out(last.x, instance.problem))
        remaining = replace(limits, time_limit=max(limits.time_limit - spent, 0.0))
        last = solved(instance, config, remaining, note)
        spent += last.time
        if last.x is not None:
            results.append(last)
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
    amounts = np.where(x, 1.0, 0.0 if by_ones else -1.0)
    used = np.flatnonzero(amounts).astype(np.int32)
    row = Row(used, amounts[used], -math.inf, int(x.sum()) - 1)
    return Rules(problem.size, ["another solution"], [row], binds_rivals=False)
