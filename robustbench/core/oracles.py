"""The paper's two oracles, LIN-O and SIM-O, and what else an oracle may offer."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices


@dataclass(slots=True)
class Query:
    """Minimise `cost @ x` over the solutions that obey `fixed`.

    The arrays are reused between calls: copy what you keep, and change nothing.
    """

    cost: Floats
    """Any sign. Entries of fixed variables may be 0 in place of their true cost."""
    fixed: Binary
    threshold: float = -math.inf
    """If finite, the oracle may stop at any solution that costs less, or at a proof that none
    does. If -inf, only a minimiser will do. If +inf, any solution will."""
    deadline: float = math.inf
    """On the clock of `time.monotonic`. Past it, answer with what is known."""


class Answer(NamedTuple):
    """`Answer(None, inf)` says that no solution obeys the fixings."""

    x: Binary | None
    bound: float
    """A proven lower bound on the minimum: `cost @ x` if exact, -inf for a mere heuristic."""


class LinearOracle(Protocol):
    """LIN-O: solves the certain problem."""

    def minimize(self, query: Query) -> Answer: ...


@runtime_checkable
class PricesFixings(Protocol):
    """An optional capability of a LIN-O, which allows reduced-cost fixing."""

    def price(self, query: Query) -> tuple[Floats, Floats]:
        """For each free variable, lower bounds on the minimum with it fixed to 0, and to 1."""


@runtime_checkable
class HasNeighbourhood(Protocol):
    """An optional capability of a LIN-O, which allows local search."""

    def exchanges(self, x: Binary, fixed: Binary) -> Indices:
        """Moves from `x` to other solutions that change free variables only.

        One row `(leaving, entering, leaving, entering)` each; an unused pair is `(-1, -1)`.
        """


@runtime_checkable
class Trims(Protocol):
    """A LIN-O or a MILP model whose answer may be a solution with needless ones beside it.

    That is allowed only where no cost is negative, so that leaving them out costs nothing.
    """

    def trimmed(self, x: Binary) -> Binary:
        """A true solution among the ones of `x`."""


@runtime_checkable
class RoundsCosts(Protocol):
    """A LIN-O that is exact only for rounded costs."""

    inexactness: float
    """How far the last answer's cost was above its bound."""


@runtime_checkable
class Compiles(Protocol):
    """An oracle, problem or set with kernels, which must be ready before any clock starts."""

    def warm_up(self) -> None: ...


class SimplexSolution(NamedTuple):
    """The minimiser of the worst case over the convex hull of some vertices.

    Every bound rests on `(constant, subgradient)` lying in the convex hull of the uncertainty
    set, up to rounding. Inexact weights cost time but never an answer.
    """

    weights: Floats
    """alpha: one for each vertex, non-negative, summing to 1."""
    subgradient: Floats
    """c"""
    constant: float
    """c0"""


class SimplexOracle(Protocol):
    """SIM-O: minimises the worst case over the convex hull of the rows of `vertices`."""

    def minimize(self, vertices: Floats) -> SimplexSolution: ...


@runtime_checkable
class WeighsScenarios(Protocol):
    """A SIM-O whose subgradient is a mixture of scenarios."""

    def scenario_weights(self) -> Floats:
        """Each scenario's weight in the latest subgradient."""


@runtime_checkable
class UncertaintySet(Protocol):
    """The set U of cost vectors."""

    @property
    def kind(self) -> str:
        """Its name in the registry and in files."""

    @property
    def size(self) -> int:
        """The number of variables, n."""

    @property
    def center(self) -> Floats:
        """A typical cost vector, such as the mean scenario."""

    @property
    def scale(self) -> float:
        """The size of the cost differences that matter; see `core.tolerance.cost_scale`."""

    @property
    def tolerance(self) -> float:
        """The absolute gap at which every solver calls a solution optimal."""

    def worst_case(self, x: Floats | Binary) -> float:
        """f(x), exact up to rounding and never too low."""

    def simplex_oracle(self) -> SimplexOracle:
        """A fresh SIM-O for one solve."""


def cheapest_sum(costs: Floats, cardinality: int | None) -> float:
    """The least cost of any 0/1 vector, with `cardinality` ones if that is given."""
    chosen = costs[costs < 0] if cardinality is None else np.sort(costs)[:cardinality]
    return float(chosen.sum())
