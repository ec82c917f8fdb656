"""What every problem offers, and the capabilities that some have."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, Protocol, runtime_checkable

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.kinds import Kind
from robustbench.core.oracles import LinearOracle
from robustbench.core.side_rules import SideRules
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.core.variables import Variables
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules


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

    rules: Rules = Rules(0)
    """The side rules that all its methods obey. Only rules/ruled.py sets them."""
    without_rules: "Problem | None" = None

    @property
    def plain(self) -> "Problem":
        """The problem without its side rules, which has the graph, weights or other data."""
        return self.without_rules or self

    @abstractmethod
    def oracle(self) -> LinearOracle:
        """A fresh LIN-O for one solve."""

    @abstractmethod
    def is_feasible(self, x: Binary) -> bool: ...

    def separate(self, x: Floats) -> list[Row]:
        """Rows beyond `constraints` that `x` violates; empty only if there are none."""
        return []

    def variables(self) -> Variables | None:
        """None if the problem itself has no names for them."""
        return None

    def summary(self) -> str:
        return f"{self.kind} on {self.size} {self.noun}"


@runtime_checkable
class HasRows(Protocol):
    """A problem that the MILP and LP solvers can take."""

    def constraints(self) -> list[Row]:
        """The rows that a MILP starts with."""


@runtime_checkable
class HasExactLP(Protocol):
    """A problem that is solved by an LP of moderate size."""

    def exact_lp(self) -> tuple[list[Row], Indices]:
        """Rows over columns in [0, 1], and the variable whose cost each column has."""


@runtime_checkable
class HasImpliedRows(Protocol):
    """A problem with rows that only speed a MILP up. The paper's own setting leaves them out."""

    def essential_constraints(self) -> list[Row]:
        """`constraints` without those."""


@runtime_checkable
class HasFirstSolution(Protocol):
    """A problem whose rows a MILP solver's own heuristics cannot all see."""

    def first_solution(self, cost: Floats, deadline: float) -> Binary | None:
        """A cheap solution, found quickly."""

    def compile_for_milp(self, with_first_solution: bool) -> None:
        """Compile `separate`, and perhaps `first_solution`."""


@runtime_checkable
class OffersConcorde(Protocol):
    """A problem that Concorde can solve."""

    def concorde_oracle(self) -> LinearOracle: ...


@runtime_checkable
class HasSideRules(Protocol):
    """A problem whose `rules` a search should take as rows, beside the oracle of `plain`."""

    def side_rules(self, oracle: LinearOracle) -> SideRules | None:
        """None for a path that a rule makes longer, whose oracle would offer cycles without end."""

    def stated_side_rules(self, oracle: LinearOracle) -> SideRules:
        """With nothing derived from them, which may be much slower but is what a proof needs."""

    def admitted(self, x: Binary, oracle: LinearOracle) -> Binary | None:
        """For an answer of that oracle: the solution in it that obeys the rules, if any."""


@runtime_checkable
class TakesRows(Protocol):
    """A problem that is nothing but rows, so that side rules are simply more of them."""

    def with_rows(self, rows: list[Row]) -> Problem: ...


@runtime_checkable
class RowsAdmitCycles(Protocol):
    """A problem whose `constraints` leave cycles to the costs. These rows forbid them."""

    def as_directed(self) -> tuple[Problem, Indices]:
        """The same problem on arcs, whose rows are much tighter, and each arc's variable."""

    def degree_limits(self) -> list[Row]: ...

    def cycle_rows(self, x: Floats) -> list[Row]:
        """For an integral `x` within those limits, the list is empty only if it has no cycle."""


@runtime_checkable
class LimitsDegrees(Protocol):
    """A problem that takes `max_degree`."""

    def degree_rules(self, most: int) -> list[tuple[str, Row]]:
        """The label and the row of each node that could have more edges than that."""


@runtime_checkable
class HasRoute(Protocol):
    """A problem whose solutions are travelled."""

    def route(self, x: Binary) -> list[int]:
        """The chosen edges in the order of travel."""

    def stops(self, x: Binary) -> list[str]:
        """The nodes in the order of travel. A round trip ends where it starts."""


@runtime_checkable
class ReadsTable(Protocol):
    """A kind of problem that a user's table or graph can describe."""

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> Problem:
        """Variable k is the table's row k."""


@runtime_checkable
class Generates(Protocol):
    """A kind of problem with a random family."""

    @classmethod
    def generated_variables(cls, size: int) -> int:
        """How many variables `generate` would give, so that limits are checked beforehand."""

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> Problem: ...
