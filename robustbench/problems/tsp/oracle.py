"""The exact oracle for tours, by branch and cut."""

import math
import time
from functools import cache
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import operation
from robustbench.core.errors import InputError
from robustbench.core.node.bindings import Callbacks, LinearBinding, OuterBinding, Walk
from robustbench.core.oracles import Answer, Query
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.tsp.costs import MOST_NODES, Costs, check_size, reduce_costs
from robustbench.problems.tsp.heuristic import (
    Edges,
    TourFinder,
    TourPool,
    exchanges,
    tour_cost,
    two_opt_moves,
)
from robustbench.problems.tsp.lp import new_lp, reinvert
from robustbench.problems.tsp.min_max import bind_min_max, operations
from robustbench.problems.tsp.relaxation import INTEGRAL, CuttingPlanes, Point, is_tour

# --------------------------------------------------------------------------------------------------
# Choosing the edge to branch on, by pseudo-costs that last from one query to the next.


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


# --------------------------------------------------------------------------------------------------
# Branch and cut for one query.


ROOT_BLOSSOM_ROUNDS = 10
_NODE_BLOSSOM_ROUNDS = 2
_NODES_PER_HEURISTIC = 20
_KICKS = 30
_TIED_NODES = 50


class Memory:
    """What one query leaves for the next."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.planes = CuttingPlanes(graph)
        self.finder = TourFinder(graph)
        self.pool = TourPool(graph.nodes)
        self.gains = EdgeGains(len(graph.edges))


class _Node(NamedTuple):
    bound: float
    fixed: Binary
    free: Indices
    branch: tuple[int, int, float] | None = None
    """The edge, the value it was fixed to, and how far that is from the parent's solution."""


class BranchAndCut:
    """Looks for a tour below the query's threshold, or for the cheapest if that is -inf.

    The query's deadline is read afresh each time, since another thread may bring it forward.
    """

    def __init__(self, memory: Memory, costs: Costs, query: Query) -> None:
        self.memory, self.costs, self.query = memory, costs, query
        self.threshold = threshold = query.threshold - costs.constant
        self.tour: Indices | None = None
        self.length = math.inf
        self._open = [_Node(-math.inf, costs.fixed.copy(), costs.free)]
        self._visited = 0
        self._finder_ready = False
        self._tie_width, self._ties, self._tied_bound = 0.0, 0, math.inf
        # No tour reaches this cutoff, so a bound that does proves that there is none.
        self._cutoff = 2 * memory.graph.nodes * costs.largest
        if math.isfinite(threshold):
            self._lower_cutoff(threshold, 0.0)

    @property
    def finished(self) -> bool:
        """Whether it is proven that nothing beats both the tour and a finite threshold."""
        return not self._open and self._tied_bound >= self._cutoff

    @property
    def open_bound(self) -> float:
        """A bound on the tours that have not been ruled out."""
        return min([self._tied_bound, *(node.bound for node in self._open)])

    def run(self) -> None:
        memory, costs = self.memory, self.costs
        memory.planes.set_costs(costs)
        known = memory.pool.cheapest(costs.cost, costs.fixed, len(costs.forced))
        if known is not None:
            self._offer(known)
            known = self.tour
        while self._open:
            self._visit(self._open.pop())
            if self.length < self.threshold or time.monotonic() > self.query.deadline:
                break
        self._open = [node for node in self._open if node.bound < self._cutoff]
        if self.tour is None and self._open:
            self._run_heuristic(costs.forced, 0)
        if self.tour is not None and self.tour is not known:
            memory.pool.add(self.tour)

    def _lower_cutoff(self, length: float, rounding: float) -> None:
        """From now on, only tours below `length` matter."""
        cutoff = math.ceil(length) - 0.99 if self.costs.integral else length - rounding
        self._cutoff = min(self._cutoff, cutoff)

    def _offer(self, tour: Indices) -> None:
        costs = self.costs
        length, magnitude = tour_cost(tour, costs.cost, costs.fixed, len(costs.forced))
        if length < self.length:
            self.tour, self.length = tour, length
            self._lower_cutoff(length, ROUNDING * magnitude / 4)
            self._tie_width = ROUNDING * len(tour) * magnitude
            if magnitude == 0 and costs.cost.min() >= 0:
                self._cutoff = -math.inf

    def _offer_if_tour(self, edges: Indices) -> None:
        if is_tour(self.memory.graph.nodes, self.memory.graph.edges, edges):
            self._offer(edges)

    def _run_heuristic(self, edges: Indices, kicks: int) -> None:
        finder = self.memory.finder
        if not self._finder_ready:
            finder.set_costs(self.costs.cost, self.costs.fixed, self.costs.largest)
            self._finder_ready = True
        finder.start_from(edges)
        self._offer(finder.improve(kicks))

    def _visit(self, node: _Node) -> None:
        if node.bound >= self._cutoff:
            return
        if not len(node.free):
            self._offer_if_tour(np.flatnonzero(node.fixed).astype(np.int32))
            return
        planes = self.memory.planes
        rounds = _NODE_BLOSSOM_ROUNDS if self._visited else ROOT_BLOSSOM_ROUNDS
        bound, point = planes.bound(node.fixed, node.free, self._cutoff, rounds, self.query)
        if node.branch and math.isfinite(node.bound):
            self.memory.gains.record(*node.branch, min(bound, self._cutoff) - node.bound)
        if point and point.integral:
            self._offer_if_tour(point.edges)
        elif point and self._visited % _NODES_PER_HEURISTIC == 0:
            self._run_heuristic(point.edges[np.argsort(-point.x)], _KICKS if self._visited else 0)
        self._visited += 1
        if bound < self._cutoff and not self._give_up_tie(bound):
            free = planes.fix(self._cutoff - bound, node.fixed, node.free)
            self._branch(_Node(max(bound, node.bound), node.fixed, free), point)

    def _give_up_tie(self, bound: float) -> bool:
        """Among very many tied tours, rounding can keep all bounds a hair below the cutoff.

        Such a node is left unexplored, and the final bound owns up to it.
        """
        if bound < self._cutoff - self._tie_width:
            return False
        self._ties += 1
        if self._ties > _TIED_NODES:
            self._tied_bound = min(self._tied_bound, bound)
        return self._ties > _TIED_NODES

    def _branch(self, node: _Node, point: Point | None) -> None:
        if not len(node.free):
            self._open.append(node)
            return
        place = self.memory.gains.choose(point.edges, point.x, node.fixed) if point else -1
        if point and place >= 0:
            edge, x = int(point.edges[place]), float(point.x[place])
        else:
            # The LP could not settle this node. Fixing more edges will, in the end.
            edge, x = int(node.free[np.argmin(self.memory.planes.reduced[node.free])]), 0.5
            self.memory.planes.admit(np.array([edge], np.int32))
        free = node.free[node.free != edge]
        for value in (0, 1):
            fixed = node.fixed.copy()
            fixed[edge] = value
            self._open.append(_Node(node.bound, fixed, free, (edge, value, abs(value - x))))


