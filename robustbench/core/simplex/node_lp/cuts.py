"""How a LIN-O describes its solutions by linear rows, for an LP over the free variables."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.state import Matrix, State
from robustbench.core.node.state import NONE

MOST_CUTS = 8
"""In one round."""
VIOLATED = 1e-6
"""A row with coefficients of at most 1 is violated if its slack is below minus this."""


class Cuts(State):
    """No bound rests on these rows. They only lead the LP to good multipliers."""

    cardinality: int
    """The number of ones in every solution, or NONE."""
    state: int
    separate: int
    """Node: from `point` and `support` to the rest of these fields. 0 if there are no rows."""
    count: int
    coefficients: Matrix
    """For each violated row of the form `coefficients @ x <= side`, on the free variables."""
    slacks: Floats
    """`side - coefficients @ point`"""


def no_cuts(size: int, cardinality: int = NONE) -> Cuts:
    coefficients = np.zeros((MOST_CUTS, size))
    return Cuts(cardinality=cardinality, coefficients=coefficients, slacks=np.zeros(MOST_CUTS))
