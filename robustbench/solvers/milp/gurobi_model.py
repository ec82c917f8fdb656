"""One attempt in Gurobi."""

import math
import signal
import threading
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy.sparse import csr_array

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError, OracleError
from robustbench.problems.rows import Row
from robustbench.solvers.milp.attempt import Attempt, Ending
from robustbench.uncertainty.formulation import LARGEST_COEFFICIENT, stack

_REASONS: dict[int, Any] = {
    GRB.OPTIMAL: "solved",
    GRB.INFEASIBLE: "infeasible",
    GRB.INF_OR_UNBD: "unbounded",
    GRB.UNBOUNDED: "unbounded",
    GRB.NODE_LIMIT: "node_limit",
    GRB.TIME_LIMIT: "stopped",
    GRB.INTERRUPTED: "stopped",
    GRB.MEM_LIMIT: "memory_limit",
}
_QUICK_NODES = {"Heuristics": 0, "Cuts": 0}
_TIGHT = {"FeasibilityTol": 1e-8, "IntFeasTol": 1e-9}
_AT = GRB.Callback
_of_this_thread = threading.local()


def environment() -> gurobipy.Env:
    """One for each thread, since Gurobi's are not safe to share.

    It is started only once, as a licence check may take long or use up a token.
    """
    if not hasattr(_of_this_thread, "environment"):
        try:
            started = gurobipy.Env(params={"OutputFlag": 0})
        except gurobipy.GurobiError as error:
            raise InputError(f"Gurobi has no usable licence: {error}") from None
        # A file gurobi.env in the working folder may have set limits or a cutoff.
        started.resetParams()
        started.setParam("OutputFlag", 0)
        _of_this_thread.environment = started
    return _of_this_thread.environment


def run(attempt: Attempt) -> Ending:
    try:
        with gurobipy.Model(env=environment()) as model:
            variables = _build(model, attempt)
            if attempt.monitor.must_stop:
                return Ending("stopped")
            _configure(model, attempt)
            callback = _Callback(attempt, variables, model.getParamInfo("FeasibilityTol")[2])
            model.optimize(callback, wheres=list(callback.handlers))
            if model.Status == GRB.INTERRUPTED and not callback.has_stopped_it:
                attempt.monitor.interrupted = True  # Gurobi has caught Ctrl-C itself.
            return _ending(model, variables)
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.OUT_OF_MEMORY:
            return Ending("memory_limit")
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise InputError(
                f"{attempt.monitor.instance.name}: the model is too large for this size-limited "
                "Gurobi licence; use a full licence, or scip"
            ) from None
        raise OracleError(f"Gurobi failed: {error}") from error


def _build(model: gurobipy.Model, attempt: Attempt) -> list[gurobipy.Var]:
    formulation, program, size = attempt.formulation, attempt.program, attempt.problem.size
    lower, upper, integer = domain = program.domain
    kinds = np.where(domain.is_binary, GRB.BINARY, np.where(integer, GRB.INTEGER, GRB.CONTINUOUS))
    variables = model.addMVar(len(kinds), lb=lower, ub=upper, obj=program.costs, vtype=kinds)
    for rows in (program.problem_rows, program.cost_rows):
        _add_rows(model, variables, *stack(rows, len(kinds)))
    if formulation.cone:
        head, tail = variables[size], variables[size + 1 : len(formulation.objective)]
        model.addConstr(tail @ tail <= head * head)
    if attempt.start is not None:
        variables[:size].setAttr("Start", attempt.start.astype(float))
    return variables.tolist()


def _add_rows(
    model: gurobipy.Model, variables: gurobipy.MVar, matrix: csr_array, lower: Floats, upper: Floats
) -> None:
    model.update()
    equal = lower == upper
    for sense, side, chosen in (
        (GRB.EQUAL, upper, equal),
        (GRB.LESS_EQUAL, upper, ~equal & np.isfinite(upper)),
        (GRB.GREATER_EQUAL, lower, ~equal & np.isfinite(lower)),
    ):
        if chosen.any():
            model.addMConstr(matrix[chosen], variables, sense, side[chosen])


