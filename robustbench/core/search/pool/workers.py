"""The workers that search subproblems, on the calling thread or on others."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from robustbench.core.arrays import FREE, Binary
from robustbench.core.node.bindings import Callbacks
from robustbench.core.oracles import LinearOracle, Query, UncertaintySet, trimmed
from robustbench.core.search.assembly import Job, compile_kernels, make_search
from robustbench.core.search.branch_and_bound import dive
from robustbench.core.search.pool.subproblems import (
    Best,
    Findings,
    Part,
    Report,
    Subproblem,
    Task,
    least_bound,
    whole_problem,
)
from robustbench.core.search.proving import early_bound
from robustbench.core.search.state import Effort, Search

# --------------------------------------------------------------------------------------------------
# Costs such as 1e20 that only say "never", which no simplex can handle beside ordinary ones.


_WIDE = 1e4
"""Costs are left alone unless they span this many times their scale."""


def is_wide(uncertainty: UncertaintySet) -> bool:
    """Whether a search would lower some of its costs."""
    costs = uncertainty.cappable_costs()
    return costs is not None and bool(costs.max() - costs.min() > _WIDE * uncertainty.scale)


def _tame(
    oracle: LinearOracle, uncertainty: UncertaintySet, deadline: float
) -> tuple[UncertaintySet, Binary | None]:
    """A set with the same optimum but moderate costs, and the solution that proves it the same.

    Every solution that is no worse than that one has the same worst case in both sets.
    """
    if (costs := uncertainty.cappable_costs()) is None or not is_wide(uncertainty):
        return uncertainty, None
    free = np.full(uncertainty.size, FREE, np.int8)
    x, _ = oracle.minimize(Query(costs.max(axis=0), free, np.inf, deadline))
    if x is None or x.shape != free.shape or not np.isin(x, (0, 1)).all():
        return uncertainty, None  # The search will say what is wrong.
    return uncertainty.capped(uncertainty.worst_case(x)), x


# --------------------------------------------------------------------------------------------------
# What is left of a dive, as subproblems, with the one that it would have taken next last.


def _left_by_dive(search: Search, start: Subproblem) -> list[Subproblem]:
    """The nodes that wait on the heap and on the stack, and the current one."""
    node, heap, stack, left = search.node, search.heap, search.open, []
    if heap.count:
        slots = heap.slots[: heap.count][::-1]
        left = Subproblem.of_each(heap.bounds[slots].clip(min=start.bound), heap.fixings[slots])
    for k in range(stack.count):
        variable, free_count, _, value, _ = stack.branches[k]
        fixed = node.fixed.copy()
        fixed[node.order[:free_count]], fixed[variable] = FREE, value
        left.append(Subproblem.of(max(stack.bounds[k], start.bound), fixed))
    if search.bound < math.inf:
        left.append(Subproblem.of(max(search.bound, start.bound), node.fixed))
    return left


def _left_by_probe(search: Search, start: Subproblem) -> list[Subproblem]:
    """All of `start`, split along the branchings that lead to the current node.

    What a probe has pruned or priced out may still beat the incumbent. It only has a new bound.
    """
    node, stack, fixed = search.node, search.open, start.fixed(len(search.center))

    def piece(bound: float) -> Subproblem:
        bound = min(bound, search.pruned_bound, search.best.objective)
        return Subproblem.of(max(bound, start.bound), fixed)

    if search.bound == math.inf:
        return [piece(math.inf)]
    waiting = dict(zip(stack.branches[: stack.count, 0], stack.bounds, strict=False))
    since = node.order[node.free_count : (fixed == FREE).sum()][::-1]
    left = []
    for variable in since[search.branched_at[since] == node.position[since]]:
        fixed[variable] = 1 - node.fixed[variable]
        left.append(piece(waiting.get(variable, math.inf)))
        fixed[variable] = node.fixed[variable]
    return [*left, piece(search.bound)]


# --------------------------------------------------------------------------------------------------
# One thread's search, which dives into the subproblems that it is given.


# These three are shares of the way from the root's bound to the incumbent's cutoff.
STRIDE = 0.15
"""By how much a probe sets out to raise a bound."""
PROBED_ENOUGH, HIGHEST_CEILING = 0.57, 0.6
"""Each further tenth would take two to four times as long, and a probe's work is done again."""


def probe_ceiling(bound: float, root_bound: float, target: float) -> float:
    """The cutoff for a probe of a subproblem with this bound; infinite if it is to be solved."""
    gap = target - root_bound
    if not (0 < gap < math.inf and bound < root_bound + PROBED_ENOUGH * gap):
        return math.inf
    ceiling = min(max(bound, root_bound) + STRIDE * gap, root_bound + HIGHEST_CEILING * gap)
    return ceiling if bound < ceiling else math.inf  # Rounding can swallow a tiny stride.


