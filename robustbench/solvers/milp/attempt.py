"""One call of a MILP solver: the model that it gets, and how far its bounds can be trusted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.instances.instance import Instance
from robustbench.problems.base import Domain, Problem
from robustbench.problems.rows import Row, cuts, integer_rows
from robustbench.solvers.milp.monitor import CheckingMonitor
from robustbench.solvers.milp.options import Options
from robustbench.solvers.milp.program import Program, path_flows
from robustbench.solvers.milp.units import Scaled, in_range
from robustbench.uncertainty.formulation import SOLVER_TOLERANCE, Formulation

_GAP_SHARE = 0.9
"""The rest of the tolerance is left for the error in the solver's own objective value."""


class Ending(NamedTuple):
    """How one run of a solver ended."""

    reason: Literal["solved", "infeasible", "unbounded", "node_limit", "stopped", "memory_limit"]
    """A solver that says `unbounded` need not know whether there is any solution."""
    bound: float = -math.inf
    """In the solver's units."""
    point: Floats | None = None
    """What the solver takes for its best solution, with all of the program's columns."""
    nodes: int = 0
    iterations: int = 0


@dataclass
class Caution:
    """What the failures of earlier attempts ask of the next one."""

    part: Domain
    """Where it is to look, in a problem with amounts."""
    elsewhere: float = math.inf
    """No solution outside that part costs less."""
    careful: bool = False
    checks_all: bool = False
    """If set, not even rows of small integers are left to the solver alone."""
    seen: list[Binary] = field(default_factory=list)
    """0/1 solutions that the solver has priced too low, and must not return again."""
    paid: float = 0.0
    """The largest cost of a variable that the solver's points have used."""


@dataclass(frozen=True, eq=False)
class Attempt:
    monitor: CheckingMonitor
    options: Options
    program: Program
    scaled: Scaled
    checked_rows: list[Row]
    """Those of the problem's true rows that the solver's points may still break."""
    step: float
    """Worst cases differ by multiples of this; 0 if nothing is known."""
    careful: bool
    """Asks for the solver's tightest tolerances."""
    ceiling: float
    """No bound above this may be claimed, since the program leaves some solutions out."""
    node_limit: float
    is_lean: bool = False
    """Asks for plain branching, which solves an easy model several times sooner."""
    is_outdated: Callable[[list[Floats]], bool] = lambda _: False
    """Says from `points` whether the run should give way to one with more rows."""
    cut_off: Callable[[Floats], list[Row]] | None = None
    """For a ranking: it takes note of each integral point, and gives rows that the point breaks."""
    objective_limit: Callable[[], float] = lambda: math.inf
    """For a ranking: the solver may prune at this value, in its units."""
    prices_points: bool = True
    """If not, `points` are only collected, since pricing each would take too long."""
    points: list[Floats] = field(default_factory=list)
    """Those that the solver has offered, of which the last is the best in its eyes."""

    @property
    def instance(self) -> Instance:
        return self.monitor.instance

    @property
    def problem(self) -> Problem:
        return self.instance.problem

    @property
    def formulation(self) -> Formulation:
        return self.scaled.formulation

    @property
    def must_stop(self) -> bool:
        return self.monitor.must_stop or self.is_outdated(self.points)

    @property
    def has_lazy_rows(self) -> bool:
        has_lazy_costs = self.formulation.separate is not None or self.cut_off is not None
        return self.instance.has_lazy_rows or bool(self.checked_rows) or has_lazy_costs

    @property
    def separates_fractions(self) -> bool:
        return self.options.tuned and self.instance.has_lazy_rows

    def violated_rows(self, point: Floats, feasibility: float) -> list[Row]:
        """The lazy rows for a point whose integer variables are whole.

        `feasibility` is the solver's tolerance. It would come back to the same point for ever if
        it got a row of the set that is violated by less.
        """
        if self.cut_off:
            return self.cut_off(point)
        x, rest, _ = np.split(point, [self.problem.size, len(self.formulation.objective)])
        x = np.rint(x)
        rows = cuts(self.checked_rows, x) or self.instance.separate(x)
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
        return self.options.searches and self.instance.has_lazy_rows and not self.formulation.cone

    @property
    def favours_branching(self) -> bool:
        """Whether many rounds of cuts at the root would only go into the dense scenario rows."""
        if not (self.options.searches and self.formulation.epigraph):
            return False
        sizes = (np.abs(row.coefficients).max(initial=0) for row in self.program.problem_rows)
        return all(size <= 1 for size in sizes) and not self.problem.has_amounts

    @property
    def start(self) -> Binary | Floats | None:
        """The incumbent, unless a careful attempt may have to exclude it."""
        return None if self.careful or self.cut_off else self.incumbent

    @property
    def incumbent(self) -> Binary | Floats | None:
        """In the solver's units."""
        x = self.monitor.result.x
        return None if x is None else x / self.scaled.amounts

    def in_users_units(self, point: Floats) -> Floats:
        return point[: self.problem.size] * self.scaled.amounts

    @property
    def gap(self) -> float:
        """The absolute gap at which the solver may stop, in its units."""
        unit = self.formulation.units.unit
        return max(_GAP_SHARE * SOLVER_TOLERANCE, self.step / unit - 2 * SOLVER_TOLERANCE)

    def offer(self, point: Floats) -> None:
        self.points.append(point)
        if self.prices_points:
            self.monitor.offer(self.in_users_units(point))

    def report(self, solver_bound: float) -> float:
        """Pass a bound on to the monitor. The result is what it proves for this program alone."""
        bound = self.formulation.units.cost(solver_bound) - self.scaled.doubt
        objective = self.monitor.result.objective
        if objective - self.step + self.monitor.tolerance < bound < objective:
            bound = objective
        self.monitor.raise_bound(min(bound, self.ceiling))
        return bound

    def take(self, ending: Ending) -> float:
        """Pass all that a run has found on to the monitor. The result is as for `report`."""
        if self.monitor.failure is not None:
            raise self.monitor.failure
        self.monitor.result.tree_nodes += ending.nodes
        self.monitor.result.iterations += ending.iterations
        if ending.point is not None:
            self.offer(ending.point)
        ends = {"infeasible": math.inf, "unbounded": -math.inf}
        return self.report(ends.get(ending.reason, ending.bound))


