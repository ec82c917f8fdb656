"""One call of a MILP solver: the model that it gets, and how far its bounds can be trusted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.problems.base import HasExactLP, HasImpliedRows, HasRows, Problem
from robustbench.problems.integer_rows import cuts, integer_rows
from robustbench.problems.rows import Row
from robustbench.solvers.milp.monitor import Monitor
from robustbench.solvers.milp.options import Options
from robustbench.uncertainty.milp.formulation import (
    LARGEST_COEFFICIENT,
    SOLVER_TOLERANCE,
    Formulation,
)
from robustbench.uncertainty.milp.scaling import Frame

_GAP_SHARE = 0.9
"""The rest of the tolerance is left for the error in the solver's own objective value."""
_MOST_DOUBT = 100
"""Costs scaled down to the size of the solver's tolerances put its bound off by a few of those."""


@dataclass(frozen=True, eq=False)
class Attempt:
    monitor: Monitor
    options: Options
    formulation: Formulation
    rows: list[Row]
    """The problem's own rows, as `integer_rows` gives them."""
    checked_rows: list[Row]
    """Those of the problem's true rows that the solver's points may still break."""
    flows: int
    """How many continuous columns `rows` have beyond those of the formulation."""
    allowed: NDArray[np.bool_]
    doubt: float
    """What comes off each bound, if the costs had to be scaled down past the tolerance."""
    step: float
    """Worst cases differ by multiples of this; 0 if nothing is known."""
    careful: bool
    """Asks for the solver's tightest tolerances."""

    @property
    def problem(self) -> Problem:
        return self.monitor.instance.problem

    @property
    def has_lazy_rows(self) -> bool:
        has_lazy_costs = self.formulation.separate is not None
        return self.problem.has_lazy_rows or bool(self.checked_rows) or has_lazy_costs

    @property
    def separates_fractions(self) -> bool:
        return self.options.tuned and self.problem.has_lazy_rows

    def violated_rows(self, point: Floats, feasibility: float) -> list[Row]:
        """The lazy rows for a point whose 0/1 part is integral.

        `feasibility` is the solver's tolerance. It would come back to the same point for ever if
        it got a row of the set that is violated by less.
        """
        x, rest, _ = np.split(point, [self.formulation.binaries, len(self.formulation.objective)])
        x = np.rint(x)
        rows = cuts(self.checked_rows, x) or self.problem.separate(x)
        if rows or self.formulation.separate is None:
            return rows
        if self.monitor.interrupted:  # The set's oracle would not know, and may take long.
            raise KeyboardInterrupt
        rows = self.formulation.separate(np.r_[x, rest], self.monitor.deadline)
        self.monitor.offer(x)
        return [row for row in rows if row.violation(point) > 2 * feasibility * _size(row)]

    @property
    def favours_nodes(self) -> bool:
        """Whether to trade the solver's general cuts and dear heuristics for quicker nodes.

        Dense scenario rows give weak, dense cuts, and heuristics that cannot see the lazy rows
        mostly find points with subtours.
        """
        return self.options.searches and self.problem.has_lazy_rows and not self.formulation.cone

    @property
    def favours_branching(self) -> bool:
        """Whether many rounds of cuts at the root would only go into the dense scenario rows."""
        is_plain = all(np.abs(row.coefficients).max(initial=0) <= 1 for row in self.rows)
        return self.options.searches and self.formulation.epigraph and is_plain

    @property
    def start(self) -> Binary | None:
        """The incumbent, unless a careful attempt may have to exclude it."""
        return None if self.careful else self.monitor.result.x

    @property
    def gap(self) -> float:
        """The absolute gap at which the solver may stop, in its units."""
        unit = self.formulation.units.unit
        return max(_GAP_SHARE * SOLVER_TOLERANCE, self.step / unit - 2 * SOLVER_TOLERANCE)

    def report(self, solver_bound: float) -> None:
        bound = self.formulation.units.cost(solver_bound) - self.doubt
        objective = self.monitor.result.objective
        if objective - self.step + self.monitor.tolerance < bound < objective:
            bound = objective
        self.monitor.raise_bound(bound)


