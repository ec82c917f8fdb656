"""What an uncertainty set offers to solvers."""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.core.kinds import Kind, Parameter
from robustbench.core.oracles import LinearOracle, UncertaintySet
from robustbench.core.table import Table
from robustbench.core.tolerance import EXACT_SUMS, ROUNDING
from robustbench.problems.base import Problem
from robustbench.problems.rules import Rules
from robustbench.uncertainty.formulation import Formulation, Frame, affordable

if TYPE_CHECKING:
    from robustbench.uncertainty.scenarios import Scenarios


# --------------------------------------------------------------------------------------------------
# Sets whose worst case is the least, over one threshold t, of a function that is linear in x.
#
# For each solution that function is convex and piecewise linear in t. Its last piece in a range
# from `low` to `high` is a line that is nowhere above it, and meets it at `high`. If the range
# holds the last optimal threshold, the line of the optimal solution rises. So the least value of
# all solutions' lines at `low`, which is a certain problem, bounds the optimum.


Fixings = tuple[tuple[int, int], ...]
"""Variables with their values."""


class Range(NamedTuple):
    """The thresholds from `low` up to `high`, for the solutions that obey `fixings`."""

    bound: float
    low: float
    high: float = math.inf
    fixings: Fixings = ()


class Probe(NamedTuple):
    """A range's bound, and what is known of the solution that gave it."""

    bound: float
    worst_case: float = math.inf
    """Infinite without a solution."""
    middle: float = math.nan
    """The median of the thresholds inside the range at which its function bends; NaN if none."""


class RangeOracle(Protocol):
    @property
    def whole(self) -> Range:
        """All thresholds, with a finite bound."""

    def warm_up(self) -> None: ...

    def probe(self, span: Range, deadline: float) -> Probe: ...

    def solution(self) -> Binary:
        """That of the last probe."""


# --------------------------------------------------------------------------------------------------
# What an uncertainty set offers beyond the search's needs.


_COARSEST_REGRET = 1e-3
UNRESOLVED_REGRET = (
    "no regret can be vouched for: even the best solution {} costs {:g}, and beside that the "
    "other costs are lost in rounding; lower the largest costs"
)


class Rivals(NamedTuple):
    """The solutions that a regret compares with: those of the problem that obey the rules."""

    problem: Problem
    rules: Rules
    oracle: Callable[[], LinearOracle]
    """Makes a fresh one, so that threads may share this."""


