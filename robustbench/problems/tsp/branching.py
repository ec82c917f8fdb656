"""Choosing the edge to branch on, by pseudo-costs that last from one query to the next."""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.problems.tsp.separation import INTEGRAL


class EdgeGains:
    """How much the bound rose, per unit of change, when an edge was fixed to 0 and to 1."""

    def __init__(self, edges: int) -> None:
        # The last row is for all edges together.
        self._gains = np.zeros((edges + 1, 2))
        self._counts = np.zeros((edges + 1, 2))

    def record(self, edge: int, value: int, change: float, gain: float) -> None:
        _record(self._gains, self._counts, edge, value, max(gain, 0.0) / change)

    def choose(self, edges: Indices, x: Floats, fixed: Binary) -> int:
        """The place in `edges` of the best free and fractional one, or -1."""
        return _choose(self._gains, self._counts, edges, x, fixed)


@kernel
def _record(gains: Floats, counts: Floats, edge: int, value: int, gain: float) -> None:
    for row in (edge, len(gains) - 1):
        counts[row, value] += 1
        gains[row, value] += (gain - gains[row, value]) / counts[row, value]


@kernel
def _choose(gains: Floats, counts: Floats, edges: Indices, x: Floats, fixed: Binary) -> int:
    best, highest = -1, -1.0
    for k in range(len(edges)):
        if fixed[edges[k]] != FREE or not INTEGRAL < x[k] < 1 - INTEGRAL:
            continue
        score = x[k] * (1 - x[k])
        for value in range(2):
            if gains[-1, value] > 0:
                # An untried edge counts as better than average, so that it gets tried.
                count = counts[edges[k], value]
                score *= (count * gains[edges[k], value] / gains[-1, value] + 1.0) / (count + 0.5)
        if score > highest:
            best, highest = k, score
    return best
