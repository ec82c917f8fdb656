"""Running one search from its root to its result."""

import math
import time
from collections import Counter
from concurrent.futures import ALL_COMPLETED, FIRST_COMPLETED, Future, wait
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from robustbench.core.errors import InexactOracleError, OracleError
from robustbench.core.interrupts import on_ctrl_c
from robustbench.core.node.oracles import vertex_matrix
from robustbench.core.node.state import REPORT_EVERY
from robustbench.core.oracles import LinearOracle, SimplexOracle, UncertaintySet
from robustbench.core.result import Limits, Monitor, Relaxation, Result, Status
from robustbench.core.rules import SideRules
from robustbench.core.search.assembly import Job, compile_kernels
from robustbench.core.search.pool.subproblems import (
    Best,
    Checkpoint,
    Findings,
    Pool,
    Report,
    Subproblem,
    Task,
    least_bound,
    whole_problem,
)
from robustbench.core.search.pool.workers import Worker, WorkerPool
from robustbench.core.search.state import rounded_up
from robustbench.core.settings import PAPER, Settings

# --------------------------------------------------------------------------------------------------
# One solve: who searches which subproblem, and what is known so far.


# These count iterations. To break a dive off costs a cold start for each of its open nodes.
FIRST_DIVE = 10_000
"""A smaller search stays depth first, and a larger one has a good incumbent by then."""
SHORTEST_DIVE = 100
"""With a worker pool."""
LONGEST_DIVE = 250_000
"""Without one. A stronger incumbent or a weaker subproblem may have made a dive pointless."""