class Ending(NamedTuple):
    """How one run of a solver ended."""

    reason: Literal["solved", "infeasible", "root", "stopped", "memory_limit"]
    bound: float = -math.inf
    """In the solver's units."""
    point: Floats | None = None
    """The 0/1 part of what the solver takes for its best solution."""
    nodes: int = 0
    iterations: int = 0


Backend = Callable[[Attempt], Ending]


def plan_attempt(
    monitor: Monitor, options: Options, seen: list[Binary], careful: bool, checks_all: bool
) -> Attempt:
    """The finest model that a solver can be trusted with, less the solutions in `seen`.

    With `checks_all`, not even rows of small integers are left to the solver alone.
    """
    problem, uncertainty = monitor.instance.problem, monitor.instance.uncertainty
    unit = uncertainty.tolerance / SOLVER_TOLERANCE
    frame = Frame(unit, problem.cardinality, np.ones(problem.size, dtype=bool))
    formulation = uncertainty.reformulate(frame)
    doubt = 0.0
    if formulation.largest > LARGEST_COEFFICIENT:
        careful = True
        frame = replace(frame, allowed=_allowed(monitor), prohibitive=LARGEST_COEFFICIENT * unit)
        formulation = uncertainty.reformulate(frame)
    if (excess := formulation.largest / LARGEST_COEFFICIENT) > 1:
        frame = replace(frame, unit=unit * excess, prohibitive=math.inf)
        # Twice, as without compression the largest coefficient may be larger still.
        formulation = uncertainty.reformulate(frame)
        frame = replace(frame, unit=frame.unit * max(1, formulation.largest / LARGEST_COEFFICIENT))
        formulation = uncertainty.reformulate(frame)
        doubt = frame.unit * SOLVER_TOLERANCE * min(excess, _MOST_DOUBT)
    step = 0.0 if formulation.units.hidden or doubt else uncertainty.integer_step
    rows, checked = list(map(_anything_but, seen)), []
    flow_rows, flows = _flow_model(problem.plain, len(formulation.objective))
    rows += flow_rows
    # Two half flows can satisfy a rule with an edge that is on no path, so rules need both forms.
    for row in [] if flows and not problem.rules else problem_rows(problem, options):
        if monitor.must_stop:
            break
        parts, admit_more = integer_rows(row)
        rows += parts
        if admit_more or checks_all:
            checked.append(row)
    return Attempt(
        monitor, options, formulation, rows, checked, flows, frame.allowed, doubt, step, careful
    )


def _allowed(monitor: Monitor) -> NDArray[np.bool_]:
    """The variables that are not too dear for any solution as good as the incumbent."""
    problem, uncertainty = monitor.instance.problem, monitor.instance.uncertainty
    if monitor.result.x is None:
        return np.ones(problem.size, dtype=bool)
    budget = monitor.result.objective + monitor.tolerance
    return uncertainty.affordable(problem.cardinality, budget) | (monitor.result.x == 1)


def problem_rows(problem: Problem, options: Options) -> list[Row]:
    if isinstance(problem, HasImpliedRows) and not options.tuned:
        return problem.essential_constraints()
    assert isinstance(problem, HasRows)
    return problem.constraints()


def _flow_model(problem: Problem, first: int) -> tuple[list[Row], int]:
    """Rows with further columns, numbered from `first`, and how many there are. Mostly none.

    An undirected path needs a column for each direction of an edge, or its LP bound is near 0.
    """
    if not isinstance(problem, HasExactLP):
        return [], 0
    rows, owners = problem.exact_lp()
    if len(owners) <= problem.size:
        return [], 0
    rows = [row._replace(indices=row.indices + first) for row in rows]
    ends = np.cumsum(np.bincount(owners, minlength=problem.size))
    for variable, own in enumerate(np.split(first + np.argsort(owners), ends[:-1])):
        rows.append(Row(np.append(own, variable), np.append(np.ones(len(own)), -1.0), 0.0, 0.0))
    return rows, len(owners)


def _size(row: Row) -> float:
    """What SCIP's tolerance is relative to."""
    return max(1.0, min(abs(row.lower), abs(row.upper)))


def _anything_but(x: Binary) -> Row:
    return Row(np.arange(len(x), dtype=np.int32), 2.0 * x - 1, -math.inf, float(x.sum()) - 1)
