"""Local search on tours."""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import IndexMatrix, State
from robustbench.core.node.bindings import Walk
from robustbench.problems.graph import Graph

# --------------------------------------------------------------------------------------------------
# Chained Lin-Kernighan on a matrix of distances. A tour is the order of its nodes.


_DEPTH = 8
_KICK_SPAN = 25


@kernel
def _beside(order: Indices, place: Indices, node: int, forward: bool) -> int:
    p = place[node] + (1 if forward else -1)
    return int64(order[0 if p == len(order) else p])


@kernel
def _reverse(order: Indices, place: Indices, first: int, length: int) -> None:
    size = len(order)
    i, j = first % size, (first + length - 1) % size
    for _ in range(length // 2):
        order[i], order[j] = order[j], order[i]
        place[order[i]], place[order[j]] = i, j
        i, j = i + 1 if i + 1 < size else 0, j - 1 if j else size - 1


@kernel
def _flip(order: Indices, place: Indices, base: int, first: int, last: int) -> None:
    """Reverse the path from `first`, a neighbour of `base`, to `last`; or the rest, if shorter."""
    if _beside(order, place, base, True) != first:
        first, last = last, first
    length = (place[last] - place[first]) % len(order) + 1
    if 2 * length <= len(order):
        _reverse(order, place, int64(place[first]), length)
    else:
        _reverse(order, place, place[last] + 1, len(order) - length)


@kernel
def _chain(
    distance: Floats, near: Indices, order: Indices, place: Indices, base: int, moves: Indices
) -> int:
    """Break the edge from `base` to `moves[0, 0]`, join that node to `moves[0, 1]`, and go on.

    Keeps the best prefix of the chain, and returns its length. A row of `moves` is the
    loose end, the node it is joined to, and the new loose end.
    """
    loose, joined = int64(moves[0, 0]), int64(moves[0, 1])
    gain, best_gain, kept, depth = distance[base, loose], 0.0, 0, 0
    magnitude = abs(gain)
    while joined >= 0:
        forward = _beside(order, place, base, True) == loose
        freed = _beside(order, place, joined, not forward)
        gain += distance[joined, freed] - distance[loose, joined]
        magnitude += abs(distance[joined, freed]) + abs(distance[loose, joined])
        _flip(order, place, base, loose, freed)
        moves[depth, 0], moves[depth, 1], moves[depth, 2] = loose, joined, freed
        depth += 1
        if gain - distance[freed, base] > best_gain + 1e-14 * magnitude:
            best_gain, kept = gain - distance[freed, base], depth
        loose, joined, promise = freed, -1, -np.inf
        forward = _beside(order, place, base, True) == loose
        for k in range(near.shape[1] if depth < _DEPTH else 0):
            node = int64(near[loose, k])
            if distance[loose, node] >= gain - best_gain:
                break
            freed = _beside(order, place, node, not forward)
            allowed = node != base and freed != loose
            for d in range(depth):
                allowed &= node != moves[d, 0] and node != moves[d, 1]
            if allowed and distance[node, freed] - distance[loose, node] > promise:
                joined, promise = node, distance[node, freed] - distance[loose, node]
    for d in range(depth - 1, kept - 1, -1):
        _flip(order, place, base, int64(moves[d, 2]), int64(moves[d, 0]))
    return kept


@kernel
def _descend(
    distance: Floats, near: Indices, order: Indices, place: Indices, awake: Indices
) -> None:
    """Apply improving chains from the nodes that are awake, until none is."""
    moves, base, asleep = np.empty((_DEPTH, 3), np.int32), 0, 0
    while asleep < len(order):
        base, asleep = base + 1 if base + 1 < len(order) else 0, asleep + 1
        if not awake[base]:
            continue
        awake[base] = 0
        for attempt in range(2 * near.shape[1]):
            forward = attempt % 2 == 0
            loose = _beside(order, place, base, forward)
            node = near[loose, attempt // 2]
            if distance[loose, node] >= distance[base, loose] or node == base:
                continue
            if node == _beside(order, place, loose, forward):
                continue
            moves[0, 0], moves[0, 1] = loose, node
            kept = _chain(distance, near, order, place, base, moves)
            if kept:
                awake[base], asleep = 1, 0
                for d in range(kept):
                    awake[moves[d, 0]] = awake[moves[d, 1]] = awake[moves[d, 2]] = 1
                break


@kernel
def _kick(order: Indices, place: Indices, awake: Indices, dice: Indices) -> None:
    """A double bridge: three short paths in a row are visited in the opposite sequence."""
    span = min(_KICK_SPAN, (len(order) - 1) // 3)
    first, total = dice[0] % len(order), 0
    for k in range(4):
        start = first + total
        awake[order[(start - 1) % len(order)]] = awake[order[start % len(order)]] = 1
        if k < 3:
            length = 1 + dice[k + 1] % span
            _reverse(order, place, start, length)
            total += length
    _reverse(order, place, first, int64(total))


@kernel
def improve(distance: Floats, near: Indices, best: Indices, dice: Indices) -> None:
    """Improve the tour `best` in place, with one kick for each row of four random numbers."""
    size, shortest = len(best), np.inf
    order, place = np.empty(size, np.int32), np.empty(size, np.int32)
    awake = np.empty(size, np.int32)
    for kick in range(-1, len(dice)):
        for p in range(size):
            order[p], place[best[p]], awake[p] = best[p], p, kick < 0
        if kick >= 0:
            _kick(order, place, awake, dice[kick])
        _descend(distance, near, order, place, awake)
        length = 0.0
        for p in range(size):
            length += distance[order[p - 1], order[p]]
        if length <= shortest:
            shortest = length
            for p in range(size):
                best[p] = order[p]


# --------------------------------------------------------------------------------------------------
# Good tours, from a fractional solution and from earlier calls.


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


# --------------------------------------------------------------------------------------------------
# The 2-opt neighbourhood of a tour.


class Edges(State):
    nodes: int
    ends: IndexMatrix


@kernel
def exchanges(edges: Edges, walk: Walk) -> int:
    """`two_opt_moves` as the search calls it."""
    place, leaving, first, following = _lay_out(edges.nodes, edges.ends, walk.x, walk.fixed)
    count = _list_moves(edges.ends, walk.fixed, place, leaving, first, following, walk.moves)
    walk.move_count = min(count, len(walk.moves))
    return 1


@kernel
def _walk(nodes: int, ends: Indices, x: Binary) -> tuple[Indices, Indices]:
    """Each node's place in the tour, and the edge that leaves each place."""
    incident = np.empty((nodes, 2), np.int32)
    place, leaving = np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    for node in range(nodes):
        incident[node, 0] = -1
    for edge in range(len(ends)):
        if x[edge]:
            for side in range(2):
                node = ends[edge, side]
                incident[node, 0 if incident[node, 0] < 0 else 1] = edge
    node, edge = 0, -1
    for p in range(nodes):
        edge = incident[node, 1 if incident[node, 0] == edge else 0]
        place[node], leaving[p] = p, edge
        node = ends[edge, 0] + ends[edge, 1] - node
    return place, leaving


@kernel
def _lay_out(
    nodes: int, ends: Indices, x: Binary, fixed: Binary
) -> tuple[Indices, Indices, Indices, Indices]:
    """As `_walk`, and the edges that may enter, chained by the pair of places that they join."""
    place, leaving = _walk(nodes, ends, x)
    first, following = np.empty((nodes, nodes), np.int32), np.empty(len(ends), np.int32)
    for p in range(nodes):
        for q in range(nodes):
            first[p, q] = -1
    for edge in range(len(ends)):
        if fixed[edge] == FREE and not x[edge]:
            p, q = place[ends[edge, 0]], place[ends[edge, 1]]
            following[edge] = first[p, q]
            first[p, q] = first[q, p] = edge
    return place, leaving, first, following


def two_opt_moves(nodes: int, ends: Indices, x: Binary, fixed: Binary) -> Indices:
    """All 2-opt moves on free edges, and all swaps of an edge for a parallel one."""
    layout = _lay_out(nodes, ends, x, fixed)
    moves = np.empty((_list_moves(ends, fixed, *layout, np.empty((0, 4), np.int32)), 4), np.int32)
    _list_moves(ends, fixed, *layout, moves)
    return moves


@kernel
def _list_moves(
    ends: Indices,
    fixed: Binary,
    place: Indices,
    leaving: Indices,
    first: Indices,
    following: Indices,
    moves: Indices,
) -> int:
    """Count the moves, and write those for which `moves` has room."""
    nodes, count = len(place), 0
    for edge in range(len(ends)):
        if fixed[edge] != FREE:
            continue
        p, q = place[ends[edge, 0]], place[ends[edge, 1]]
        p, q = min(p, q), max(p, q)
        if p == q or edge == leaving[p] or edge == leaving[q]:
            continue
        if q - p == 1 or q - p == nodes - 1:
            parallel = leaving[p if q - p == 1 else q]
            if fixed[parallel] == FREE:
                if count < len(moves):
                    moves[count, 0], moves[count, 1] = parallel, edge
                    moves[count, 2] = moves[count, 3] = -1
                count += 1
        elif fixed[leaving[p]] == FREE and fixed[leaving[q]] == FREE:
            partner = first[p + 1, (q + 1) % nodes]
            while partner >= 0:
                if count < len(moves):
                    moves[count, 0], moves[count, 1] = leaving[p], edge
                    moves[count, 2], moves[count, 3] = leaving[q], partner
                count += 1
                partner = following[partner]
    return count
