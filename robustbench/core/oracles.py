"""What the search asks of a problem, of a set and of side rules."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.text import Note
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING

# --------------------------------------------------------------------------------------------------
# The paper's two oracles, LIN-O and SIM-O, and the set that SIM-O minimises over.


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
    """LIN-O: solves the certain problem.

    A user's class needs no base, so its further abilities are found by their names:

    - `price(query)` gives, for each free variable, lower bounds on the minimum with it fixed to 0
      and to 1. That allows reduced-cost fixing.
    - `exchanges(x, fixed)` gives moves to other solutions that change free variables only, as rows
      `(leaving, entering, leaving, entering)` with `(-1, -1)` for an unused pair. That allows
      local search.
    - `trimmed(x)` gives a true solution among the ones of an answer, which may have needless ones
      beside it. That is allowed only where no cost is negative.
    - `inexactness` is how far the last answer's cost was above its bound, if costs are rounded.
    - `warm_up()` compiles its kernels, which must be ready before any clock starts.
    """

    def minimize(self, query: Query) -> Answer: ...


def trimmed(oracle: LinearOracle, x: Binary) -> Binary:
    return oracle.trimmed(x) if hasattr(oracle, "trimmed") else x


def warm_up(oracle: LinearOracle) -> None:
    if hasattr(oracle, "warm_up"):
        oracle.warm_up()


def compile_oracle(oracle: LinearOracle, announce: Note) -> None:
    from robustbench.core.compiled.jit import announcing

    with announcing(announce):
        warm_up(oracle)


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


class SimplexOracle(ABC):
    """SIM-O: minimises the worst case over the convex hull of the rows of `vertices`."""

    @abstractmethod
    def minimize(self, vertices: Floats) -> SimplexSolution: ...

    def scenario_weights(self) -> Floats | None:
        """Each scenario's weight in the latest subgradient, if that is a mixture of scenarios."""
        return None

    def with_rules(self, rows: "RuleRows") -> "SimplexOracle | None":
        """The master with side rules as rows. None if it takes none, or not so many."""
        return None

    def greatest_worst_case(self, cardinality: int | None) -> float:
        """For a master that takes rules: an upper bound for every 0/1 vector with so many ones."""
        return math.inf


