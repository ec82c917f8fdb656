"""One run of HiGHS, which takes no rows while it solves. rounds.py adds them between runs."""

import math
from typing import Any

import numpy as np
from highspy import kSolutionStatusFeasible

from robustbench.core.errors import OracleError
from robustbench.core.highs import Highs, HighsModelStatus
from robustbench.problems.model.background import run_in_background
from robustbench.problems.rows import Row
from robustbench.solvers.milp.attempt import Attempt, Ending
from robustbench.solvers.milp.program import Program
from robustbench.uncertainty.milp.formulation import stack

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
