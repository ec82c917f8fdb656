"""How a LIN-O describes its solutions by linear rows, for an LP over the free variables."""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.state import IndexMatrix, Matrix, State
from robustbench.core.node.state import NONE

MOST_CUTS = 8
"""In one round."""
VIOLATED = 1e-6
"""A row with coefficients of at most 1 is violated if its slack is below minus this."""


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
