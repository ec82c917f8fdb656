"""Bounds from the LP relaxation."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from robustbench.core.arrays import Floats
from robustbench.core.errors import OracleError
from robustbench.core.highs import Highs, HighsModelStatus
from robustbench.core.result import Limits, Result, Status
from robustbench.core.tolerance import ROUNDING
from robustbench.instances.instance import Instance
from robustbench.problems.rows import Row
from robustbench.solvers.milp.monitor import CheckingMonitor
from robustbench.solvers.milp.options import cone_refusal, prepare_milp
from robustbench.solvers.registry import Feature
from robustbench.uncertainty.formulation import SOLVER_TOLERANCE, Formulation, Frame, stack

# --------------------------------------------------------------------------------------------------
# An LP in HiGHS that holds only the rows and columns that have mattered so far.


class LazyLP:
    """Points and reduced costs cover all of the formulation's variables, in HiGHS or not."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        size = formulation.size
        self._lower = np.r_[np.zeros(size), formulation.lower]
        self._upper = np.r_[np.ones(size), np.full(len(formulation.lower), np.inf)]
        self.columns = np.zeros(0, dtype=np.intp)
        self.matrix, self.row_lower, self.row_upper = stack([], len(self._lower))
        self.iterations = 0
        self.highs = Highs(presolve="off", solver="simplex", large_matrix_value=np.inf)

    @property
    def absent(self) -> NDArray[np.intp]:
        return np.setdiff1d(np.arange(len(self._lower)), self.columns, assume_unique=True)

    def add_rows(self, rows: list[Row]) -> None:
        matrix, lower, upper = stack(rows, len(self._lower))
        self.matrix = csr_array(vstack([self.matrix, matrix], format="csr"))
        self.row_lower = np.r_[self.row_lower, lower]
        self.row_upper = np.r_[self.row_upper, upper]
        self.highs.add_rows(matrix[:, self.columns], lower, upper)

    def add_columns(self, columns: NDArray[np.intp]) -> None:
        self.columns = np.r_[self.columns, columns]
        part = self.matrix[:, columns].tocsc()
        data = self.formulation.objective[columns], self._lower[columns], self._upper[columns]
        self.highs.addCols(len(columns), *data, part.nnz, part.indptr, part.indices, part.data)

    def run(self, seconds: float) -> HighsModelStatus:
        self.highs.limit_time(seconds)
        status = self.highs.run_to_end()
        self.iterations += max(0, self.highs.getInfo().simplex_iteration_count)
        return status

    def point(self) -> Floats:
        point = np.zeros(len(self._lower))
        point[self.columns] = self.highs.point()
        return point

    def price(self) -> tuple[Floats, float]:
        """The reduced costs, and the Lagrangian bound that the duals give on the whole LP."""
        duals = self.highs.duals()
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        duals[np.isinf(sides)] = 0.0
        if self.formulation.epigraph:
            # The scenarios' multipliers must sum to 1 exactly for the free variable to drop out.
            on_free = (self.matrix[:, [-1]].toarray() != 0).ravel()
            duals[on_free] /= -duals[on_free].sum()
        reduced = self.formulation.objective - duals @ self.matrix
        return reduced, self._bound(duals, reduced)

    def proves_infeasibility(self) -> bool:
        """Whether HiGHS's dual ray shows it for the true rows. HiGHS drops tiny terms."""
        size = self.formulation.size
        in_cost_rows = abs(self.matrix[:, size:]).sum(axis=1) > 0
        *_, found = self.highs.getDualRay()  # type: ignore[attr-defined]
        ray = np.where(in_cost_rows, 0.0, found)
        # HiGHS gives no ray for a row that is impossible on its own.
        positive = self.matrix.maximum(0).sum(axis=1)
        too_low = (self.row_lower > positive + 0.5) & ~in_cost_rows
        too_high = (self.row_upper < self.matrix.sum(axis=1) - positive - 0.5) & ~in_cost_rows
        ray[np.isinf(np.where(ray > 0, self.row_lower, self.row_upper))] = 0.0
        return bool(too_low.any() or too_high.any() or self._bound(ray, -ray @ self.matrix) > 0)

    def _bound(self, duals: Floats, reduced: Floats) -> float:
        """Less what the rounding that `Row.holds` allows could gain."""
        size, used = self.formulation.size, duals != 0
        sides = np.where(duals > 0, self.row_lower, self.row_upper)[used]
        terms = np.abs(duals[used]) @ (abs(self.matrix[used]).sum(axis=1) + np.abs(sides))
        return float(duals[used] @ sides + np.minimum(reduced[:size], 0).sum() - ROUNDING * terms)


# --------------------------------------------------------------------------------------------------
# `lp-degree` and `lp-subtour`: the value of the LP relaxation.
#
# Scenario rows, cuts and columns are generated as they are needed.


_NEGLIGIBLE = SOLVER_TOLERANCE / 100
_VIOLATED = SOLVER_TOLERANCE / 10
"""Above HiGHS's own tolerance, so that no row of the set is added twice."""
_ROWS_AT_ONCE = 15
_COLUMNS_AT_ONCE = 200
_FIRST_COLUMNS_PER_ROW = 6
_RELATIVE_ACCURACY = 1e-9
"""What the simplex method attains beside prohibitive costs, as a share of the value."""


