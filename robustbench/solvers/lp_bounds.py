"""`lp-degree` and `lp-subtour`: the value of the LP relaxation.

Scenario rows, cuts and columns are generated as they are needed.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats
from robustbench.core.errors import OracleError
from robustbench.core.highs import HighsModelStatus
from robustbench.core.result import Limits, Result, Status
from robustbench.instances.instance import Instance
from robustbench.problems.rows import Row
from robustbench.solvers.milp.lazy_lp import LazyLP
from robustbench.solvers.milp.monitor import CheckingMonitor
from robustbench.solvers.milp.options import cone_refusal, prepare_milp
from robustbench.solvers.registry import Feature
from robustbench.uncertainty.milp.formulation import SOLVER_TOLERANCE, Formulation
from robustbench.uncertainty.milp.scaling import Frame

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