# --------------------------------------------------------------------------------------------------
# The project's own exact oracle for tours.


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


# --------------------------------------------------------------------------------------------------
# A directed tour as an undirected one on twice the nodes, after Jonker and Volgenant (1983).
#
# Each node becomes an exit and an entrance, joined by an edge that every tour must take. An arc
# leads from its tail's exit to its head's entrance, so a tour can take all its arcs in one
# direction only.


class DirectedTourOracle:
    def __init__(self, graph: Graph) -> None:
        self.nodes, self.size = graph.nodes, len(graph.edges)
        if 2 * self.nodes > MOST_NODES:
            raise InputError(
                f"a directed tour needs 3 to {MOST_NODES // 2} nodes, not {self.nodes}"
            )
        links = np.arange(self.nodes).repeat(2).reshape(-1, 2)
        edges = np.vstack([graph.edges, links]) + [0, self.nodes]
        self.doubled = TourOracle(Graph(2 * self.nodes, edges))

    def minimize(self, query: Query) -> Answer:
        x, bound = self.doubled.minimize(_WithLinks(query, self.nodes))
        return Answer(None if x is None else x[: self.size], bound)

    def price(self, query: Query) -> tuple[Floats, Floats]:
        if_zero, if_one = self.doubled.price(_WithLinks(query, self.nodes))
        return if_zero[: self.size], if_one[: self.size]

    def warm_up(self) -> None:
        self.doubled.warm_up()


class _WithLinks(Query):
    """The query for the doubled graph. It shares the deadline, which another thread may change."""

    def __init__(self, query: Query, nodes: int) -> None:
        self.query, self.threshold = query, query.threshold
        self.cost = np.append(query.cost, np.zeros(nodes))
        self.fixed = np.append(query.fixed, np.ones(nodes, np.int8))

    @property
    def deadline(self) -> float:  # type: ignore[override]
        return self.query.deadline
