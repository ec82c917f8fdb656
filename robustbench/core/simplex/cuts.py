"""What a LIN-O gives the LP at a node: linear rows that describe its solutions."""

from abc import abstractmethod
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.state import IndexMatrix, Matrix, State, operation
from robustbench.core.node.bindings import Callbacks
from robustbench.core.node.oracles import CompiledOracle
from robustbench.core.node.state import NONE, Node

MOST_CUTS = 8
"""In one round."""
VIOLATED = 1e-6
"""A row with coefficients of at most 1 is violated if its slack is below minus this."""
FEWEST_VARIABLES = 24
"""SD solves a smaller problem at once, so its user need not wait for the LP to compile."""


class Groups(State):
    """Groups of variables, in each of which every solution has a known number of ones."""

    of_variable: IndexMatrix
    """Two entries for each variable, which are its groups or NONE."""
    ones: Floats
    rows: Indices
    """Room for the tableau's row of each group. The spare last entry serves NONE."""


class Cuts(State):
    """No bound rests on these rows. They only lead the LP to good multipliers."""

    groups: Groups
    state: int
    separate: int
    """Node: from `point` and `support` to the rest of these fields. 0 if there are no rows."""
    count: int
    coefficients: Matrix
    """For each violated row of the form `coefficients @ x <= side`, on the free variables."""
    slacks: Floats
    """`side - coefficients @ point`"""


def grouped(of_variable: Indices, ones: Floats) -> Cuts:
    """With these groups, and no cuts yet."""
    groups = Groups(of_variable=of_variable, ones=ones, rows=np.zeros(len(ones) + 1, np.int32))
    coefficients = np.zeros((MOST_CUTS, len(of_variable)))
    return Cuts(groups=groups, coefficients=coefficients, slacks=np.zeros(MOST_CUTS))


def no_cuts(size: int, cardinality: int = NONE) -> Cuts:
    """All variables are one group if every solution has `cardinality` ones."""
    of_variable = np.full((size, 2), NONE, np.int32)
    of_variable[:, 0] = NONE if cardinality == NONE else 0
    return grouped(of_variable, np.array([cardinality], np.float64))


class OracleWithCuts(CompiledOracle):
    """Its rows and the bounds 0 and 1 nearly give the hull of its solutions. It must `price`."""

    separation: tuple[Any, Any] | None = None
    """The kernel for `Cuts.separate` and the type of its state, unless the groups say all."""

    @abstractmethod
    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        """With the kernel's `state`, for one search."""

    def bind_cuts(self, callbacks: Callbacks) -> Cuts:
        cuts = self.make_cuts(callbacks)
        cuts.separate = self.compile_cuts()
        return cuts

    def compile_cuts(self) -> int:
        return operation(*self.separation, Node) if self.separation else 0

    @property
    def has_lp(self) -> bool:
        return self.size >= FEWEST_VARIABLES
