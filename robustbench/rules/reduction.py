"""Edges that no path within its limits can use, as in Beasley and Christofides (1989).

Tight limits leave a few paths among very many edges. The search would take long to find the first
of them, or to show that there is none, since it is led by the costs.
"""

import numpy as np

from robustbench.core.arrays import FREE, Binary
from robustbench.core.oracles import PricesFixings, Query
from robustbench.problems.rules import Rules

_MARGIN = 1e-9
"""The share of a limit that is left for the rounding of a path's sum."""
_WORTH_ANOTHER_ROUND = 0.02
"""The share of the free edges that a round must have ruled out."""


def reduced_fixings(oracle: PricesFixings, rules: Rules) -> Binary:
    """`rules.fixed`, and 0 for an edge if the lightest path through it breaks a limit.

    That is tried for each rule, and for their sum. No amount may be negative.
    """
    (matrix, sides), fixed = rules.inequalities, rules.fixed.copy()
    # As shares of their limits, the amounts can be added up. Any share above 1 says "never".
    shares = (matrix[sides > 0] / sides[sides > 0, None]).clip(max=2)
    if len(shares) > 1:
        shares = np.vstack([shares.mean(axis=0), shares])
    while True:
        free_before = np.count_nonzero(fixed == FREE)
        for row in shares:
            _, through = oracle.price(Query(row, fixed))
            fixed[(fixed == FREE) & (through > 1 + _MARGIN)] = 0
        if np.count_nonzero(fixed == FREE) >= (1 - _WORTH_ANOTHER_ROUND) * free_before:
            return fixed