def _configure(model: gurobipy.Model, attempt: Attempt) -> None:
    settings = {
        "MIPGap": 0.0,
        "MIPGapAbs": attempt.gap,
        "NodeLimit": attempt.node_limit,
        "Seed": attempt.options.solver_seed,
        "TimeLimit": attempt.monitor.remaining,
        "Threads": attempt.monitor.limits.threads,
        "LazyConstraints": int(attempt.has_lazy_rows),
    }
    # On the sparse duals of the other sets, Gurobi's cuts do pay.
    has_scenarios = attempt.monitor.instance.uncertainty.scenarios
    if attempt.favours_nodes and (has_scenarios or attempt.formulation.epigraph):
        settings |= _QUICK_NODES
    # Outside an epigraph, the errors of all rows add up in the objective. With the default
    # tolerances, the bound then ends just too far below the true cost of the solution.
    if attempt.careful or not attempt.formulation.epigraph:
        settings |= _TIGHT
    if attempt.formulation.cone and not attempt.scaled.domain.integer.all():
        # The cone's squares reach 1e14. Beside those, Gurobi's usual cuts can lose the optimum.
        settings |= {"BarQCPConvTol": 1e-10, "NumericFocus": 2}
    if attempt.careful and attempt.formulation.largest > LARGEST_COEFFICIENT / 10:
        settings["NumericFocus"] = 2
    for name, value in settings.items():
        model.setParam(name, value)


class _Callback:
    """Adds the lazy rows, and keeps the monitor up to date."""

    def __init__(self, attempt: Attempt, variables: list[gurobipy.Var], feasibility: float) -> None:
        self.attempt = attempt
        self.variables = variables
        self.own = variables[: attempt.problem.size]
        self.feasibility = feasibility
        self.is_first_call = True
        self.has_stopped_it = False
        self.handlers = {
            _AT.MIPSOL: self._at_solution,
            _AT.MIP: self._in_search,
            _AT.PRESOLVE: None,
            _AT.SIMPLEX: None,
            _AT.BARRIER: None,
        }
        if attempt.separates_fractions:
            self.handlers[_AT.MIPNODE] = self._at_node

    def __call__(self, model: gurobipy.Model, where: int) -> None:
        monitor = self.attempt.monitor
        with monitor.guard():
            if self.is_first_call:
                self.is_first_call = False
                _take_back_interrupts()
            if handler := self.handlers.get(where):
                handler(model)
        if self.attempt.must_stop:
            self.has_stopped_it = True
            model.terminate()

    def _at_solution(self, model: gurobipy.Model) -> None:
        point = np.array(model.cbGetSolution(self.variables))
        rows = self.attempt.violated_rows(point, self.feasibility)
        self._add(model, rows)
        if not rows:
            self.attempt.offer(point)

    def _at_node(self, model: gurobipy.Model) -> None:
        if model.cbGet(_AT.MIPNODE_STATUS) == GRB.OPTIMAL:
            point = np.array(model.cbGetNodeRel(self.own))
            self._add(model, self.attempt.instance.separate(point))

    def _in_search(self, model: gurobipy.Model) -> None:
        bound = model.cbGet(_AT.MIP_OBJBND)
        if abs(bound) < GRB.INFINITY:
            self.attempt.report(bound)

    def _add(self, model: gurobipy.Model, rows: list[Row]) -> None:
        for row in rows:
            variables = [self.variables[index] for index in row.indices.tolist()]
            total = gurobipy.LinExpr(row.coefficients.tolist(), variables)
            if row.upper < math.inf:
                model.cbLazy(total, GRB.LESS_EQUAL, row.upper)
            if row.lower > -math.inf:
                model.cbLazy(total, GRB.GREATER_EQUAL, row.lower)


def _take_back_interrupts() -> None:
    """While it solves, Gurobi puts in a Ctrl-C handler of its own, which prints to stdout."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)


def _ending(model: gurobipy.Model, variables: list[gurobipy.Var]) -> Ending:
    if model.Status not in _REASONS:
        raise OracleError(f"Gurobi ended with the status {model.Status}")
    reason = _REASONS[model.Status]
    point = np.array(model.getAttr("X", variables)) if model.SolCount else None
    if model.IsMIP:
        bound = getattr(model, "ObjBound", -math.inf)
    else:
        bound = model.ObjVal if reason == "solved" else -math.inf
    bound = bound if abs(bound) < GRB.INFINITY else -math.inf
    return Ending(reason, bound, point, int(model.NodeCount), int(model.IterCount))
