"""Good tours, from a fractional solution and from earlier calls."""

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.problems.graph import Graph
from robustbench.problems.tsp.lin_kernighan import improve

_NEIGHBOURS = 6
_POOL = 128


class TourFinder:
    """Lin-Kernighan on the cheapest allowed edge between each two nodes."""

    def __init__(self, graph: Graph) -> None:
        nodes = graph.nodes
        self._ends = graph.edges
        self._distance = np.empty((nodes, nodes))
        self._edge_at = np.empty((nodes, nodes), np.int32)
        self._near = np.empty((nodes, min(_NEIGHBOURS, nodes - 1)), np.int32)
        self._order = np.empty(nodes, np.int32)
        self._random = np.random.default_rng(0)
        self._no_dice = np.empty((0, 4), np.int32)

    def set_costs(self, cost: Floats, fixed: Binary, largest: float) -> None:
        """`largest` bounds the size of the costs."""
        _fill_distances(self._ends, cost, fixed, 8 * largest, self._distance, self._edge_at)
        _find_neighbours(self._distance, self._near)

    def start_from(self, edges: Indices) -> None:
        """Take as many of `edges` as fit into a tour, in their order."""
        _greedy_tour(self._ends, edges, self._distance, self._order)

    def improve(self, kicks: int) -> Indices:
        """The edges of the improved tour. They may break fixings, and -1 stands for a gap."""
        dice = self._no_dice
        if kicks and len(self._order) > 4:
            dice = self._random.integers(2**30, size=(kicks, 4), dtype=np.int32)
        improve(self._distance, self._near, self._order, dice)
        return _edges_along(self._order, self._edge_at)


class TourPool:
    """The latest tours."""

    def __init__(self, nodes: int) -> None:
        self._tours = np.empty((_POOL, nodes), np.int32)
        self._added = 0

    def add(self, tour: Indices) -> None:
        self._tours[self._added % _POOL] = tour
        self._added += 1

    def cheapest(self, cost: Floats, fixed: Binary, forced: int) -> Indices | None:
        """The best that obeys the fixings, of which `forced` are to 1."""
        row = _cheapest(self._tours[: self._added], cost, fixed, forced)
        return None if row < 0 else self._tours[row].copy()


@kernel
def tour_cost(tour: Indices, cost: Floats, fixed: Binary, forced: int) -> tuple[float, float]:
    """Its cost, infinite if it breaks a fixing, and the total size of the terms."""
    total = magnitude = 0.0
    for edge in tour:
        if edge < 0 or fixed[edge] == 0:
            return np.inf, 0.0
        forced -= fixed[edge] == 1
        total += cost[edge]
        magnitude += abs(cost[edge])
    return (np.inf if forced else total), magnitude


@kernel
def _cheapest(tours: Indices, cost: Floats, fixed: Binary, forced: int) -> int:
    best, least = -1, np.inf
    for row in range(len(tours)):
        total = tour_cost(tours[row], cost, fixed, forced)[0]
        if total < least:
            best, least = row, total
    return best


@kernel
def _fill_distances(
    ends: Indices, cost: Floats, fixed: Binary, penalty: float, distance: Floats, edge_at: Indices
) -> None:
    for u in range(len(distance)):
        for v in range(len(distance)):
            distance[u, v], edge_at[u, v] = penalty, -1
    for edge in range(len(ends)):
        u, v = ends[edge, 0], ends[edge, 1]
        length = -penalty if fixed[edge] == 1 else cost[edge]
        if fixed[edge] != 0 and length < distance[u, v]:
            distance[u, v] = distance[v, u] = length
            edge_at[u, v] = edge_at[v, u] = edge


@kernel
def _find_neighbours(distance: Floats, near: Indices) -> None:
    width = near.shape[1]
    for u in range(len(distance)):
        count = 0
        for v in range(len(distance)):
            if v == u or (count == width and distance[u, v] >= distance[u, near[u, width - 1]]):
                continue
            count = min(count + 1, width)
            k = count - 1
            while k and distance[u, near[u, k - 1]] > distance[u, v]:
                near[u, k] = near[u, k - 1]
                k -= 1
            near[u, k] = v


@kernel
def _link(links: Indices, far_end: Indices, u: int, v: int) -> None:
    """Join two paths at their ends `u` and `v`."""
    links[u, 0 if links[u, 0] < 0 else 1] = v
    links[v, 0 if links[v, 0] < 0 else 1] = u
    a, b = far_end[u], far_end[v]
    far_end[a], far_end[b] = b, a


@kernel
def _greedy_tour(ends: Indices, edges: Indices, distance: Floats, order: Indices) -> None:
    nodes = len(order)
    links, far_end = np.empty((nodes, 2), np.int32), np.empty(nodes, np.int32)
    for node in range(nodes):
        links[node, 0], links[node, 1], far_end[node] = -1, -1, node
    for edge in edges:
        u, v = ends[edge, 0], ends[edge, 1]
        if links[u, 1] < 0 and links[v, 1] < 0 and far_end[u] != v and u != v:
            _link(links, far_end, int64(u), int64(v))
    start = 0
    while links[start, 1] >= 0:
        start += 1
    while True:
        tip, nearest = far_end[start], -1
        for v in range(nodes):
            loose = links[v, 1] < 0 and v != start and v != tip
            if loose and (nearest < 0 or distance[tip, v] < distance[tip, nearest]):
                nearest = v
        if nearest < 0:
            break
        _link(links, far_end, int64(tip), int64(nearest))
    previous, node = -1, start
    for p in range(nodes):
        order[p] = node
        previous, node = node, links[node, 1 if links[node, 0] == previous else 0]


@kernel
def _edges_along(order: Indices, edge_at: Indices) -> Indices:
    edges = np.empty(len(order), np.int32)
    for p in range(len(order)):
        edges[p] = edge_at[order[p - 1], order[p]]
    return edges