@dataclass(frozen=True)
class LPBound:
    separates: bool
    """Whether the LP has every row that the problem can separate, or its listed rows alone."""

    def refusal(
        self, instance: Instance, options: Mapping[str, Any], wanted: Feature
    ) -> str | None:
        if instance.problem.has_amounts:
            remedy = "use highs or scip with root_only"
            return f"{instance.name}: the LP bounds need 0/1 variables; {remedy}"
        return cone_refusal(instance, "use sd, or scip with root_only")

    def prepare(
        self, instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
    ) -> None:
        prepare_milp(instance, False, announce)

    def solve(self, instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
        monitor = CheckingMonitor(instance, limits)
        return monitor.run(lambda: _Generation(monitor, self.separates).run())


lp_degree, lp_subtour = LPBound(separates=False), LPBound(separates=True)


class _Generation:
    def __init__(self, monitor: CheckingMonitor, separate: bool) -> None:
        problem, uncertainty = monitor.instance.problem, monitor.instance.uncertainty
        self.monitor = monitor
        self.separate = monitor.instance.separate if separate else lambda _: []
        unit = uncertainty.tolerance / SOLVER_TOLERANCE
        frame = Frame(unit, problem.cardinality, np.ones(problem.size, dtype=bool))
        self.formulation = formulation = uncertainty.reformulate(frame)
        self.waiting = np.full(len(formulation.row_upper), formulation.epigraph)
        self.waiting[:1] = False
        rows = list(map(_scaled, monitor.instance.constraints()))
        self.lp = LazyLP(formulation)
        self.lp.add_rows([*rows, *map(formulation.row, np.flatnonzero(~self.waiting).tolist())])
        self.lp.add_columns(_first_columns(formulation, rows, uncertainty.center))

    def run(self) -> Status:
        monitor, lp = self.monitor, self.lp
        while not monitor.must_stop:
            status = lp.run(monitor.remaining)
            monitor.result.iterations = lp.iterations
            if status == HighsModelStatus.kOptimal:
                if not self._extend():
                    return "optimal"
            elif status == HighsModelStatus.kTimeLimit:
                break
            elif len(absent := lp.absent):
                cheapest = np.argsort(monitor.instance.uncertainty.center[absent])
                lp.add_columns(absent[cheapest[: len(lp.columns)]])
            elif status == HighsModelStatus.kInfeasible and lp.proves_infeasibility():
                monitor.raise_bound(np.inf)
                return "infeasible"
            else:
                raise self._untrusted(f"ended with the status {status.name[1:]}")
        return "interrupted" if monitor.interrupted else "time_limit"

    def _extend(self) -> bool:
        """Add what the current solution shows to be missing, and say if there was any."""
        lp, formulation = self.lp, self.formulation
        point = lp.point()
        x = point[: formulation.size]
        reduced, bound = lp.price()
        self.monitor.raise_bound(formulation.units.cost(bound))
        rows = [*self._violated_scenarios(point), *self.separate(x)]
        if not rows and formulation.separate:
            rows = formulation.separate(point, self.monitor.deadline)
            rows = [row for row in rows if row.violation(point) > _VIOLATED]
        absent = lp.absent
        columns = absent[_most_negative(reduced[absent], _COLUMNS_AT_ONCE)]
        if rows:
            lp.add_rows(rows)
        if len(columns):
            lp.add_columns(columns)
        if rows or len(columns):
            return True
        self._confirm(x)
        return False

    def _violated_scenarios(self, point: Floats) -> list[Row]:
        if not self.waiting.any():
            return []
        slack = self.formulation.row_upper - self.formulation.matrix @ point
        violated = _most_negative(slack * self.waiting, _ROWS_AT_ONCE)
        self.waiting[violated] = False
        return [self.formulation.row(index) for index in violated]

    def _confirm(self, x: Floats) -> None:
        """The bound is the relaxation's value only if the point's worst case meets it."""
        value = self.monitor.instance.uncertainty.worst_case(x.clip(0, 1))
        bound = self.monitor.result.bound
        if abs(value - bound) > self.monitor.tolerance + _RELATIVE_ACCURACY * abs(value):
            raise self._untrusted(f"left a gap between {bound!r} and {value!r}")

    def _untrusted(self, what: str) -> OracleError:
        return OracleError(
            f"{self.monitor.instance.name}: HiGHS {what}. The numbers may span more orders of "
            "magnitude than it can resolve; use sd."
        )


def _scaled(row: Row) -> Row:
    """By a power of two to coefficients near 1, since HiGHS's tolerances are absolute."""
    factor = 2.0 ** (1 - math.frexp(np.abs(row.coefficients).max(initial=0))[1])
    coefficients = factor * row.coefficients
    reach = float(np.abs(coefficients).sum()) + 1
    lower, upper = min(factor * row.lower, reach), max(factor * row.upper, -reach)
    return Row(row.indices, coefficients, lower, upper)


def _most_negative(values: Floats, count: int) -> NDArray[np.intp]:
    negative = np.flatnonzero(values < -_NEGLIGIBLE)
    return negative[np.argsort(values[negative], kind="stable")[:count]]


def _first_columns(formulation: Formulation, rows: list[Row], cost: Floats) -> NDArray[np.intp]:
    """The continuous variables, and the cheapest few of each of the problem's rows."""
    cheapest = [row.indices[np.argsort(cost[row.indices])[:_FIRST_COLUMNS_PER_ROW]] for row in rows]
    continuous = np.arange(formulation.size, len(formulation.objective))
    return np.unique(np.concatenate([continuous, *cheapest]))