class Worker:
    """Its oracles, pseudo-costs and incumbent carry over from task to task.

    A probe is a dive with a lower cutoff than the incumbent gives. It takes few nodes, and proves
    that cutoff to be a bound of its subproblem.
    """

    def __init__(self, job: Job, gap: float, deadline: float) -> None:
        known = None
        self._uncounted_calls = int(not job.root_only and is_wide(job.uncertainty))
        """Lowering prohibitive costs takes an oracle call, which the first report includes."""
        if not job.root_only:
            uncertainty, known = _tame(job.oracle, job.uncertainty, deadline)
            job = replace(job, uncertainty=uncertainty)
        self.job, self.callbacks = job, Callbacks()
        self.search = make_search(job, gap, deadline, self.callbacks)
        self._recorder = job.recorder and job.recorder.attach(job, self.search, self.callbacks)
        self._parts: list[Part] = []
        self.on_report: Callable[[], object] = lambda: None
        """Called during a dive, at moments when `findings` is complete."""
        self.search.node.watch.report = self.callbacks.address(lambda: self.on_report())
        if known is not None:
            self.adopt(Best(job.uncertainty.worst_case(known), known))
        self._rest = Findings()
        """The task's subproblems, but for the one that is being searched."""
        self._diving: Subproblem | None = None
        self._last_iteration = 0.0

    def run(self, task: Task) -> Report:
        search, watch, dives = self.search, self.search.node.watch, 0
        watch.deadline = time.monotonic() + task.seconds
        self.adopt(task.best)
        self._rest, before = Findings(list(task.subproblems)), self._effort()
        search.effort.oracle_calls += self._uncounted_calls
        self._uncounted_calls = 0
        self._last_iteration = before["iterations"] + task.iterations
        if before["tree_nodes"] == 0:
            self._visit_root(task.subproblems[-1])
        for index in reversed(range(len(task.subproblems))):
            if watch.stopped or (dives and search.effort.iterations >= self._last_iteration):
                break
            self._take_on(self._rest.open.pop(index), task)
            dives += 1
        effort = {name: count - before[name] for name, count in self._effort().items()}
        parts, self._parts = self._parts, []
        return Report(self.findings(), effort, dives, watch.stopped, self.callbacks.error, parts)

    def hurry(self) -> None:
        """From any thread: report after the current node."""
        self._last_iteration = self.search.last_iteration = 0

    def stop(self) -> None:
        """From any thread: report at once, and take no further task."""
        self.search.node.watch.stopped, self.search.node.watch.deadline = True, 0.0
        self.callbacks.cut_short()

    def findings(self) -> Findings:
        return replace(self._rest.joined(self._of_dive()), best=self.best())

    def bound(self) -> float:
        """That of `findings`, at less cost."""
        search, stack = self.search, self.search.open
        bound = min(least_bound(self._rest.open), self._rest.pruned_bound, search.best.objective)
        if self._diving is None:
            return bound
        diving = min(search.bound, search.pruned_bound, *stack.bounds[: stack.count].tolist())
        if search.heap.count:
            diving = min(diving, float(search.heap.bounds[search.heap.slots[0]]))
        return min(bound, max(diving, self._diving.bound))

    def best(self) -> Best:
        best, oracle = self.search.best, self.job.oracle
        x = best.x.copy() if best.objective < math.inf else None
        if x is not None and self.callbacks.error:
            x = trimmed(oracle, x)  # Ctrl-C may have come before the search could.
        return Best(best.objective, x)

    def adopt(self, other: Best) -> None:
        """On the worker's own thread, also from `on_report`."""
        best = self.search.best
        if other.x is not None and other.objective < best.objective:
            best.x[:], best.objective, best.is_outdated = other.x, other.objective, True

    def _effort(self) -> dict[str, float]:
        effort = {name: getattr(self.search.effort, name) for name in Effort.__annotations__}
        effort["oracle_calls"] += self.search.node.watch.rival_calls
        return effort

    def _visit_root(self, first: Subproblem) -> None:
        """Local search is guided by the root's prices, and probing by its bound."""
        root, switches = whole_problem(len(self.search.center)), self.search.switches
        if (switches.local_search or switches.weakest_first) and first.fixings != root.fixings:
            self._dive(root, 0, math.inf)

    def _take_on(self, subproblem: Subproblem, task: Task) -> None:
        search, ceiling = self.search, math.inf
        if subproblem.bound >= search.best.target:
            self._rest.pruned_bound = min(self._rest.pruned_bound, subproblem.bound)
            if self._recorder:
                self._parts.append(Part(subproblem.fixings, self._recorder.closed_at_once(), []))
            return
        if task.may_probe:
            ceiling = probe_ceiling(subproblem.bound, search.root_bound, search.best.target)
        self._diving = subproblem
        self._dive(subproblem, task.iterations, ceiling)
        words = self._recorder.finish() if self._recorder else None
        findings = self._of_dive()
        if words is not None:
            left_open = [each.fixings for each in reversed(findings.open)]
            self._parts.append(Part(subproblem.fixings, words, left_open))
        self._rest, self._diving = self._rest.joined(findings), None

    def _dive(self, subproblem: Subproblem, iterations: float, ceiling: float) -> None:
        search = self.search
        search.last_iteration = search.effort.iterations + iterations
        search.best.ceiling, search.pruned_bound = ceiling, math.inf
        search.best.is_outdated = search.best.objective < math.inf
        if self._recorder:
            self._recorder.start()
        dive(search, subproblem.fixed(len(search.center)))
        if search.bound == -math.inf and search.node.is_root and self.callbacks.error is None:
            search.bound = early_bound(search, self.job.cardinality)

    def _of_dive(self) -> Findings:
        search, start = self.search, self._diving
        if start is None:
            return Findings()
        if search.best.ceiling < math.inf:
            return Findings(_left_by_probe(search, start))
        return Findings(_left_by_dive(search, start), max(search.pruned_bound, start.bound))