class Coordinator:
    """The first dive, and without a worker pool every dive, runs on the calling thread."""

    def __init__(
        self,
        job: Job,
        monitor: Monitor,
        checkpoint: Checkpoint | None = None,
        worker_pool: WorkerPool | None = None,
    ) -> None:
        """The job's kernels must have been compiled, since the monitor's clock is running."""
        self._job, self._monitor, self._checkpoint = job, monitor, checkpoint
        self._worker_pool = worker_pool
        self._saved_at = time.monotonic()
        self._effort: Counter[str] = Counter()
        self._end: Status | None = None
        """Why the search is to stop early."""

        # Every solution is in the pool, lent to other workers, with this thread's worker, or
        # closed.
        self._pool = Pool(job.uncertainty.size, job.settings.probes or job.settings.order == "best")
        self._lent: dict[Future[Any], list[Subproblem]] = {}
        self._is_diving = False
        self._closed = Findings()
        self._known_bound = monitor.limits.known_bound
        self._absorb(
            checkpoint.open() if checkpoint else Findings([whole_problem(job.uncertainty.size)])
        )
        # A search for the k best has no incumbent until it has k, and the monitor ranks the start.
        if monitor.result.x is not None and not job.on_solution:
            self._absorb(Findings(best=Best(monitor.result.objective, monitor.result.x)))
        self.worker = Worker(job, monitor.limits.gap, monitor.deadline)
        self.worker.on_report = self._tick
        best = self.worker.search.best
        best.cutoff = best.limit = min(best.limit, monitor.limits.cutoff)

    def solve(self) -> Result:
        with on_ctrl_c(self._interrupt, before_ending=self._checkpoint is not None):
            try:
                while self._pool and not self._end and not (self._worker_pool and self._effort):
                    self._dive_here()
                if self._worker_pool:
                    self._share_out(self._worker_pool)
            except KeyboardInterrupt:  # From the user's progress function.
                self._end = "interrupted"
            except InexactOracleError as error:
                # What a wrong oracle has pruned proves nothing, so it must not be saved.
                self._checkpoint = None
                self._keep(self._closed.joined(self.worker.findings()).best)
                error.best = self._monitor.without_bound()
                raise
            finally:
                self._save()  # A failed oracle or a lost scheduler must not cost the work so far.
                self.worker.callbacks.release()
        return self._result()

    def _interrupt(self) -> None:
        self._end = "interrupted"
        if self._is_diving:
            self.worker.callbacks.interrupt()

    def _task(self, count: int, iterations: float) -> Task:
        is_long = self._effort["iterations"] >= FIRST_DIVE
        may_probe = self._job.settings.probes and self._pool.has_room and is_long
        seconds = self._monitor.deadline - time.monotonic()
        return Task(self._pool.take(count), self._closed.best, seconds, iterations, may_probe)

    def _dive_here(self) -> None:
        """How far a dive goes depends on the work done, so that the clock decides nothing."""
        iterations, settings = math.inf, self._job.settings
        if self._worker_pool:
            iterations = SHORTEST_DIVE
        elif settings.probes or (settings.order == "best" and len(self._pool) > 1):
            iterations = min(max(FIRST_DIVE, self._effort["iterations"]), LONGEST_DIVE)
        self._is_diving = True
        report = self.worker.run(self._task(1, iterations))
        self._is_diving = False
        self._receive(report)

    def _share_out(self, worker_pool: WorkerPool) -> None:
        batch = 1
        while (self._pool or self._lent) and not self._end:
            while self._pool and len(self._lent) < (size := worker_pool.size()):
                count = max(min(batch, len(self._pool) // (2 * size)), 1)
                task = self._task(count, self._iterations_per_task(worker_pool))
                try:
                    self._lent[worker_pool.submit(task)] = task.subproblems
                except BaseException:
                    self._pool.add(task.subproblems)
                    raise
            if len(self._lent) < worker_pool.size():
                worker_pool.hurry()
            for report in self._collect(worker_pool, REPORT_EVERY, FIRST_COMPLETED):
                batch = 2 * report.dives
            if not self._monitor.remaining:
                self._end = self._end or "time_limit"
            self._tick()
        self._collect(worker_pool, worker_pool.stop(), ALL_COMPLETED)

    def _iterations_per_task(self, worker_pool: WorkerPool) -> float:
        """Tasks grow to `task_seconds`, but are short while subproblems are too few for all."""
        seconds = self._effort["oracle_time"] + self._effort["master_time"]
        share = min(worker_pool.task_seconds / seconds if seconds else 1.0, 2 / worker_pool.size())
        supply = min(len(self._pool) / worker_pool.size(), 1.0)
        return max(SHORTEST_DIVE, supply * share * self._effort["iterations"])

    def _collect(self, worker_pool: WorkerPool, seconds: float, until: str) -> list[Report]:
        reports = []
        for done in wait(self._lent, seconds, until).done:
            report, subproblems = worker_pool.report(done), self._lent.pop(done)
            if report is None:
                self._pool.add(subproblems)
            else:
                self._receive(report)
                reports.append(report)
        return reports

    def _receive(self, report: Report) -> None:
        self._effort.update(report.effort)
        self._absorb(report.findings)
        for part in report.parts:
            assert self._job.recorder
            self._job.recorder.add(part)
        if isinstance(report.error, KeyboardInterrupt):
            self._end = "interrupted"
        elif isinstance(report.error, MemoryError):
            self._end = "memory_limit"
        elif isinstance(report.error, TimeoutError) and self._job.recorder:
            self._end = self._end or "time_limit"  # The writer could not finish a leaf in time.
        elif report.error is not None:
            raise report.error
        elif report.stopped and not self._end:
            if not self._monitor.is_late:
                raise OracleError(
                    "the oracle gave neither a solution nor a proof that there is none"
                )
            self._end = "time_limit"

    def _absorb(self, findings: Findings) -> None:
        self._pool.add(findings.open)
        self._closed = self._closed.joined(replace(findings, open=[]))

    def _update_bound(self) -> float:
        """Tell the monitor of the bound. The result is the best worst case that any worker has."""
        best, objective = self.worker.search.best, self._closed.best.objective
        bound = min(self._closed.bound, self._pool.bound, *map(least_bound, self._lent.values()))
        if self._is_diving:
            bound, objective = min(bound, self.worker.bound()), min(objective, best.objective)
        bound = min(max(bound, self._known_bound), objective)
        self._monitor.result.bound = rounded_up(best, bound, objective)
        return objective

    def _tick(self) -> None:
        if time.monotonic() >= self._saved_at + self._monitor.limits.checkpoint_every:
            self._save()
        self._monitor.report(self._update_bound())
        if not self._end:
            self._consult()

    def _consult(self) -> None:
        monitor, best = self._monitor, self._closed.best
        if monitor.limits.consult is None:
            return
        if self._is_diving and self.worker.search.best.objective < best.objective:
            best = self.worker.best()
        state = Result("time_limit", best.x, best.objective, monitor.result.bound, monitor.elapsed)
        if (answer := monitor.limits.consult(state)) is None:
            return
        other, is_final = answer
        self._known_bound = max(self._known_bound, float(other.bound))
        self._absorb(Findings(best=Best(other.objective, other.x)))
        self.worker.adopt(self._closed.best)
        if is_final:
            self._end = "time_limit"
            self.worker.stop()

    def _keep(self, best: Best) -> None:
        if best.x is not None:
            self._monitor.keep(best.x, best.objective)

    def _save(self) -> None:
        if self._checkpoint is None:
            return
        state = self._closed.joined(Findings([*self._pool, *chain(*self._lent.values())]))
        if self._is_diving:
            state = state.joined(self.worker.findings())
        # The search that goes on from here may be one that does not round its bounds.
        best = self.worker.search.best
        state.pruned_bound = rounded_up(best, state.pruned_bound, state.best.objective)
        self._checkpoint.save(state)
        self._saved_at = time.monotonic()

    def _result(self) -> Result:
        best = self._closed.best
        self._update_bound()
        # The set's own figure may take a long oracle call, for which a stopped search has no time.
        if best.x is not None and not self._end:
            best = Best(self.worker.job.uncertainty.worst_case(best.x), best.x)
        self._keep(best)
        status: Status = "infeasible" if best.x is None else "optimal"
        if self._end and (self._pool or self._lent):
            status = self._end
        vars(self._monitor.result).update(self._effort)
        return self._monitor.finish(status)


# --------------------------------------------------------------------------------------------------
# The search for a pair of oracles, on the calling thread. solvers/bb_sd.py adds the rest.


_UNLIMITED = Limits()


def branch_and_bound(
    oracle: LinearOracle,
    uncertainty: UncertaintySet,
    settings: Settings = PAPER,
    limits: Limits = _UNLIMITED,
    *,
    cardinality: int | None = None,
    simplex_oracle: SimplexOracle | None = None,
    rules: SideRules | None = None,
) -> Result:
    """BB-SD. `cardinality` is the number of ones in every solution, if there is such a number."""
    job = Job(oracle, uncertainty, settings, cardinality, simplex_oracle, rules=rules)
    compile_kernels(job, lambda _: None)
    return Coordinator(job, Monitor(limits)).solve()


def relax(
    oracle: LinearOracle,
    uncertainty: UncertaintySet,
    settings: Settings = PAPER,
    limits: Limits = _UNLIMITED,
    *,
    cardinality: int | None = None,
    simplex_oracle: SimplexOracle | None = None,
) -> Relaxation:
    """SD: the least worst case over the convex hull of the solutions."""
    settings = replace(settings, smoothing=False, lazy_scenarios=False, round_bounds=False)
    job = Job(oracle, uncertainty, settings, cardinality, simplex_oracle, root_only=True)
    compile_kernels(job, lambda _: None)
    monitor = Monitor(replace(limits, gap=0.0))
    coordinator = Coordinator(job, monitor)
    result, search = Relaxation(**vars(coordinator.solve())), coordinator.worker.search
    weights = search.node.weights[: search.node.vertex_count]
    if weights.sum() > 0:
        result.vertices = vertex_matrix(search.node)[weights > 0].astype(np.int8)
        result.weights = weights[weights > 0] / weights.sum()
    if result.status == "optimal":
        value = math.inf if result.point is None else uncertainty.worst_case(result.point)
        allowed = 2 * search.best.tolerance
        allowed += getattr(oracle, "inexactness", 0.0)
        if not value - result.bound <= allowed:
            # A master that is written in Python gives up at the deadline.
            result.status = "error" if monitor.remaining else "time_limit"
    return result
