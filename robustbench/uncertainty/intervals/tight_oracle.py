"""A regret is a difference of costs, so its oracle must be exact even where the costs are large."""

import math
from dataclasses import replace

import numpy as np

from robustbench.core.arrays import FREE
from robustbench.core.oracles import Answer, LinearOracle, Query
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING


class TightOracle:
    """It closes the gap that a MILP solver's tolerances leave, by fixing the largest costs."""

    def __init__(self, oracle: LinearOracle, tolerance: float) -> None:
        self.oracle, self.tolerance = oracle, tolerance

    def minimize(self, query: Query) -> Answer:
        if query.threshold > -math.inf:
            return self.oracle.minimize(query)
        sizes, best, cutoff, bound = np.abs(query.cost), None, math.inf, math.inf
        waiting = [query.fixed]
        while waiting:
            fixed = waiting.pop()
            x, proven = self.oracle.minimize(replace(query, fixed=fixed))
            if x is not None and (best is None or query.cost @ (x - best) < 0):
                best, cutoff = x, float((query.cost - ROUNDING * sizes) @ x) - self.tolerance
            # A wider gap comes from a deadline or Ctrl-C, which must not lead to more calls.
            if cutoff - RELATIVE_TOLERANCE * (sizes @ (fixed == FREE)) < proven < cutoff:
                dearest = np.arange(len(sizes)) == np.argmax(sizes * (fixed == FREE))
                waiting += [np.where(dearest, np.int8(value), fixed) for value in (0, 1)]
            else:
                bound = min(bound, proven)
        return Answer(best, bound)