# --------------------------------------------------------------------------------------------------
# Workers on other threads.


class WorkerPool(Protocol):
    """Workers that run tasks side by side."""

    @property
    def task_seconds(self) -> float:
        """How long a task should take: long beside its messages, and short beside a solve."""

    def size(self) -> int: ...

    def submit(self, task: Task) -> "Future[Any]": ...

    def report(self, done: "Future[Any]") -> Report | None:
        """None if the task was lost with its worker."""

    def hurry(self) -> None:
        """Say that some workers are idle, so that others may hand subproblems back early."""

    def stop(self) -> float:
        """Ask for all reports at once, and return the seconds for which to wait for them."""

    def close(self) -> None: ...


class ProcessWorkers:
    """The workers of one process. It makes as many as there are threads that call `run`."""

    def __init__(self, new_job: Callable[[], Job], gap: float) -> None:
        self._new_job, self._gap = new_job, gap
        self._workers: list[Worker] = []
        self._bests: dict[Worker, Best] = {}
        self._mine = threading.local()
        self._setting_up = threading.Lock()
        """Threads are set up in turn, since one might see a module that another is importing."""
        self._stopped = False

    def __reduce__(self) -> tuple[Any, ...]:
        return ProcessWorkers, (self._new_job, self._gap)

    def run(self, task: Task) -> Report:
        deadline = time.monotonic() + task.seconds
        if "worker" not in vars(self._mine):
            with self._setting_up:
                self._mine.worker = self._new_worker(deadline)
        return self._mine.worker.run(task._replace(seconds=deadline - time.monotonic()))

    def _new_worker(self, deadline: float) -> Worker:
        job = self._new_job()
        compile_kernels(job, lambda _: None)
        worker = Worker(job, self._gap, deadline)
        worker.on_report = partial(self._exchange_incumbents, worker)
        self._workers.append(worker)
        # Threads add to these without a lock. A lost observation only makes a guess rougher.
        worker.search.pseudo_costs = self._workers[0].search.pseudo_costs
        if self._stopped:
            worker.stop()
        return worker

    def _exchange_incumbents(self, worker: Worker) -> None:
        self._bests[worker] = worker.best()
        worker.adopt(min(self._bests.copy().values(), key=lambda best: best.objective))

    def hurry(self) -> None:
        for worker in self._workers:
            worker.hurry()

    def stop(self) -> None:
        self._stopped = True
        for worker in self._workers:
            worker.stop()

    def close(self) -> None:
        for worker in self._workers:
            worker.callbacks.release()


class Threads:
    """The compiled search does not hold the GIL, so these run at once."""

    task_seconds = 2.0

    def __init__(self, workers: ProcessWorkers, count: int) -> None:
        self._workers, self._count = workers, count
        self._threads = ThreadPoolExecutor(self._count)

    def size(self) -> int:
        return self._count

    def submit(self, task: Task) -> "Future[Report]":
        return self._threads.submit(self._workers.run, task)

    def report(self, done: "Future[Report]") -> Report:
        return done.result()

    def hurry(self) -> None:
        self._workers.hurry()

    def stop(self) -> float:
        self._workers.stop()
        return threading.TIMEOUT_MAX

    def close(self) -> None:
        self._workers.stop()
        self._threads.shutdown()
        self._workers.close()
