"""Branch and cut for one query."""

import math
import time
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import Binary, Indices
from robustbench.core.oracles import Query
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.graph import Graph
from robustbench.problems.tsp.branching import EdgeGains
from robustbench.problems.tsp.costs import Costs
from robustbench.problems.tsp.heuristic import TourFinder, TourPool, tour_cost
from robustbench.problems.tsp.relaxation import CuttingPlanes, Point
from robustbench.problems.tsp.separation import is_tour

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
