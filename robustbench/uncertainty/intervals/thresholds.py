"""The regret of a selection as a search over one threshold.

The dual of choosing the cheapest items has a single multiplier t. With it, the regret of x is the
least, over t, of the sum of max(upper - t, 0) over its items and max(t - lower, 0) over the others.
"""

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.oracles import warm_up
from robustbench.uncertainty.intervals.rivals import Regret
from robustbench.uncertainty.thresholds import Probe, Range


class SelectionRanges:
    def __init__(self, regret: Regret, count: int) -> None:
        self.regret, self.last = regret, max(count - 1, 0)
        self.count, self.chosen = count, np.zeros(regret.size, dtype=bool)
        self.whole = Range(0.0, float(regret.lower.min()))

    def warm_up(self) -> None:
        warm_up(self.regret.rivals.oracle())

    def probe(self, span: Range, deadline: float) -> Probe:
        lower, upper, chosen = self.regret.lower, self.regret.upper, self.chosen
        if_in = (upper - span.low) * (upper >= span.high)
        if_out = (span.low - lower) * (lower < span.high)
        costs = if_in - if_out
        for variable, value in span.fixings:
            costs[variable] = -np.inf if value else np.inf
        chosen[:] = False
        chosen[costs.argpartition(self.last)[: self.count]] = True
        worst_costs = np.where(chosen, upper, lower)
        kinks = np.sort(worst_costs)
        excess = (worst_costs - kinks[self.last]) * np.where(chosen, 1, -1)
        first, end = kinks.searchsorted(span.low, "right"), kinks.searchsorted(span.high)
        middle = float(kinks[(first + end) // 2]) if first < end else np.nan
        return Probe(float(np.where(chosen, if_in, if_out).sum()), excess.clip(0).sum(), middle)

    def solution(self) -> Binary:
        return self.chosen.astype(np.int8)
