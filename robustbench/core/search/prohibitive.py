"""Costs such as 1e20 that only say "never", which no simplex can handle beside ordinary ones."""

import numpy as np

from robustbench.core.arrays import FREE, Binary
from robustbench.core.oracles import LinearOracle, Query, UncertaintySet

_WIDE = 1e4
"""Costs are left alone unless they span this many times their scale."""


def is_wide(uncertainty: UncertaintySet) -> bool:
    """Whether a search would lower some of its costs."""
    costs = uncertainty.cappable_costs()
    return costs is not None and bool(costs.max() - costs.min() > _WIDE * uncertainty.scale)


def tame(
    oracle: LinearOracle, uncertainty: UncertaintySet, deadline: float
) -> tuple[UncertaintySet, Binary | None]:
    """A set with the same optimum but moderate costs, and the solution that proves it the same.

    Every solution that is no worse than that one has the same worst case in both sets.
    """
    if (costs := uncertainty.cappable_costs()) is None or not is_wide(uncertainty):
        return uncertainty, None
    free = np.full(uncertainty.size, FREE, np.int8)
    x, _ = oracle.minimize(Query(costs.max(axis=0), free, np.inf, deadline))
    if x is None or x.shape != free.shape or not np.isin(x, (0, 1)).all():
        return uncertainty, None  # The search will say what is wrong.
    return uncertainty.capped(uncertainty.worst_case(x)), x
