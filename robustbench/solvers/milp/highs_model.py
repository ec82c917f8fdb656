"""Solving a MILP in HiGHS."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from highspy import kSolutionStatusFeasible

from robustbench.core.arrays import Floats
from robustbench.core.errors import OracleError
from robustbench.core.highs import Highs, HighsModelStatus
from robustbench.problems.model.background import run_in_background
from robustbench.problems.rows import Row
from robustbench.solvers.milp.attempt import Attempt, Backend, Ending
from robustbench.solvers.milp.program import Program
from robustbench.uncertainty.formulation import stack

# --------------------------------------------------------------------------------------------------
# One run of HiGHS, which takes no rows while it solves. They are added between runs.


FEASIBILITY = 1e-6
"""The default tolerance of HiGHS for a MILP."""
_REASONS: dict[HighsModelStatus, Any] = {
    HighsModelStatus.kOptimal: "solved",
    HighsModelStatus.kInfeasible: "infeasible",
    HighsModelStatus.kUnbounded: "unbounded",
    HighsModelStatus.kUnboundedOrInfeasible: "unbounded",
    HighsModelStatus.kSolutionLimit: "node_limit",
    HighsModelStatus.kTimeLimit: "stopped",
    HighsModelStatus.kInterrupt: "stopped",
    HighsModelStatus.kMemoryLimit: "memory_limit",
}
_LEAN = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_effort": 0.0,
    "mip_find_analytic_centre": False,
    "mip_detect_symmetry": False,
    "mip_pool_soft_limit": 100,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
_CAREFUL = {"mip_feasibility_tolerance": 1e-8, "primal_feasibility_tolerance": 1e-8}


class HighsModel:
    """A program in HiGHS, solved in a thread so that this one sees the clock and Ctrl-C."""

    def __init__(self, attempt: Attempt, program: Program) -> None:
        self.attempt, self.is_left_running = attempt, False
        self.highs = Highs(**self._options())
        lower, upper, integer = program.domain
        whole = np.flatnonzero(integer)
        self.is_milp = bool(whole.size)
        self.highs.add_variables(lower, upper)
        self.highs.set_costs(program.costs)
        self.highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        self.add_rows(program.rows)
        if self.is_milp:
            self.highs.cbMipImprovingSolution.subscribe(self._at_solution)
            self.highs.cbMipInterrupt.subscribe(self._in_search)

    def _options(self) -> dict[str, Any]:
        attempt = self.attempt
        options = {
            "random_seed": attempt.options.solver_seed,
            "mip_rel_gap": 0.0,
            "mip_abs_gap": attempt.gap,
        }
        shares = attempt.formulation.shares
        if attempt.options.searches and shares is not None and len(shares) > 1:
            # Cuts from the dense rows of scenarios cost more time than they save nodes.
            options["mip_allow_cut_separation_at_nodes"] = False
        if attempt.node_limit < math.inf:
            options["mip_max_nodes"] = int(attempt.node_limit)
        return options | (_LEAN if attempt.is_lean else {}) | (_CAREFUL if attempt.careful else {})

    def add_rows(self, rows: list[Row]) -> None:
        self.highs.add_rows(*stack(rows, self.highs.getNumCol()))

    def solve(self) -> Ending:
        highs, monitor = self.highs, self.attempt.monitor
        highs.limit_time(monitor.remaining)
        if not run_in_background(self._run, lambda: monitor.must_stop, self._stop):
            self.is_left_running = True
            return Ending("stopped")
        status, info = highs.getModelStatus(), highs.getInfo()
        if monitor.failure is not None:
            raise monitor.failure
        if status not in _REASONS:
            raise OracleError(f"HiGHS ended with the status {status.name[1:]}")
        reason, iterations = _REASONS[status], max(info.simplex_iteration_count, 0)
        has_point = info.primal_solution_status == kSolutionStatusFeasible
        point = highs.point() if has_point or reason == "solved" else None
        if not self.is_milp:
            bound = info.objective_function_value if reason == "solved" else -math.inf
            return Ending(reason, bound, point, 0, iterations)
        bound = info.mip_dual_bound if info.valid and info.mip_node_count >= 0 else -math.inf
        return Ending(reason, _finite(bound), point, max(info.mip_node_count, 0), iterations)

    def _run(self) -> None:
        with self.attempt.monitor.guard():
            self.highs.run_to_end()

    def _stop(self) -> None:
        """HiGHS looks at its time limit in more places than it calls back from."""
        self.highs.set_options({"time_limit": 0.0})

    def _at_solution(self, event: Any) -> None:
        if not self.is_left_running:
            with self.attempt.monitor.guard():
                self.attempt.offer(np.array(event.data_out.mip_solution))

    def _in_search(self, event: Any) -> None:
        if not self.is_left_running:
            with self.attempt.monitor.guard():
                self.attempt.report(_finite(event.data_out.mip_dual_bound))
        event.data_in.user_interrupt = self.is_left_running or self.attempt.must_stop


def run(attempt: Attempt) -> Ending:
    model = HighsModel(attempt, attempt.program)
    if attempt.monitor.must_stop:
        return Ending("stopped")
    if (start := attempt.start) is not None and model.is_milp:
        # HiGHS finds the other columns by an LP.
        given = np.flatnonzero(attempt.program.domain.integer).astype(np.int32)
        model.highs.setSolution(len(given), given, start[given].astype(np.float64))
    try:
        return model.solve()
    finally:
        if not model.is_left_running:  # The callbacks and the model refer to each other.
            model.highs.clearCallbacks()


def _finite(bound: float) -> float:
    """An infinite bound counts only with the status `infeasible`."""
    return bound if math.isfinite(bound) else -math.inf


# --------------------------------------------------------------------------------------------------
# Solving a program in rounds, each with the rows that earlier points have violated.
#
# That is how scenario generation gets its scenarios, and how HiGHS gets the rows that SCIP and
# Gurobi take in a callback. Each round solves a relaxation, so its bound holds for the whole.


_SPARE_SCENARIOS = 5
"""So many join beyond the violated ones, since the next point will likely need the next worst."""
_LEAN_NODES = 3000
"""A model that plain branching does not solve in so many nodes gets the solver's own settings."""
_MEAN_NODES, _MEAN_SHARE = 200, 0.25
"""The most nodes, and the largest share of a time limit, that go to the mean scenario.

A problem with only one scenario gets as many nodes of plain branching."""


