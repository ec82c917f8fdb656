"""What a problem is: the values of its variables, and what it offers to solvers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.errors import InputError
from robustbench.core.kinds import Kind
from robustbench.core.oracles import LinearOracle
from robustbench.core.table import Table, Variables
from robustbench.core.text import Note
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules

# --------------------------------------------------------------------------------------------------
# The values that variables may take.


NO_LIMIT = 1e20
"""Programs write this, or more, for a bound or side that does not exist."""


class Domain(NamedTuple):
    """The bounds of each variable, which may be infinite, and whether it must be whole."""

    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]

    @classmethod
    def binary(cls, allowed: NDArray[np.bool_]) -> "Domain":
        """0/1 variables, of which those that are not `allowed` are fixed to 0."""
        return cls(np.zeros(len(allowed)), allowed.astype(np.float64), np.ones_like(allowed))

    @property
    def is_binary(self) -> NDArray[np.bool_]:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    def with_continuous(self, lower: Floats) -> "Domain":
        """With further variables, which have these lower bounds and no upper ones."""
        upper = np.append(self.upper, np.full(len(lower), np.inf))
        integer = np.append(self.integer, np.zeros(len(lower), dtype=bool))
        return Domain(np.append(self.lower, lower), upper, integer)

    def within(self, variable: int, lower: float, upper: float) -> "Domain":
        narrower = self._replace(lower=self.lower.copy(), upper=self.upper.copy())
        narrower.lower[variable], narrower.upper[variable] = lower, upper
        return narrower

    def split_at(self, variable: int, value: float) -> list["Domain"]:
        """The parts in which an integer variable is below `value`, above it, and equal to it."""
        spans = (self.lower[variable], value - 1), (value + 1, self.upper[variable]), (value, value)
        return [self.within(variable, low, high) for low, high in spans if low <= high]


# --------------------------------------------------------------------------------------------------
# What a problem is. A new one needs only its size, an oracle and a test of a solution.


class Problem(Kind, ABC):
    """A set X of 0/1 vectors."""

    noun: ClassVar[Literal["variables", "items", "edges", "pairs"]] = "variables"
    """What its variables are. An edge has two nodes as its labels, and a pair one of each side."""
    own_columns: ClassVar[tuple[str, ...]] = ()
    """The columns of a table that belong to the problem, and are no costs."""
    has_lazy_rows: ClassVar[bool] = False
    """Whether a MILP needs the rows of `separate` beside those of `constraints`."""
    has_milp_oracle: ClassVar[bool] = False
    """Whether each call of its oracle solves a MILP."""
    least_generated_cost: ClassVar[int] = 1
    """Generated costs lie between this and 99 more."""

    size: int
    """The number of variables, n."""
    cardinality: int | None = None
    """The number of ones in a solution, if all solutions have the same."""
    nonnegative: bool = False
    """Whether its oracle needs costs of at least 0."""
    takes_fixings: bool = True
    """Whether its solver can be told to choose a variable, other than through the costs."""

    has_amounts: ClassVar[bool] = False
    """Whether it has integer or continuous variables. It then has no oracle."""
    has_route: ClassVar[bool] = False
    """Whether its solutions are travelled, so that none contains another."""
    admits_cycles: ClassVar[bool] = False
    """Whether its oracle and its rows leave it to the costs to keep cycles out, as a path's do."""
    is_free_choice: ClassVar[bool] = False
    """Whether any `cardinality` of its variables are a solution."""
    is_black_box: ClassVar[bool] = False
    """Whether only the user's own solver can tell a solution."""
    is_heuristic: bool = False
    """Whether the user has said that this solver may miss the cheapest solution."""

    @abstractmethod
    def oracle(self) -> LinearOracle:
        """A fresh LIN-O for one solve."""

    @abstractmethod
    def is_feasible(self, x: Binary) -> bool: ...

    def broken_rules(self, rules: Rules, x: Binary) -> list[str]:
        """The names of the side rules that `x` does not obey."""
        return rules.broken(x)

    def concorde_oracle(self) -> LinearOracle:
        raise InputError(f"Concorde solves tours, not {self.kind}")

    @cached_property
    def domain(self) -> Domain:
        return Domain.binary(np.ones(self.size, dtype=bool))

    def require_binary(self, what: str, remedy: str) -> None:
        """Refuse something that works on 0/1 variables only, if there are others."""
        if reason := self.why_not_binary():
            raise InputError(f"{what} needs 0/1 variables, but {reason}; {remedy}")

    def why_not_binary(self) -> str | None:
        return None

    # For the MILP and LP solvers.

    @property
    def has_rows(self) -> bool:
        return self.defines("constraints")

    def constraints(self) -> list[Row]:
        """The rows that a MILP starts with."""
        raise NotImplementedError

    def essential_constraints(self) -> list[Row]:
        """Without the rows that only speed a MILP up, which the paper's own setting leaves out."""
        return self.constraints()

    def separate(self, x: Floats) -> list[Row]:
        """Rows beyond `constraints` that `x` violates; empty only if there are none."""
        return []

    def exact_lp(self) -> tuple[list[Row], Indices] | None:
        """If a moderate LP over [0, 1] solves it: the rows, and each column's variable."""
        return None

    def first_solution(self, cost: Floats, deadline: float) -> Binary | None:
        """A cheap solution, found quickly, if a MILP solver's heuristics cannot see all rows."""
        return None

    def compile_for_milp(self, with_first_solution: bool) -> None:
        """Compile `separate`, and perhaps `first_solution`."""

    def trimmed(self, x: Binary) -> Binary:
        """A true solution among the ones of a point that obeys the rows."""
        return x

    def with_rows(self, rows: Sequence[Row]) -> "Problem | None":
        """For a problem that is nothing but rows: the same with more of them."""
        return None

    # For the user.

    def variables(self) -> Variables | None:
        """None if the problem itself has no names for them."""
        return None

    def summary(self) -> str:
        return f"{self.kind} on {self.size} {self.noun}"

    def route(self, x: Binary) -> list[int]:
        """The variables that are not 0 in a solution; edges in the order of travel."""
        return np.flatnonzero(x).tolist()

    def stops(self, x: Binary) -> list[str] | None:
        """The nodes in the order of travel, if any. A round trip ends where it starts."""
        return None

    def degree_rules(self, most: int) -> list[tuple[str, Row]]:
        """If it takes `max_degree`: the label and row of each node that could have more edges."""
        raise NotImplementedError

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> "Problem":
        """Variable k is the table's row k. A kind that `solve` is to read overrides this."""
        raise NotImplementedError

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> "Problem":
        """A kind with a random family overrides this and the next."""
        raise NotImplementedError

    @classmethod
    def generated_variables(cls, size: int) -> int:
        """How many variables `generate` would give, so that limits are checked beforehand."""
        raise NotImplementedError
