"""The cutting-plane loop, on an LP that lasts from one query to the next."""

import math
import time
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.oracles import Query
from robustbench.problems.graph import Graph
from robustbench.problems.tsp.basis import PIVOTS_PER_INVERSE, reinvert
from robustbench.problems.tsp.costs import Costs
from robustbench.problems.tsp.lp import (
    add_columns,
    drop_columns,
    drop_cuts,
    new_lp,
    reserve_columns,
)
from robustbench.problems.tsp.pricing import (
    FIRST_NEIGHBOURS,
    add_cheapest,
    add_first_columns,
    certify,
    fix_by_price,
)
from robustbench.problems.tsp.separation import add_blossoms, add_subtour_cuts, support
from robustbench.problems.tsp.simplex import OPTIMAL, PIVOTS_AT_ONCE, UNFINISHED, optimise, prepare

_COLUMNS_PER_NODE = 5
_PATIENCE = 12


class Point(NamedTuple):
    """The support of an LP solution."""

    edges: Indices
    x: Floats
    integral: bool


class CuttingPlanes:
    """Bounds on the tours that obey some fixings, from subtour and blossom inequalities."""

    def __init__(self, graph: Graph) -> None:
        self._nodes = graph.nodes
        self._lp = new_lp(graph.nodes, graph.edges)
        self._cost = np.empty(0)
        self.reduced = np.zeros(len(graph.edges))
        """The free edges' reduced costs that go with the latest bound; positive ones may be low."""

    def set_costs(self, costs: Costs) -> None:
        reserve_columns(self._lp, (FIRST_NEIGHBOURS + 1) * self._nodes)
        if not self._cost.size:
            add_first_columns(self._lp, costs.cost, costs.free)
        self._cost = costs.cost
        drop_columns(self._lp, _COLUMNS_PER_NODE * self._nodes)
        add_columns(self._lp, costs.forced)

    def bound(
        self, fixed: Binary, free: Indices, cutoff: float, blossom_rounds: int, query: Query
    ) -> tuple[float, Point | None]:
        """A proven bound, and the LP's solution unless the bound reached `cutoff` first.

        If the LP gives trouble or the query's time runs out, there is only a weaker bound.
        """
        lp, bound = self._lp, -math.inf
        drop_cuts(lp, _PATIENCE)
        for _ in range(100 + 2 * self._nodes):
            reserve_columns(lp, self._nodes)
            noise = prepare(lp, self._cost, fixed)
            status = optimise(lp, noise, cutoff, PIVOTS_AT_ONCE)
            bound, shortfall = certify(lp, self._cost, fixed, free, cutoff, self.reduced)
            if lp.pivots > PIVOTS_PER_INVERSE:
                reinvert(lp)
            if bound >= cutoff or time.monotonic() > query.deadline:
                break
            if (shortfall and add_cheapest(lp, self.reduced, free, -noise)) or status == UNFINISHED:
                continue
            if status != OPTIMAL:
                reinvert(lp)
                break
            point = Point(*support(lp))
            if add_subtour_cuts(lp, point.edges, point.x):
                continue
            if point.integral or not blossom_rounds or not add_blossoms(lp, point.edges, point.x):
                return bound, point
            blossom_rounds -= 1
        return (-math.inf if math.isnan(bound) else bound), None

    def fix(self, gap: float, fixed: Binary, free: Indices) -> Indices:
        """Fix edges by the latest reduced costs. Returns those that stay free."""
        return fix_by_price(self._lp, self.reduced, gap, fixed, free)

    def admit(self, edges: Indices) -> None:
        """Make sure that the LP has these edges, as it must before one is fixed to 1."""
        reserve_columns(self._lp, len(edges))
        add_columns(self._lp, edges)
