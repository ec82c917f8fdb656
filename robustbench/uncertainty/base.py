"""What every uncertainty set offers beyond the search's needs, and the capabilities of some."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.core.kinds import Kind, Parameter
from robustbench.core.oracles import SimplexOracle
from robustbench.core.table import Table
from robustbench.core.tolerance import EXACT_SUMS, RELATIVE_TOLERANCE, ROUNDING
from robustbench.problems.base import Problem
from robustbench.uncertainty.milp.formulation import Formulation
from robustbench.uncertainty.milp.scaling import Frame, affordable

_COARSEST_REGRET = 1e-3
UNRESOLVED_REGRET = (
    "no regret can be vouched for: even the best solution {} costs {:g}, and beside that the "
    "other costs are lost in rounding; lower the largest costs"
)


class Uncertainty(Kind, ABC):
    """A set U of cost vectors. `UncertaintySet` of core/oracles.py explains the search's part."""

    telltale_columns: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Names of a table's columns that suggest this kind, and are not taken for scenarios."""
    shape: ClassVar[Parameter]
    """The one number that `generate` takes beside the size. It becomes an option."""
    default_shape: ClassVar[float]
    is_polyhedral: ClassVar[bool] = True
    """Whether `reformulate` gives a linear model."""

    criterion: ClassVar[str] = "cost"
    """What its worst case is called, if the set stands for another criterion."""
    tail: float | None = None
    """The share of the probability that its worst case is the mean of, if it is such a mean."""

    variables: tuple[Hashable, ...] | None = None
    """The labels that pandas arguments gave to the variables."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @cached_property
    def center(self) -> Floats:
        return self.worst_costs(np.ones(self.size))

    @property
    @abstractmethod
    def scale(self) -> float: ...

    @property
    def integer_step(self) -> float:
        """If not 0, every worst case is a multiple of this."""
        return 0.0

    @property
    def tolerance(self) -> float:
        return RELATIVE_TOLERANCE * self.scale

    @abstractmethod
    def worst_case(self, x: Floats | Binary) -> float:
        """The most that `x` can cost. The set's numbers are costs here, never profits."""

    @abstractmethod
    def worst_costs(self, x: Floats | Binary) -> Floats:
        """The cost vector of the set at which `x` costs most."""

    @abstractmethod
    def least_costs(self) -> Floats:
        """For each variable, the least that choosing it can add to a worst case."""

    @abstractmethod
    def simplex_oracle(self) -> SimplexOracle: ...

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


@runtime_checkable
class Describable(Protocol):
    """A set that users give themselves. Any other is derived from one of these by a criterion."""

    @classmethod
    def from_table(cls, table: Table, **parameters: Any) -> Uncertainty:
        """Its errors name their files, as those of `Table.error` do."""

    def reordered(self, order: np.ndarray) -> Uncertainty:
        """The set in which variable k is this one's `order[k]`."""

    def extended(self, costs: Floats) -> Uncertainty:
        """With further variables after the others, whose costs are certain."""

    def negated(self) -> Uncertainty:
        """The costs that this set stands for if its numbers are profits."""


@runtime_checkable
class Movable(Protocol):
    """A set whose large numbers can be exchanged for smaller ones; see api/compression.py."""

    def anchors(self) -> tuple[Floats, float]:
        """Rows of costs, and the most by which a worst case can differ from a sum in one of them.

        The rows may have a last column of constants, which every solution pays.
        """

    def moved(self, anchors: Floats) -> Uncertainty | None:
        """The set of the same shape with these anchors, or None if rounding would change it."""


@runtime_checkable
class HasScenarios(Protocol):
    """A set that is made of finitely many cost vectors."""

    def names(self) -> list[str]: ...

    def values(self, x: Floats | Binary) -> Floats:
        """The cost of `x` under each."""


@runtime_checkable
class HasRegret(Protocol):
    def regret(self, problem: Problem, deadline: float) -> Uncertainty:
        """The set whose worst case is this one's greatest regret.

        Raises TimeoutError if `deadline`, on the clock of `time.monotonic`, passes first.
        """


@runtime_checkable
class PricedByOracle(Protocol):
    """A set whose worst case takes an oracle call, which may be too long for a time limit."""

    def worst_case_by(self, x: Floats | Binary, deadline: float) -> tuple[float, bool]:
        """The worst case and True; or, once `deadline` has passed, a higher value and False."""


@runtime_checkable
class DependsOnProblem(Protocol):
    """A set whose worst case needs the problem's oracle. An `Instance` binds it."""

    def bound_to(self, problem: Problem) -> Uncertainty: ...
