"""One thread's search, which dives into the subproblems that it is given."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from robustbench.core.node.bindings import Callbacks
from robustbench.core.oracles import trimmed
from robustbench.core.search.assembly import Job, make_search
from robustbench.core.search.branch_and_bound import dive
from robustbench.core.search.pool.leftovers import left_by_dive, left_by_probe
from robustbench.core.search.pool.messages import Best, Findings, Order, Part, Report
from robustbench.core.search.pool.subproblems import Subproblem, least_bound, whole_problem
from robustbench.core.search.prohibitive import is_wide, tame
from robustbench.core.search.proving import early_bound
from robustbench.core.search.state import Effort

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
    """Its oracles, pseudo-costs and incumbent carry over from order to order.

    A probe is a dive with a lower cutoff than the incumbent gives. It takes few nodes, and proves
    that cutoff to be a bound of its subproblem.
    """

    def __init__(self, job: Job, gap: float, deadline: float) -> None:
        known = None
        self._uncounted_calls = int(not job.root_only and is_wide(job.uncertainty))
        """Lowering prohibitive costs takes an oracle call, which the first report includes."""
        if not job.root_only:
            uncertainty, known = tame(job.oracle, job.uncertainty, deadline)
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
        """The order's subproblems, but for the one that is being searched."""
        self._diving: Subproblem | None = None
        self._last_iteration = 0.0

    def run(self, order: Order) -> Report:
        search, watch, dives = self.search, self.search.node.watch, 0
        watch.deadline = time.monotonic() + order.seconds
        self.adopt(order.best)
        self._rest, before = Findings(list(order.subproblems)), self._effort()
        search.effort.oracle_calls += self._uncounted_calls
        self._uncounted_calls = 0
        self._last_iteration = before["iterations"] + order.iterations
        if before["tree_nodes"] == 0:
            self._visit_root(order.subproblems[-1])
        for index in reversed(range(len(order.subproblems))):
            if watch.stopped or (dives and search.effort.iterations >= self._last_iteration):
                break
            self._take_on(self._rest.open.pop(index), order)
            dives += 1
        effort = {name: count - before[name] for name, count in self._effort().items()}
        parts, self._parts = self._parts, []
        return Report(self.findings(), effort, dives, watch.stopped, self.callbacks.error, parts)

    def hurry(self) -> None:
        """From any thread: report after the current node."""
        self._last_iteration = self.search.last_iteration = 0

    def stop(self) -> None:
        """From any thread: report at once, and take no further order."""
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

    def _take_on(self, subproblem: Subproblem, order: Order) -> None:
        search, ceiling = self.search, math.inf
        if subproblem.bound >= search.best.target:
            self._rest.pruned_bound = min(self._rest.pruned_bound, subproblem.bound)
            if self._recorder:
                self._parts.append(Part(subproblem.fixings, self._recorder.closed_at_once(), []))
            return
        if order.may_probe:
            ceiling = probe_ceiling(subproblem.bound, search.root_bound, search.best.target)
        self._diving = subproblem
        self._dive(subproblem, order.iterations, ceiling)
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
            return Findings(left_by_probe(search, start))
        return Findings(left_by_dive(search, start), max(search.pruned_bound, start.bound))