Backend = Callable[[Attempt], Ending]


def plan_attempt(monitor: CheckingMonitor, options: Options, caution: Caution) -> Attempt:
    """The finest model that a solver can be trusted with."""
    problem, uncertainty = monitor.instance.problem, monitor.instance.uncertainty
    is_binary = problem.domain.is_binary
    listed = problem_rows(monitor.instance, options) if problem.has_amounts else []
    has_amounts = [row.coefficients[~is_binary[row.indices]].any() for row in listed]
    scaled = in_range(monitor, list(compress(listed, has_amounts)), caution.part, caution.paid)
    in_units = iter(scaled.rows)
    formulation = scaled.formulation
    flow_rows, flows = path_flows(problem, len(formulation.objective))
    rows, checked = [*map(anything_but, caution.seen), *flow_rows], []
    # Two half flows can satisfy a rule with an edge that is on no path, so rules need both forms.
    own_rows = (
        problem_rows(monitor.instance, options) if not flows or monitor.instance.rules else []
    )
    for row in own_rows:
        if monitor.must_stop:
            break
        if row.coefficients[~is_binary[row.indices]].any():
            rows.append(next(in_units))
            continue
        parts, admit_more = integer_rows(row)
        rows += parts
        if admit_more or caution.checks_all:
            checked.append(row)
    is_exact = scaled.domain.integer.all() and not (formulation.units.hidden or scaled.doubt)
    return Attempt(
        monitor,
        options,
        Program.of(formulation, scaled.domain, rows, flows),
        scaled,
        checked,
        step=uncertainty.integer_step if is_exact else 0.0,
        careful=caution.careful or scaled.is_wide,
        ceiling=caution.elsewhere,
        node_limit=1 if options.root_only else math.inf,
    )


def problem_rows(instance: Instance, options: Options) -> list[Row]:
    return instance.constraints(essential=not options.tuned)


def _size(row: Row) -> float:
    """What SCIP's tolerance is relative to."""
    return max(1.0, min(abs(row.lower), abs(row.upper)))


def anything_but(x: Binary) -> Row:
    return Row(np.arange(len(x), dtype=np.int32), 2.0 * x - 1, -math.inf, float(x.sum()) - 1)
