"""SCIP as the LIN-O of a 0/1 model."""

import math
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import OracleError
from robustbench.core.oracles import Answer, Query
from robustbench.core.tolerance import cost_scale
from robustbench.problems.memory import SolutionMemory
from robustbench.problems.rows import Row

_SCIP_TOLERANCE = 1e-9
_LEAN_NODES = 5000
_TYPICAL_COST, _LARGEST_COST = 1e3, 1e12
"""The sizes to which costs are scaled, since SCIP compares them with absolute tolerances."""


class _Heartbeat(pyscipopt.Eventhdlr):
    """Python handles a signal only while Python code runs."""

    def eventinit(self) -> None:
        self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.LPEVENT, self)
        self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.NODESOLVED, self)

    def eventexec(self, event: Any) -> None:
        pass


class ScipOracle:
    def __init__(self, size: int, rows: list[Row], is_feasible: Callable[[Binary], bool]) -> None:
        self.is_feasible = is_feasible
        self.scip = _new_model()
        self.variables = [self.scip.addVar(vtype="B") for _ in range(size)]
        for row in rows:
            self._add(row)
        self.counting_rows = [
            row.indices
            for row in rows
            if row.lower == row.upper and row.coefficients.any() and np.ptp(row.coefficients) == 0
        ]
        self.fixed = np.full(size, FREE, dtype=np.int8)
        self.memory = SolutionMemory(size)

    def minimize(self, query: Query) -> Answer:
        self._fix(query.fixed)
        known, known_value = self.memory.cheapest(query.cost)
        start = None if known is None else known.astype(np.int8)
        if known_value < query.threshold or time.monotonic() >= query.deadline:
            return Answer(start, -math.inf)
        cost, unit = self._conditioned(query.cost)
        try:
            self._solve(cost, start, query.deadline)
            if self.scip.getStatus() == "totalnodelimit":
                self.scip.freeTransform()
                _set_effort(self.scip, lean=False)
                self._solve(cost, start, query.deadline)
            return self._answer(query.cost, cost, unit)
        finally:
            self.scip.freeTransform()

    def _add(self, row: Row) -> None:
        # SCIP takes a coefficient below its tolerance for zero.
        sizes = np.abs(row.coefficients[row.coefficients != 0])
        factor = max(1.0, 2.0 ** -math.ceil(math.log2(sizes.max()))) if sizes.size else 1.0
        terms = zip(row.indices.tolist(), (factor * row.coefficients).tolist(), strict=True)
        total = pyscipopt.quicksum(value * self.variables[index] for index, value in terms)
        lower, upper = np.clip([factor * row.lower, factor * row.upper], -1e20, 1e20).tolist()
        self.scip.addCons(pyscipopt.ExprCons(total, lhs=lower, rhs=upper))

    def _fix(self, fixed: Binary) -> None:
        for index in np.flatnonzero(fixed != self.fixed):
            variable = self.variables[index]
            self.scip.chgVarLb(variable, 0.0)
            self.scip.chgVarUb(variable, float(fixed[index] != 0))
            self.scip.chgVarLb(variable, float(fixed[index] == 1))
        self.fixed = fixed.copy()
        self.memory.restrict(fixed)

    def _conditioned(self, cost: Floats) -> tuple[Floats, float]:
        """Costs of a size that suits SCIP, and their unit. They rank solutions as `cost` does."""
        free = self.fixed == FREE
        cost = np.where(free, cost, 0.0)
        # Where a row fixes how many of some variables are 1, their common offset is a constant.
        for indices in self.counting_rows:
            indices = indices[free[indices]]
            if indices.size:
                cost[indices] -= np.clip(0.0, cost[indices].min(), cost[indices].max())
        if not cost.any():
            return cost, 0.0
        largest = np.abs(cost).max()
        # Costs that SD has averaged can differ by mere rounding, which says nothing of their scale.
        scale = largest * cost_scale(np.round(np.append(cost, 0.0) / largest, 13))
        unit = max(scale / _TYPICAL_COST, largest / _LARGEST_COST)
        unit = 2.0 ** math.ceil(math.log2(unit))
        return cost / unit, unit

    def _solve(self, cost: Floats, start: Binary | None, deadline: float) -> None:
        scip = self.scip
        terms = zip(cost.tolist(), self.variables, strict=True)
        scip.setObjective(pyscipopt.quicksum(value * item for value, item in terms if value))
        scip.setParam("limits/time", min(max(deadline - time.monotonic(), 0.0), 1e20))
        if start is not None:
            solution = scip.createSol()
            for index in np.flatnonzero(start):
                scip.setSolVal(solution, self.variables[index], 1.0)
            scip.addSol(solution)
        try:
            _optimize_until_interrupted(scip)
        except Exception as error:  # PySCIPOpt raises plain Exceptions
            raise OracleError(f"SCIP failed on the model: {error}") from error

    def _answer(self, cost: Floats, scaled_cost: Floats, unit: float) -> Answer:
        scip = self.scip
        if scip.getStatus() == "infeasible":
            return Answer(None, math.inf)
        if scip.getNSols() == 0:
            return Answer(None, -math.inf)
        best = scip.getBestSol()
        x = np.rint([scip.getSolVal(best, variable) for variable in self.variables]).astype(np.int8)
        if not self.is_feasible(x):
            raise OracleError("SCIP's solution violates a constraint: the model is badly scaled")
        self.memory.add(x.astype(np.float64))
        if scip.isInfinity(-scip.getDualbound()):
            return Answer(x, -math.inf)
        unproven = 0.0 if scip.getStatus() == "optimal" else scaled_cost @ x - scip.getDualbound()
        # Each reduced cost may be off by SCIP's tolerance.
        margin = _SCIP_TOLERANCE * np.count_nonzero(self.fixed == FREE)
        return Answer(x, float(cost @ x - unit * (max(unproven, 0.0) + margin)))


def _new_model() -> Any:
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("numerics/feastol", _SCIP_TOLERANCE)
    scip.setParam("numerics/dualfeastol", _SCIP_TOLERANCE)
    scip.setParam("misc/usesymmetry", 0)
    scip.setParam("misc/catchctrlc", False)
    scip.setParam("limits/maxorigsol", 1)
    scip.setParam("misc/transsolsorig", False)
    scip.includeEventhdlr(_Heartbeat(), "heartbeat", "lets Python handle signals")
    _set_effort(scip, lean=True)
    return scip


def _set_effort(scip: Any, lean: bool) -> None:
    """Plain branching answers easy queries many times sooner; hard ones need SCIP's defaults."""
    setting = pyscipopt.SCIP_PARAMSETTING.OFF if lean else pyscipopt.SCIP_PARAMSETTING.DEFAULT
    scip.setPresolve(setting)
    scip.setHeuristics(setting)
    scip.setSeparating(setting)
    scip.setParam("limits/totalnodes", _LEAN_NODES if lean else -1)


def _optimize_until_interrupted(scip: Any) -> None:
    """Ctrl-C stops SCIP, and then reaches the handler that was in place."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        scip.optimize()
        return
    interrupted = False

    def interrupt(*_: Any) -> None:
        nonlocal interrupted
        interrupted = True
        scip.setParam("limits/time", 0.0)

    signal.signal(signal.SIGINT, interrupt)
    try:
        scip.optimize()
    finally:
        signal.signal(signal.SIGINT, previous)
    if interrupted:
        signal.raise_signal(signal.SIGINT)
