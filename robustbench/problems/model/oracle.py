"""The oracle of a 0/1 model."""

import math
import time
from fractions import Fraction
from operator import mul
from typing import NamedTuple

import numpy as np
import pyscipopt

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import OracleError
from robustbench.core.interrupts import on_ctrl_c
from robustbench.core.oracles import Answer, Query, SolutionMemory
from robustbench.core.tolerance import ROUNDING, cost_scale
from robustbench.problems.model.scip_model import ScipModel, Separator
from robustbench.problems.rows import Row, common_steps, cuts, integer_rows, whole_numbers

# --------------------------------------------------------------------------------------------------
# Costs that span more digits than a MILP solver resolves, minimised a few digits at a time.
#
# Each cost is a small multiple of one large step, plus a rest. The solver first finds the least sum
# of the multiples, which is exact because they are small whole numbers. An optimal solution can
# exceed that sum only by as many steps as the rests can make up for. So a new row and a new integer
# variable count this excess, and the objective becomes the step times the excess, plus the rests.
# That is the same objective up to a constant, but its numbers are much smaller.


_LARGEST_MULTIPLE = 1000


class Levels:
    """A point v holds the 0/1 variables and the excesses, and costs `base + unit * weights @ v`."""

    def __init__(self, costs: Floats) -> None:
        self.weights, denominator = whole_numbers(costs.tolist())
        self.unit, self.base = Fraction(1, denominator), Fraction(0)
        self.upper = [1] * len(costs)
        self.rows: list[Row] = []

    @property
    def costs(self) -> Floats:
        """What is left of the costs, without `base`."""
        return np.array([float(self.unit * weight) for weight in self.weights])

    @property
    def least(self) -> Fraction:
        """No point costs less than this."""
        return self.base + self.unit * self._lowest(self.weights)

    def multiples(self) -> list[int]:
        """The objective for the next level."""
        return self._split()[0]

    def descend(self, best: list[int]) -> None:
        """Take the leading digits off. `best` is a point with the least sum of the multiples."""
        multiples, top, steps = self._split()
        rests = [steps * w - top * whole for w, whole in zip(self.weights, multiples, strict=True)]
        least_sum = sum(map(mul, multiples, best))
        most_excess = (sum(map(mul, rests, best)) - self._lowest(rests)) // top
        self.unit /= steps
        self.base += self.unit * top * least_sum
        self.weights = [*rests, top if most_excess else 0]
        self.upper.append(most_excess)
        coefficients = np.array([*multiples, -1], dtype=np.float64)
        used = np.flatnonzero(coefficients).astype(np.int32)
        self.rows.append(Row(used, coefficients[used], -math.inf, float(least_sum)))

    def _split(self) -> tuple[list[int], int, int]:
        """The multiples, the largest weight, and the number of steps into which it is divided."""
        top = max(map(abs, self.weights))
        steps = common_steps(self.weights, top, _LARGEST_MULTIPLE)
        return [(2 * steps * weight + top) // (2 * top) for weight in self.weights], top, steps

    def _lowest(self, weights: list[int]) -> int:
        return sum(min(w, 0) * most for w, most in zip(weights, self.upper, strict=True))


# --------------------------------------------------------------------------------------------------
# SCIP as the oracle of a 0/1 model, exact for costs of any size.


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
_TYPICAL_COST, _LARGEST_COST = 1e4, 1e8
"""The sizes to which costs are scaled, since SCIP compares them with absolute tolerances."""
_SMALLEST_SHARE = 1e-2
"""Costs count as typical only if the smallest cost is at least this share of them."""
_LARGEST_TYPICAL_WHOLE = 1e5
"""Up to here, SCIP's tolerance stays far below the last digit of whole costs."""


class _Found(NamedTuple):
    """What one run of SCIP gives."""

    point: Floats | None = None
    bound: float = -math.inf
    is_settled: bool = False
    """If not, SCIP was stopped, or must run again with other settings."""


class ScipOracle:
    def __init__(self, size: int, rows: list[Row], separate: Separator | None = None) -> None:
        """`separate` gives further rows of small whole numbers that a 0/1 point violates."""
        self.size, self.rows, self.separate = size, rows, separate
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
        known, value = self.memory.cheapest(query.cost)
        found = _Found(is_settled=value < query.threshold)
        best, bound = None if known is None else known.copy(), -math.inf
        self.interrupted = False
        with on_ctrl_c(lambda: setattr(self, "interrupted", True), pass_on=True):
            while not found.is_settled and not self._must_stop(query):
                found = self._solve(query)
                bound = max(bound, found.bound)
                if (x := found.point) is not None:
                    self.memory.add(x)
                    # Large costs that both solutions pay cancel exactly in this form.
                    if best is None or math.fsum(query.cost * (x - best)) < 0:
                        best = x
        if best is None:
            return Answer(None, bound)
        if bound == math.inf:
            raise OracleError("SCIP calls a model infeasible that has a solution")
        return Answer(best.astype(np.int8), min(bound, float(query.cost @ best)))

    def _must_stop(self, query: Query) -> bool:
        return self.interrupted or time.monotonic() >= query.deadline

    def _solve(self, query: Query) -> _Found:
        costs, offset = self._without_offsets(query)
        typical = _typical_cost(costs)
        is_narrow = np.abs(costs).max() <= typical * (_LARGEST_COST / _TYPICAL_COST)
        if is_narrow or query.threshold == math.inf:
            x, bound, is_settled = self._run(query, costs, typical)
            gap = 0.0 if x is None else float(costs @ x) - bound
        else:
            (x, bound, is_settled), gap = self._run_in_levels(query, costs, typical)
        if x is None:
            return _Found(None, offset + bound - ROUNDING * np.abs(query.cost).sum(), is_settled)
        # With whole costs, a better solution would be better by at least 1.
        if gap < 0.5 and _are_whole(query.cost):
            gap = 0.0
        return _Found(x, float(query.cost @ x) - max(gap, 0.0), is_settled)

    def _run_in_levels(self, query: Query, costs: Floats, typical: float) -> tuple[_Found, float]:
        """Also gives the gap, which rounding may hide in the difference of cost and bound."""
        levels, x, left = Levels(costs), None, costs
        while True:
            is_last = np.abs(left).max() <= typical * (_LARGEST_COST / _TYPICAL_COST)
            if is_last:
                found = self._run(query, left, typical, levels)
            else:
                found = self._run(query, np.array(levels.multiples(), float), _TYPICAL_COST, levels)
            if found.bound == math.inf:
                if x is not None:
                    raise OracleError("SCIP calls a model infeasible that has a solution")
                return found, 0.0
            x = x if found.point is None else found.point[: self.size]
            if is_last or found.point is None or not found.is_settled:
                break
            levels.descend(found.point.astype(int).tolist())
            left = levels.costs
        bound = levels.least
        if is_last and math.isfinite(found.bound):
            bound = levels.base + Fraction(found.bound)
        gap = 0.0 if x is None else float(sum(map(Fraction, costs[x == 1].tolist())) - bound)
        return _Found(x, float(bound), found.is_settled), gap

    def _run(
        self, query: Query, costs: Floats, typical: float, levels: Levels | None = None
    ) -> _Found:
        """One run of SCIP. A model with the rows of `levels` serves no other query."""
        if levels and levels.rows:
            model = self._build(query, levels)
            held = np.full(self.size, FREE, dtype=np.int8)
        elif self.model is None:
            model, held = self._build(query), np.full(self.size, FREE, dtype=np.int8)
        else:
            model, held, self.model = self.model, self.fixed, None
        if model is None:
            return _Found()
        unit = max(typical / _TYPICAL_COST, np.abs(costs).max() / _LARGEST_COST)
        unit = 2.0 ** math.ceil(math.log2(unit))
        self._pose(model, held, query, costs / unit)
        model.optimize(lambda: self._must_stop(query))
        if model.is_left_running:
            return _Found()
        status = model.scip.getStatus()
        # Each reduced cost may be off by SCIP's tolerance.
        bound = unit * (model.dual_bound() - _SCIP_TOLERANCE * np.count_nonzero(costs))
        point = np.rint(model.point(model.scip.getBestSol())) if model.scip.getNSols() else None
        model.scip.freeTransform()
        if point is not None and not all(row.holds(point) for row in self.rows):
            if self.cuts_points:
                raise OracleError("SCIP's solution violates a constraint that was cut off")
            self.cuts_points, self.model = True, None
            return _Found()
        if status == "totalnodelimit":
            self.is_lean, self.model = False, None
        elif status not in (*_SETTLED, "timelimit"):
            raise OracleError(f"SCIP ended with the status {status!r}")
        elif len(model.variables) == self.size:
            self.model, self.fixed = model, query.fixed.copy()
        return _Found(point, math.inf if status == "infeasible" else bound, status in _SETTLED)

    def _build(self, query: Query, levels: Levels | None = None) -> ScipModel | None:
        model = ScipModel()
        model.scip.setParams(_PARAMETERS)
        if self.is_lean:
            model.scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.scip.setParam("limits/totalnodes", _LEAN_NODES)
        for _ in range(self.size):
            model.add_variable(vtype="B")
        if levels:
            for most in levels.upper[self.size :]:
                model.add_variable(vtype="I", ub=most)
            for row in levels.rows:
                model.add_row(row)
        for row in self.rows:
            if self._must_stop(query):
                return None
            parts, admit_more = integer_rows(row)
            self.cuts_points |= admit_more
            for part in parts:
                model.add_row(part)
        if self.cuts_points or self.separate:
            model.add_lazy_rows(self._violated_rows)
        return model

    def _violated_rows(self, point: Floats) -> list[Row]:
        x = np.rint(point[: self.size])
        found = cuts(self.rows, x) if self.cuts_points else []
        return found or (self.separate(x) if self.separate else [])

    def _without_offsets(self, query: Query) -> tuple[Floats, float]:
        """The costs that tell solutions apart, and what every solution pays beside them."""
        free, ones = query.fixed == FREE, query.fixed == 1
        cost, offset = np.where(free, query.cost, 0.0), float(query.cost @ ones)
        # Where a row fixes how many of some variables are 1, their common offset is a constant.
        for row in self.counting_rows:
            if (indices := row.indices[free[row.indices]]).size:
                common = np.clip(0.0, cost[indices].min(), cost[indices].max())
                count = np.clip(row.upper / float(row.coefficients[0]), 0, self.size).round()
                cost[indices] -= common
                offset += common * (count - ones[row.indices].sum())
        return cost, offset

    def _pose(self, model: ScipModel, held: Binary, query: Query, costs: Floats) -> None:
        """`held` are the fixings that the model has from its last query."""
        scip, variables = model.scip, model.variables
        for index in np.flatnonzero(query.fixed != held):
            scip.chgVarLb(variables[index], 0.0)
            scip.chgVarUb(variables[index], float(query.fixed[index] != 0))
            scip.chgVarLb(variables[index], float(query.fixed[index] == 1))
        terms = zip(costs.tolist(), variables, strict=True)
        scip.setObjective(pyscipopt.quicksum(value * item for value, item in terms if value))
        scip.setParam("limits/time", min(max(query.deadline - time.monotonic(), 0.0), 1e20))
        scip.setParam("limits/solutions", 1 if query.threshold == math.inf else -1)
        if (start := self.memory.cheapest(query.cost)[0]) is not None:
            solution = scip.createSol()
            for index in np.flatnonzero(start):
                scip.setSolVal(solution, variables[index], 1.0)
            scip.addSol(solution)


def _are_whole(costs: Floats) -> bool:
    return np.array_equal(costs, np.rint(costs))


def _typical_cost(costs: Floats) -> float:
    """The size of the costs that decide between solutions, whatever stands beside them."""
    sizes = np.unique(np.abs(costs[costs != 0]))
    if not sizes.size:
        return 1.0
    # Costs that the search has averaged can differ by mere rounding, which is not their scale.
    distinct = sizes[np.diff(sizes, prepend=0.0) > np.minimum(1e-13 * sizes, 1e-6)]
    scale = cost_scale(distinct if distinct.size > 1 else sizes)
    most = _LARGEST_TYPICAL_WHOLE if _are_whole(sizes) else math.inf
    return max(min(scale, float(sizes[0]) / _SMALLEST_SHARE, most), 1e-290)