class Uncertainty(Kind, UncertaintySet):
    """A set U of cost vectors. Its base class explains the search's part."""

    telltale_columns: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Names of a table's columns that suggest this kind, and are not taken for scenarios."""
    shape: ClassVar[Parameter]
    """The one number that `generate` takes beside the size. It becomes an option."""
    default_shape: ClassVar[float]
    is_polyhedral: ClassVar[bool] = True
    """Whether `reformulate` gives a linear model."""
    is_black_box: ClassVar[bool] = False
    """Whether only the user's own function knows its worst case. It has no rows and no mean."""

    criterion: ClassVar[str] = "cost"
    """What its worst case is called, if the set stands for another criterion."""
    tail: float | None = None
    """The share of the probability that its worst case is the mean of, if it is such a mean."""

    variables: tuple[Hashable, ...] | None = None
    """The labels that pandas arguments gave to the variables."""

    needs_oracle: ClassVar[bool] = False
    """Whether its worst case takes a call of the problem's oracle, which `bound_to` gives it."""
    oracle_calls = 0
    """How many such calls it has made from Python."""

    @property
    def counts(self) -> dict[str, float]:
        """Of its own work, for a result's `counts`."""
        return {}

    @property
    def scenarios(self) -> "Scenarios | None":
        """The finitely many cost vectors that it is made of, if it is."""
        return None

    @cached_property
    def center(self) -> Floats:
        return self.worst_costs(np.ones(self.size))

    @abstractmethod
    def worst_costs(self, x: Floats | Binary) -> Floats:
        """The cost vector of the set at which `x` costs most."""

    @abstractmethod
    def least_costs(self) -> Floats:
        """For each variable, the least that choosing it can add to a worst case."""

    @abstractmethod
    def reformulate(self, frame: Frame) -> Formulation:
        """The worst case as the minimum of a linear or conic model."""

    def affordable(self, cardinality: int | None, budget: float) -> NDArray[np.bool_]:
        """False for variables that no solution with a worst case of at most `budget` can use."""
        return affordable(self.center[None, :], np.zeros(1), cardinality, budget)

    @classmethod
    @abstractmethod
    def generate(cls, size: int, least: int, shape: float, random: np.random.RandomState) -> Self:
        """A random set for `size` variables, around costs from `least` to `least + 99`.

        The same arguments must give the same bits on every platform; see instances/sampling.py.
        """

    @classmethod
    def generated_numbers(cls, size: int, shape: float) -> float:
        """The entries of the largest array of `generate`, so that limits are checked beforehand."""
        return size * (max(shape, 1) if cls.shape.type is int else 1)

    def resolves_regret(self, magnitude: float) -> bool:
        """Whether the difference of two sums of this size still shows the costs that matter."""
        is_exact = bool(self.integer_step) and magnitude < EXACT_SUMS
        return is_exact or ROUNDING * magnitude <= _COARSEST_REGRET * self.scale

    def resolution(self, magnitude: float) -> float:
        """How near a value must be to a bound to count as proven, if its terms sum to this size."""
        if self.integer_step and magnitude < EXACT_SUMS:
            return 0.99 * self.integer_step
        return self.tolerance + ROUNDING * magnitude

    def summary(self) -> str:
        return f"{self.kind} uncertainty"

    def for_one_solve(self, problem: Problem) -> "Uncertainty":
        """A set that learns during a solve gives a fresh copy of itself."""
        return self

    def bound_to(self, rivals: Rivals) -> "Uncertainty":
        """For a set that `needs_oracle`. An `Instance` calls this."""
        return self

    def worst_case_by(self, x: Floats | Binary, deadline: float) -> tuple[float, bool]:
        """The worst case and True; or, once `deadline` has passed, a higher value and False."""
        return self.worst_case(x), True

    def has_thresholds(self, rules: Rules) -> bool:
        """Whether `range_oracle` serves under these rules."""
        return False

    def range_oracle(self, oracle: LinearOracle, callbacks: Any) -> RangeOracle:
        """A fresh one, for the solve whose `Callbacks` these are."""
        raise NotImplementedError

    def separable_bound(self, near: Floats) -> Callable[[Floats], Floats] | None:
        """A function with a term for each variable, whose sum is the worst case at `near` and no
        less elsewhere, but for a constant. With it, one oracle call improves a prepared plan.
        """
        return None

    def anchors(self) -> tuple[Floats, float] | None:
        """Rows of costs, and the most by which a worst case can differ from a sum in one of them.

        The rows may have a last column of constants, which every solution pays. A set that gives
        them can have its large numbers exchanged for smaller ones; see api/presolve.py.
        """
        return None

    def moved(self, anchors: Floats) -> "Uncertainty | None":
        """The set of the same shape with these anchors, or None if rounding would change it."""
        return None

    # A set that users give themselves overrides the rest. Any other is derived by a criterion.

    @classmethod
    def from_table(cls, table: Table, **parameters: Any) -> "Uncertainty":
        """Its errors name their files, as those of `Table.error` do."""
        raise NotImplementedError

    def reordered(self, order: np.ndarray) -> "Uncertainty":
        """The set in which variable k is this one's `order[k]`."""
        raise NotImplementedError

    def extended(self, costs: Floats) -> "Uncertainty":
        """With further variables after the others, whose costs are certain."""
        raise NotImplementedError

    def negated(self) -> "Uncertainty | None":
        """The costs that this set stands for if its numbers are profits."""
        return None
