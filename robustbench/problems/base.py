"""What every problem offers to the solvers."""

from typing import Protocol, runtime_checkable

from robustbench.core.arrays import Binary, Floats
from robustbench.core.oracles import LinearOracle
from robustbench.problems.rows import Row


@runtime_checkable
class Problem(Protocol):
    """A set X of 0/1 vectors."""

    @property
    def kind(self) -> str:
        """`mst`, `tsp`, `assignment`, `selection` or `model`."""

    @property
    def size(self) -> int:
        """The number of variables, n."""

    @property
    def cardinality(self) -> int | None:
        """The number of ones in a solution, if all solutions have the same."""

    def oracle(self) -> LinearOracle:
        """A fresh LIN-O for one solve."""

    def is_feasible(self, x: Binary) -> bool: ...

    def constraints(self) -> list[Row]:
        """The rows that a MILP starts with."""

    def separate(self, x: Floats) -> list[Row]:
        """Further rows that `x` violates; empty only if there are none."""
