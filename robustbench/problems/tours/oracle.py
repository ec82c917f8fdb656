"""The project's own exact oracle for tours."""

import math

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.errors import InputError
from robustbench.core.oracles import Answer, Query
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.tours.basis import reinvert
from robustbench.problems.tours.costs import reduce_costs
from robustbench.problems.tours.exchanges import two_opt_moves
from robustbench.problems.tours.lp import new_lp
from robustbench.problems.tours.search import ROOT_BLOSSOM_ROUNDS, Memory, Search

MOST_NODES = 3000


class TourOracle:
    """LIN-O for the symmetric TSP, by branch and cut.

    The LP with its cuts and basis, recent tours and branching statistics carry over between calls.
    """

    def __init__(self, graph: Graph) -> None:
        if not 3 <= graph.nodes <= MOST_NODES:
            raise InputError(f"a tour needs 3 to {MOST_NODES} nodes, not {graph.nodes}")
        self.graph = graph
        self._memory = Memory(graph)

    def minimize(self, query: Query) -> Answer:
        costs = reduce_costs(self.graph, query)
        if costs is None:
            return Answer(None, math.inf)
        search = Search(self._memory, costs, query.threshold - costs.constant, query.deadline)
        search.run()
        x, length = None, math.inf
        if search.tour is not None:
            x = np.zeros(len(costs.cost), np.int8)
            x[search.tour] = 1
            length = float(np.asarray(query.cost)[search.tour].sum())
        bound = min(length, search.open_bound + costs.constant)
        if math.isfinite(query.threshold):
            # Tours at or above the threshold were pruned unseen.
            proven = search.finished and search.length >= search.threshold
            bound = query.threshold if proven else min(bound, query.threshold)
        return Answer(x, bound)

    def price(self, query: Query) -> tuple[Floats, Floats]:
        """Bounds with each free edge left out and forced in, from the root LP's reduced costs."""
        size = len(self.graph.edges)
        without, within = np.full(size, math.inf), np.full(size, math.inf)
        costs = reduce_costs(self.graph, query)
        if costs is None:
            return without, within
        planes, ceiling = self._memory.planes, 2 * self.graph.nodes * costs.largest
        planes.set_costs(costs)
        bound, _ = planes.bound(
            costs.fixed, costs.free, ceiling, ROOT_BLOSSOM_ROUNDS, query.deadline
        )
        if bound < ceiling:
            reduced = np.nan_to_num(planes.reduced[costs.free]) * (1 - 1e-15)
            without[costs.fixed == 0] = within[costs.forced] = bound + costs.constant
            without[costs.free] = bound + np.maximum(-reduced, 0) + costs.constant
            within[costs.free] = bound + np.maximum(reduced, 0) + costs.constant
        return without, within

    def exchanges(self, x: Binary, fixed: Binary) -> Indices:
        """The 2-opt moves from the tour `x`."""
        x, fixed = np.array(x, dtype=np.int8), np.array(fixed, dtype=np.int8)
        return two_opt_moves(self.graph.nodes, self.graph.edges, x, fixed)

    def warm_up(self) -> None:
        """Compile all kernels, or load them from the cache."""
        # Two triangles joined by cheap rungs: the subtour LP is fractional, and so is the next.
        graph = complete_graph(20)
        oracle, free = TourOracle(graph), np.full(len(graph.edges), FREE, np.int8)
        random = np.random.default_rng(0)
        for _ in range(8):
            query = Query(random.random(len(free)), free)
            x = oracle.minimize(query).x
        assert x is not None
        oracle.price(query)
        oracle.exchanges(x, free)
        reinvert(new_lp(graph.nodes, graph.edges))
