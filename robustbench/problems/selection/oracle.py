"""LIN-O for selections."""

from dataclasses import dataclass

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.oracles import Answer, Query

_MOST_EXCHANGES = 50_000


@dataclass(frozen=True)
class CheapestItems:
    size: int
    count: int

    def minimize(self, query: Query) -> Answer:
        x = (query.fixed == 1).view(np.int8)
        free = (query.fixed == FREE).nonzero()[0]
        missing = self.count - np.count_nonzero(x)
        if not 0 <= missing <= len(free):
            return Answer(None, np.inf)
        if missing:
            x[free[query.cost[free].argpartition(missing - 1)[:missing]]] = 1
        return Answer(x, float(query.cost @ x))

    def price(self, query: Query) -> tuple[Floats, Floats]:
        """A forced item displaces the dearest chosen one; a banned one yields to the next best."""
        x, optimum = self.minimize(query)
        cost, free = query.cost, query.fixed == FREE
        if x is None:
            return np.full(len(cost), np.inf), np.full(len(cost), np.inf)
        dearest_chosen = cost[free & (x == 1)].max(initial=-np.inf)
        cheapest_other = cost[free & (x == 0)].min(initial=np.inf)
        return (
            optimum + np.where(x, cheapest_other - cost, 0.0),
            optimum + np.where(x, 0.0, cost - dearest_chosen),
        )

    def exchanges(self, x: Binary, fixed: Binary) -> Indices:
        """Swaps of one item for another; an even sample of them if there are very many."""
        leaving = np.flatnonzero((fixed == FREE) & (x == 1))
        entering = np.flatnonzero((fixed == FREE) & (x == 0))
        total = len(leaving) * len(entering)
        swaps = np.arange(0, total, total // _MOST_EXCHANGES + 1)
        moves = np.full((len(swaps), 4), -1, dtype=np.int32)
        if total:
            moves[:, 0] = leaving[swaps // len(entering)]
            moves[:, 1] = entering[swaps % len(entering)]
        return moves
