"""The bound that is known before any oracle or solver has answered."""

import numpy as np

from robustbench.core.arrays import Floats


def cheapest_sum(costs: Floats, cardinality: int | None) -> float:
    """The least cost of any 0/1 vector, with `cardinality` ones if that is given."""
    chosen = costs[costs < 0] if cardinality is None else np.sort(costs)[:cardinality]
    return float(chosen.sum())