class Rounds:
    def __init__(self, backend: Backend, attempt: Attempt, generates: bool) -> None:
        """Without `generates`, every round has all of the set's rows."""
        self.backend, self.attempt, self.monitor = backend, attempt, attempt.monitor
        self.formulation = attempt.formulation
        count = len(attempt.program.cost_rows)
        self.is_listed = np.full(count, not generates or count == 1)
        """Which of the set's rows the next round has."""
        self.found: list[Row] = []
        """The lazy rows that it has."""
        self.is_lean = generates

    def run(self) -> Ending:
        attempt = self.attempt
        if not self.is_listed.all() and attempt.program.costs.any():
            self._start_from_the_mean()
        if not self.is_listed.all() or attempt.separates_fractions:
            self._solve_relaxation()
        may_give_way = True
        while not self.monitor.must_stop:
            trial = self._trial(self._program())
            if self.is_lean:
                is_certain = len(self.is_listed) == 1
                trial = replace(trial, node_limit=_MEAN_NODES if is_certain else _LEAN_NODES)
            if may_give_way and not self.is_listed.all():
                trial = replace(trial, is_outdated=self._is_outdated)
            ending = self.backend(trial)
            points = [*trial.points, *([] if ending.point is None else [ending.point])]
            if ending.reason == "unbounded" and not self.is_listed.all():
                self.is_listed[:] = True
                continue
            if ending.reason == "node_limit" and self.is_lean:
                self.is_lean = False
                self._extend(points)
            elif ending.reason == "stopped" and not self.monitor.must_stop:
                may_give_way = self._extend(points)
            elif ending.reason != "solved" or self.monitor.must_stop or not self._extend(points):
                return ending
            trial.take(ending)
        return Ending("stopped")

    def _program(self) -> Program:
        whole = self.attempt.program
        listed = [whole.cost_rows[number] for number in np.flatnonzero(self.is_listed)]
        return whole._replace(problem_rows=[*whole.problem_rows, *self.found], cost_rows=listed)

    def _trial(self, program: Program) -> Attempt:
        return replace(self.attempt, program=program, points=[], is_lean=self.is_lean)

    def _start_from_the_mean(self) -> None:
        """Find a good solution at once, and list the scenarios that are worst for it."""
        monitor = self.monitor
        if monitor.result.x is None:
            deadline = time.monotonic() + _MEAN_SHARE * monitor.remaining
            program = self.attempt.program._replace(cost_rows=[self.formulation.mean_row()])
            trial = replace(
                self._trial(program),
                node_limit=_MEAN_NODES,
                is_outdated=lambda points: bool(points) and time.monotonic() > deadline,
            )
            trial.take(self.backend(trial))
        x = self.attempt.incumbent
        heights = self.formulation.heights(np.zeros(self.attempt.problem.size) if x is None else x)
        self._list_worst(heights, -math.inf)

    def _solve_relaxation(self) -> None:
        """An LP is solved again from its last basis, so the rows that it needs come cheaply."""
        attempt, program = self.attempt, self._program()
        continuous = program.domain._replace(integer=np.zeros_like(program.domain.integer))
        model = HighsModel(attempt, program._replace(domain=continuous))
        while not self.monitor.must_stop:
            ending = model.solve()
            self.monitor.result.iterations += ending.iterations
            if ending.reason != "solved" or ending.point is None:
                return
            attempt.report(ending.bound)
            rows = self._add_scenarios(ending.point)
            if attempt.separates_fractions:
                cuts = attempt.instance.separate(ending.point[: attempt.problem.size])
                self.found += cuts
                rows += cuts
            if not rows:
                return
            model.add_rows(rows)

    def _extend(self, points: list[Floats]) -> bool:
        """Add rows against a round's points, and say whether its last point violated any."""
        added: list[Row] = []
        distinct = {point.tobytes(): point for point in reversed(points)}
        for number, point in enumerate(distinct.values()):
            lazy = self.attempt.violated_rows(point, FEASIBILITY)
            self.found += lazy
            if not number:
                added = [*lazy, *self._add_scenarios(point)]
                if not added or not self.attempt.has_lazy_rows:
                    break
        return bool(added)

    def _add_scenarios(self, point: Floats) -> list[Row]:
        if self.is_listed.all():
            return []
        size = self.attempt.problem.size
        return self._list_worst(self.formulation.heights(point[:size]), point[size] + FEASIBILITY)

    def _list_worst(self, heights: Floats, level: float) -> list[Row]:
        """List the worst scenarios above `level`, as many as fill the tail, and a few more."""
        shares = self.formulation.shares
        assert shares is not None
        waiting = np.flatnonzero(~self.is_listed)
        waiting = waiting[np.argsort(-heights[waiting], kind="stable")]
        violated = np.count_nonzero(heights[waiting] > level)
        if not violated:
            return []
        in_tail = np.searchsorted(np.cumsum(shares[waiting]), 1.0) + 1
        chosen = waiting[: min(violated, in_tail) + _SPARE_SCENARIOS]
        self.is_listed[chosen] = True
        return [self.attempt.program.cost_rows[number] for number in chosen]

    def _is_outdated(self, points: list[Floats]) -> bool:
        """Whether the missing scenarios account for more of the gap than the open nodes do."""
        if not points:
            return False
        result, costs = self.monitor.result, self.attempt.program.costs
        claimed = self.formulation.units.cost(float(costs @ points[-1]))
        missing = result.objective - claimed
        return self.monitor.tolerance < missing < math.inf and missing > claimed - result.bound
