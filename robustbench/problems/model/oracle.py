"""SCIP as the LIN-O of a 0/1 model."""

import math
import time
from typing import NamedTuple

import numpy as np
import pyscipopt

from robustbench.core.arrays import FREE, Floats
from robustbench.core.errors import OracleError
from robustbench.core.interrupts import on_ctrl_c
from robustbench.core.oracles import Answer, Query
from robustbench.core.tolerance import ROUNDING, cost_scale
from robustbench.problems.integer_rows import cuts, integer_rows
from robustbench.problems.memory import SolutionMemory
from robustbench.problems.model.scip_model import ScipModel
from robustbench.problems.rows import Row

_SCIP_TOLERANCE = 1e-7
"""SCIP may solve an LP again with a thousandth of this, and complains of anything below 1e-10."""
_PARAMETERS = {
    "numerics/feastol": _SCIP_TOLERANCE,
    "numerics/dualfeastol": _SCIP_TOLERANCE,
    "misc/usesymmetry": 0,
    "limits/maxorigsol": 1,
    "misc/transsolsorig": False,
}
_SETTLED = ("optimal", "infeasible", "sollimit")
_LEAN_NODES = 5000
_TYPICAL_COST, _LARGEST_COST = 1e4, 1e12
"""The sizes to which costs are scaled, since SCIP compares them with absolute tolerances."""


class _Objective(NamedTuple):
    """A solution costs `offset + unit * (costs @ x)`."""

    costs: Floats
    unit: float
    offset: float


class ScipOracle:
    def __init__(self, size: int, rows: list[Row]) -> None:
        self.size, self.rows = size, rows
        self.counting_rows = [
            row
            for row in rows
            if row.lower == row.upper and row.coefficients.any() and np.ptp(row.coefficients) == 0
        ]
        self.memory = SolutionMemory(size)
        self.model: ScipModel | None = None
        self.fixed = np.full(size, FREE, dtype=np.int8)
        """The fixings that `model` holds."""
        self.is_lean = True
        """Plain branching answers easy queries many times sooner. Hard ones need SCIP's all."""
        self.cuts_points = False
        """Whether each of SCIP's solutions is checked against the true rows as it is found."""
        self.interrupted = False

    def minimize(self, query: Query) -> Answer:
        self.memory.restrict(query.fixed)
        bound, is_settled = -math.inf, self.memory.cheapest(query.cost)[1] < query.threshold
        self.interrupted = False
        with on_ctrl_c(lambda: setattr(self, "interrupted", True), pass_on=True):
            while not is_settled and not self._must_stop(query):
                proven, is_settled = self._solve(query)
                bound = max(bound, proven)
        x, value = self.memory.cheapest(query.cost)
        if x is not None and bound == math.inf:
            raise OracleError("SCIP calls a model infeasible that has a solution")
        return Answer(None if x is None else x.astype(np.int8), min(bound, value))

    def _must_stop(self, query: Query) -> bool:
        return self.interrupted or time.monotonic() >= query.deadline

    def _solve(self, query: Query) -> tuple[float, bool]:
        """A bound, and whether the query is answered. The best solution goes into the memory."""
        model, self.model = self.model or self._build(query), None
        if model is None:
            return -math.inf, False
        objective = self._conditioned(query)
        self._pose(model, query, objective.costs)
        model.optimize(lambda: self._must_stop(query))
        if model.is_left_running:
            return -math.inf, False
        status = model.scip.getStatus()
        # Each reduced cost may be off by SCIP's tolerance.
        dual = model.dual_bound() - _SCIP_TOLERANCE * np.count_nonzero(objective.costs)
        x = np.rint(model.point(model.scip.getBestSol())) if model.scip.getNSols() else None
        model.scip.freeTransform()
        if x is not None and not all(row.holds(x) for row in self.rows):
            if self.cuts_points:
                raise OracleError("SCIP's solution violates a constraint that was cut off")
            self.cuts_points = True
            return -math.inf, False
        if status == "totalnodelimit":
            self.is_lean = False
        elif status in (*_SETTLED, "timelimit"):
            self.model = model
        else:
            raise OracleError(f"SCIP ended with the status {status!r}")
        if x is None:
            offset = objective.offset - ROUNDING * np.abs(query.cost).sum()
            bound = math.inf if status == "infeasible" else offset + objective.unit * dual
        else:
            self.memory.add(x)
            bound = query.cost @ x - objective.unit * max(float(objective.costs @ x) - dual, 0.0)
        return float(bound), status in _SETTLED

    def _build(self, query: Query) -> ScipModel | None:
        model = ScipModel()
        model.scip.setParams(_PARAMETERS)
        if self.is_lean:
            model.scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.scip.setParam("limits/totalnodes", _LEAN_NODES)
        for _ in range(self.size):
            model.add_variable(vtype="B")
        self.fixed = np.full(self.size, FREE, dtype=np.int8)
        rows = self.rows
        for row in rows:
            if self._must_stop(query):
                return None
            parts, admit_more = integer_rows(row)
            self.cuts_points |= admit_more
            for part in parts:
                model.add_row(part)
        if self.cuts_points:
            model.add_lazy_rows(lambda point: cuts(rows, np.rint(point)))
        return model

    def _conditioned(self, query: Query) -> _Objective:
        """Costs of a size that suits SCIP."""
        free, ones = query.fixed == FREE, query.fixed == 1
        cost, offset = np.where(free, query.cost, 0.0), float(query.cost @ ones)
        # Where a row fixes how many of some variables are 1, their common offset is a constant.
        for row in self.counting_rows:
            if (indices := row.indices[free[row.indices]]).size:
                common = np.clip(0.0, cost[indices].min(), cost[indices].max())
                count = np.clip(row.upper / float(row.coefficients[0]), 0, self.size).round()
                cost[indices] -= common
                offset += common * (count - ones[row.indices].sum())
        if not cost.any():
            return _Objective(cost, 1.0, offset)
        largest = np.abs(cost).max()
        # Costs that SD has averaged can differ by mere rounding, which says nothing of their scale.
        scale = largest * cost_scale(np.round(np.append(cost, 0.0) / largest, 13))
        unit = 2.0 ** math.ceil(math.log2(max(scale / _TYPICAL_COST, largest / _LARGEST_COST)))
        return _Objective(cost / unit, unit, offset)

    def _pose(self, model: ScipModel, query: Query, costs: Floats) -> None:
        scip, variables = model.scip, model.variables
        for index in np.flatnonzero(query.fixed != self.fixed):
            scip.chgVarLb(variables[index], 0.0)
            scip.chgVarUb(variables[index], float(query.fixed[index] != 0))
            scip.chgVarLb(variables[index], float(query.fixed[index] == 1))
        self.fixed = query.fixed.copy()
        terms = zip(costs.tolist(), variables, strict=True)
        scip.setObjective(pyscipopt.quicksum(value * item for value, item in terms if value))
        scip.setParam("limits/time", min(max(query.deadline - time.monotonic(), 0.0), 1e20))
        scip.setParam("limits/solutions", 1 if query.threshold == math.inf else -1)
        if (start := self.memory.cheapest(query.cost)[0]) is not None:
            solution = scip.createSol()
            for index in np.flatnonzero(start):
                scip.setSolVal(solution, variables[index], 1.0)
            scip.addSol(solution)