class Mixtures(NamedTuple):
    """The worst case is the dearest mixture of the scenarios `costs @ x + constants`."""

    costs: Floats
    constants: Floats
    greatest_shares: Floats
    """The most that each scenario may weigh. It is empty if any may have all the weight."""

    @property
    def spread(self) -> float:
        """The usual difference between two costs, which a few prohibitive ones do not change."""
        sample = np.unique(self.costs[0, :: 1 + self.costs.shape[1] // 257])
        quartiles = sample[len(sample) * 3 // 4] - sample[len(sample) // 4]
        return float(quartiles or abs(sample[0]) or 1.0)

    def greatest_worst_case(self, cardinality: int | None) -> float:
        """An upper bound for every 0/1 vector with so many ones."""
        return dearest_sum(self.costs.max(axis=0), cardinality) + float(self.constants.max())


class UncertaintySet(ABC):
    """The set U of cost vectors, as the search sees it. `Uncertainty` adds the rest."""

    kind: ClassVar[str]
    """Its name in the registry and in files."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of variables, n."""

    @property
    @abstractmethod
    def center(self) -> Floats:
        """A typical cost vector, such as the mean scenario."""

    @property
    @abstractmethod
    def scale(self) -> float:
        """The size of the cost differences that matter; see `core.tolerance.cost_scale`."""

    @abstractmethod
    def worst_case(self, x: Floats | Binary) -> float:
        """f(x), exact up to rounding and never too low. Its numbers are costs, never profits."""

    @abstractmethod
    def simplex_oracle(self) -> SimplexOracle:
        """A fresh SIM-O for one solve."""

    def reference_oracle(self) -> SimplexOracle | None:
        """A second SIM-O, slower and sturdier, for nodes on which the first has trouble."""
        return None

    @property
    def tolerance(self) -> float:
        """The absolute gap at which every solver calls a solution optimal."""
        return RELATIVE_TOLERANCE * self.scale

    @property
    def integer_step(self) -> float:
        """If not 0, every worst case is a multiple of this."""
        return 0.0

    def value_step(self, cardinality: int | None) -> tuple[float, float]:
        """A step that divides the difference of any two worst cases, or 0; and its rounding."""
        return 0.0, 0.0

    @property
    def first_costs(self) -> Floats:
        """The paper's "arbitrary objective", which gives the root its first vertex."""
        return self.center

    def scenario_rows(self) -> tuple[Floats, Floats] | None:
        """Costs and constants, if the worst case is the largest of `costs @ x + constants`."""
        return None

    def mixtures(self) -> Mixtures | None:
        """If the set is made of finitely many scenarios."""
        rows = self.scenario_rows()
        return Mixtures(*rows, np.zeros(0)) if rows else None

    def cappable_costs(self) -> Floats | None:
        """A row for each cost vector, if the set is one in which a cost may only say "never"."""
        return None

    def capped(self, upper_bound: float) -> "UncertaintySet":
        """With moderate costs, and the same worst case wherever that is at most `upper_bound`."""
        return self

    def perturbed(self, share: float, seed: int) -> "UncertaintySet":
        """The paper's Theorem 3: every number moved at random by up to `share` of the scale."""
        raise InputError(f"a perturbation needs scenarios, not a {self.kind} set")

    def warm_up(self) -> None:  # noqa: B027  Not every set has kernels.
        """Compile the kernels of its master."""


def cheapest_sum(costs: Floats, cardinality: int | None) -> float:
    """The least cost of any 0/1 vector, with `cardinality` ones if that is given."""
    chosen = costs[costs < 0] if cardinality is None else np.sort(costs)[:cardinality]
    return float(chosen.sum())


# --------------------------------------------------------------------------------------------------
# Side rules as dense rows of a master; core/rules.py explains why their multiples may be added.
#
# A rule, made steep and added to a scenario, is one more scenario: it never exceeds the worst case
# of a solution that obeys the rule, and `prove` may mix it in like any other. A weight on it is a
# weight on that scenario and a multiplier of the rule. Unlike a hard row, it leaves every master
# feasible.


STEEPNESS = 300.0
"""Breaking a rule by a typical amount costs this many times the scale of the costs. From 100 on,
steeper rows give no smaller trees, and at 10,000 they upset the simplex."""
GREATEST_MULTIPLIER = 1e5
"""The simplex needs a finite box. A multiplier gets here only where the rule cannot hold."""
GREATEST_IN_A_PROOF = 100.0
"""A proof's weights share their bits, so a greater multiplier leaves too few for the scenarios."""


class RuleRows(NamedTuple):
    """`matrix @ x <= sides` in the units of the costs, with room for the rounding of a bound."""

    matrix: Floats
    sides: Floats
    factors: Floats
    """Row k is no stronger than rule k times its factor."""
    greatest_multiplier: float = GREATEST_MULTIPLIER
    """For a master that gives each row a multiplier of its own, and does not make it a scenario."""

    def after_scenarios(self, costs: Floats, constants: Floats) -> tuple[Floats, Floats]:
        """These scenarios, and then for each rule the first one plus `STEEPNESS` times its row."""
        first, constant = (each - ROUNDING * np.abs(each) for each in (costs[0], constants[0]))
        return (
            np.vstack([costs, first + STEEPNESS * self.matrix]),
            np.append(constants, constant - STEEPNESS * self.sides),
        )


def dearest_sum(costs: Floats, cardinality: int | None) -> float:
    return -cheapest_sum(-costs, cardinality)


# --------------------------------------------------------------------------------------------------
# The last solutions that an oracle returned.


_ENTRIES = 16_384
"""Small enough that going through the memory takes microseconds."""
_SIGN_OF_FIXING = np.array([1.0, -1.0, 0.0])


class SolutionMemory:
    """A bounded store, in which a new solution replaces the oldest."""

    def __init__(self, size: int) -> None:
        self.solutions = np.zeros((min(256, max(16, _ENTRIES // size)), size))
        self.penalties = np.full(len(self.solutions), np.inf)
        self.added = 0
        # `signs @ x + ones` is the number of fixings that x violates.
        self.signs, self.ones = np.zeros(size), 0

    def restrict(self, fixed: Binary) -> None:
        """From now on consider only the solutions that obey `fixed`."""
        self.signs = _SIGN_OF_FIXING.take(fixed)
        self.ones = int(np.count_nonzero(fixed == 1))
        self.penalties = np.where(self.solutions.dot(self.signs) == -self.ones, 0.0, np.inf)
        self.penalties[self.added :] = np.inf

    def obeys(self, x: Floats) -> bool:
        return self.signs.dot(x) + self.ones == 0

    def add(self, x: Floats) -> None:
        """`x` must obey the current restriction."""
        slot = self.added % len(self.solutions)
        self.solutions[slot], self.penalties[slot] = x, 0.0
        self.added += 1

    def cheapest(self, cost: Floats) -> tuple[Floats | None, float]:
        values = self.solutions.dot(cost)
        values += self.penalties
        best = values.argmin()
        value = float(values[best])
        return (None if value == math.inf else self.solutions[best]), value
