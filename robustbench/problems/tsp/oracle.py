"""The project's own exact oracle for tours."""

import math
from functools import cache

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.state import operation
from robustbench.core.errors import InputError
from robustbench.core.node.bindings import Callbacks, LinearBinding, OuterBinding, Walk
from robustbench.core.oracles import Answer, Query
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.tsp.basis import reinvert
from robustbench.problems.tsp.costs import check_size, reduce_costs
from robustbench.problems.tsp.exchanges import Edges, exchanges, two_opt_moves
from robustbench.problems.tsp.lp import new_lp
from robustbench.problems.tsp.min_max import bind_min_max, operations
from robustbench.problems.tsp.search import ROOT_BLOSSOM_ROUNDS, BranchAndCut, Memory
from robustbench.problems.tsp.separation import is_tour


class TourOracle:
    """LIN-O for the symmetric TSP, by branch and cut.

    The LP with its cuts and basis, recent tours and branching statistics carry over between calls.
    """

    def __init__(self, graph: Graph) -> None:
        check_size(graph)
        self.graph = graph
        self._memory = Memory(graph)

    def minimize(self, query: Query) -> Answer:
        costs = reduce_costs(self.graph, query)
        if costs is None:
            return Answer(None, math.inf)
        search = BranchAndCut(self._memory, costs, query)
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
        bound, _ = planes.bound(costs.fixed, costs.free, ceiling, ROOT_BLOSSOM_ROUNDS, query)
        if bound < ceiling:
            reduced = np.nan_to_num(planes.reduced[costs.free]) * (1 - 1e-15)
            without[costs.fixed == 0] = within[costs.forced] = bound + costs.constant
            without[costs.free] = bound + np.maximum(-reduced, 0) + costs.constant
            within[costs.free] = bound + np.maximum(reduced, 0) + costs.constant
        return without, within

    def exchanges(self, x: Binary, fixed: Binary) -> Indices:
        """The 2-opt moves from the tour `x`."""
        x, fixed = np.array(x, dtype=np.int8), np.array(fixed, dtype=np.int8)
        nodes, ends = self.graph.nodes, self.graph.edges
        fits = x.shape == fixed.shape == (len(ends),)
        if not (fits and is_tour(nodes, ends, np.flatnonzero(x).astype(np.int32))):
            raise InputError("exchanges need a tour, and one fixing for each edge")
        return two_opt_moves(nodes, ends, x, fixed)

    def bind_exchanges(self, callbacks: Callbacks) -> tuple[int, int]:
        edges = Edges(nodes=self.graph.nodes, ends=self.graph.edges)
        return callbacks.keep(edges), operation(exchanges, Edges, Walk)

    def bind_outer(
        self, costs: Floats, constants: Floats, own: LinearBinding, callbacks: Callbacks
    ) -> OuterBinding:
        return bind_min_max(self.graph, costs, constants, callbacks)

    def compile_outer(self) -> None:
        operations()

    def warm_up(self) -> None:
        _compile()


@cache
def _compile() -> None:
    """Compile all kernels, or load them from the cache."""
    # The Petersen graph has no tour, and it takes branching to show that.
    petersen = [[(k, (k + 1) % 5), (k, k + 5), (k + 5, (k + 2) % 5 + 5)] for k in range(5)]
    for graph in (Graph(10, np.reshape(petersen, (-1, 2))), complete_graph(4)):
        oracle, size = TourOracle(graph), len(graph.edges)
        query = Query(np.arange(size, dtype=np.float64), np.full(size, FREE, np.int8))
        x = oracle.minimize(query).x
        if x is not None:
            oracle.exchanges(x, query.fixed)
    reinvert(new_lp(graph.nodes, graph.edges))
    operation(exchanges, Edges, Walk)
