"""The kernels of the oracle for shortest paths: the path, its prices and its moves."""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import IndexMatrix, Matrix, State, VariableMatrix, Variables
from robustbench.core.node.bindings import Walk
from robustbench.core.node.oracles import add_move
from robustbench.core.node.state import NONE, Node
from robustbench.problems.assignment.matching import (
    EMPTY,
    Matching,
    add_arc,
    augment,
    clear_to_loops,
    explore,
    make_loops,
    pricing_reach,
    read_costs,
    reduced_cost,
    starts_of,
)
from robustbench.problems.graph import Graph

# --------------------------------------------------------------------------------------------------
# A shortest path under fixings, as a matching in which each node picks its successor.
#
# Row u is the way out of node u, and column v the way into v. A node off the path picks itself at
# no cost. Without arcs fixed to one, only the source is then unmatched, and its augmenting path is
# Dijkstra's. Each run of arcs fixed to one adds another. The result is a path and perhaps cycles.
#
# An undirected edge fixed to one has no known direction. It may be travelled either way at no
# further cost, or be left beside the path.


class Network(State):
    """A graph with its source and target, and what the current fixings leave of it."""

    nodes: int
    ends: VariableMatrix
    """Each edge's tail and head."""
    source: int
    target: int
    directed: bool

    version: int
    contradictory: bool
    """Whether the edges fixed to one meet in a way that no simple path allows."""
    exits: Binary
    """For each node, whether a further arc may leave it."""
    entries: Binary
    """Whether one may enter it."""
    spare_degree: Binary
    """How many further edges may touch it."""
    previous: Variables
    """The tail of the arc fixed to one that enters it, or EMPTY."""
    origin: Variables
    """The first node of the run of arcs fixed to one that ends in it; else the node itself."""
    starts: Variables
    """The nodes that must be left but cannot be entered: the source, and the ends of runs."""
    start_count: int
    matching: Matching

    detours: Matching
    """Where prices are found: the arcs with their reduced costs, forwards or backwards."""
    distances: Matrix
    """In reduced costs: from the source to each node, and from each node to the target."""

    # For local search
    stars: Variables
    """The edges that leave node v are those from `star_start[v]` up to `star_start[v + 1]`."""
    star_start: Variables
    chosen: Variables
    degree: Indices
    """How many chosen edges touch each node."""
    touching: IndexMatrix
    """Two of them: for a directed graph, the one that enters and the one that leaves."""


def make_network(graph: Graph, source: int, target: int, directed: bool) -> Network:
    nodes, ends = graph.nodes, graph.edges.astype(np.uint32)
    network = Network(nodes=nodes, ends=ends, source=source, target=target, directed=directed)
    network.exits, network.entries, network.spare_degree = np.zeros((3, nodes), np.int8)
    network.previous, network.origin, network.starts = np.zeros((3, nodes), np.uint32)
    leaving, entering = (np.bincount(side, minlength=nodes) for side in graph.edges.T)
    if not directed:
        leaving = entering = leaving + entering
    network.matching = make_loops(leaving)
    network.detours = make_loops(np.maximum(leaving, entering))
    network.distances = np.zeros((2, nodes))
    tails = ends[:, 0] if directed else ends.T.ravel()
    network.stars = (np.argsort(tails, kind="stable") % len(ends)).astype(np.uint32)
    network.star_start = starts_of(leaving)
    network.chosen = np.zeros(len(ends), np.uint32)
    network.degree, network.touching = np.zeros(nodes, np.int32), np.zeros((nodes, 2), np.int32)
    return network


@kernel
def _place_ones(network: Network, node: Node) -> bool:
    """Note what the edges fixed to one use up at each node. False if they need too much."""
    exits, entries, spare = network.exits, network.entries, network.spare_degree
    for v in range(network.nodes):
        exits[v], entries[v], spare[v], network.previous[v] = 1, 1, 2, EMPTY
    exits[network.target] = entries[network.source] = 0
    spare[network.source] -= 1
    spare[network.target] -= 1
    for i in range(node.one_count):
        tail, head = network.ends[node.ones[i], 0], network.ends[node.ones[i], 1]
        if tail == head or not (spare[tail] and spare[head]):
            return False
        spare[tail] -= 1
        spare[head] -= 1
        if network.directed:
            if not (exits[tail] and entries[head]):
                return False
            exits[tail], entries[head], network.previous[head] = 0, 0, tail
    return True


@kernel
def _find_starts(network: Network) -> None:
    network.start_count = 0
    for v in range(network.nodes):
        origin = v
        if network.exits[v] and not network.entries[v]:
            network.starts[network.start_count] = v
            network.start_count += 1
            while network.previous[origin] != EMPTY:
                origin = int64(network.previous[origin])
        network.origin[v] = origin


@kernel
def _offer(network: Network, tail: int, head: int, variable: int) -> None:
    """Add an arc, unless it has no place at its ends or would close a cycle by itself."""
    if network.exits[tail] and network.entries[head] and head != network.origin[tail]:
        add_arc(network.matching, tail, head, variable, 0.0)


@kernel
def _lay_out_arcs(network: Network, node: Node) -> None:
    matching, ends, spare = network.matching, network.ends, network.spare_degree
    clear_to_loops(matching)
    for i in range(node.free_count):
        edge = int64(node.order[i])
        tail, head = int64(ends[edge, 0]), int64(ends[edge, 1])
        if spare[tail] and spare[head]:
            _offer(network, tail, head, edge)
            if not network.directed:
                _offer(network, head, tail, edge)
    if not network.directed:
        for i in range(node.one_count):
            tail, head = int64(ends[node.ones[i], 0]), int64(ends[node.ones[i], 1])
            _offer(network, tail, head, int64(EMPTY))
            _offer(network, head, tail, int64(EMPTY))
    for i in range(network.start_count):
        # A start must not pick itself, and no search takes an arc of infinite cost.
        matching.cost[matching.first[network.starts[i]]] = np.inf


@kernel
def _match_starts(network: Network) -> bool:
    """With no cost below 0, potentials of 0 show that picking itself is best for every node."""
    matching, exits = network.matching, network.exits
    potential, held, holder = matching.potential, matching.held, matching.holder
    for v in range(network.nodes):
        potential[v], held[v] = 0.0, matching.first[v]
        holder[v] = v if exits[v] else EMPTY
    matched = 0
    while matched < network.start_count and augment(matching, int64(network.starts[matched])):
        matched += 1
    return matched == network.start_count


@kernel
def _read_off_path(network: Network, node: Node) -> None:
    matching, size, length = network.matching, 0, 0.0
    for i in range(network.start_count):
        here = network.starts[i]
        while network.exits[here]:
            arc = matching.held[here]
            node.candidate[size] = matching.variable[arc]
            size += matching.variable[arc] != EMPTY
            length += matching.cost[arc]
            here = matching.column[arc]
    node.candidate_size, node.minimum = size, length


@kernel
def _ones_are_the_path(network: Network, node: Node) -> bool:
    """Where the edges fixed to one already lead to the target, no other may be among them."""
    here, length = network.target if network.directed else network.source, 0
    if network.directed:
        while here != network.source:
            here, length = int64(network.previous[here]), length + 1
    else:
        while here != network.target:
            here, length = int64(network.matching.column[network.matching.held[here]]), length + 1
    return length == node.one_count


@kernel
def minimize(network: Network, node: Node) -> int:
    if network.version != node.version:
        network.version, network.contradictory = node.version, not _place_ones(network, node)
        if not network.contradictory:
            _find_starts(network)
            _lay_out_arcs(network, node)
    node.candidate_size, node.minimum = NONE, np.inf
    if not network.contradictory:
        ignored = read_costs(network.matching, node.costs, 0.0)
        if _match_starts(network):
            _read_off_path(network, node)
            if node.candidate_size > 0:
                # Rounding or a side rule can leave a cost below 0. No path gains more than those.
                node.minimum += ignored
            elif not _ones_are_the_path(network, node):
                node.candidate_size, node.minimum = NONE, np.inf
    return 1


# --------------------------------------------------------------------------------------------------
# The price of forcing an edge into the path.
#
# A simple path that obeys the fixings costs at least the minimum plus its arcs' reduced costs. So
# two shortest-path searches in those costs, from either end, price every edge.


FORWARDS, BACKWARDS = range(2)


@kernel
def _add_detour(
    network: Network, direction: int, tail: int, head: int, edge: int, cost: float
) -> None:
    if direction == BACKWARDS:
        tail, head = head, tail
    add_arc(network.detours, tail, head, edge, cost)


@kernel
def lay_out_detours(network: Network, node: Node, direction: int) -> None:
    matching, ends = network.matching, network.ends
    clear_to_loops(network.detours)
    for i in range(matching.free_count):
        arc = matching.free_arcs[i]
        tail, head = int64(matching.row[arc]), int64(matching.column[arc])
        edge = int64(matching.variable[arc])
        _add_detour(network, direction, tail, head, edge, reduced_cost(matching, arc))
    for i in range(node.one_count):
        edge = int64(node.ones[i])
        tail, head = int64(ends[edge, 0]), int64(ends[edge, 1])
        _add_detour(network, direction, tail, head, edge, 0.0)
        if not network.directed:
            _add_detour(network, direction, head, tail, edge, 0.0)


@kernel
def _measure(network: Network, direction: int, reach: float) -> None:
    """Fill one row of `distances`, with `reach` for all that lies farther."""
    explore(network.detours, network.target if direction == BACKWARDS else network.source, reach)
    found, kept = network.detours.distance, network.distances[direction]
    for v in range(network.nodes):
        kept[v], found[v] = min(found[v], reach), np.inf


@kernel
def price(network: Network, node: Node) -> int:
    """Call it after `minimize`, whose potentials it uses.

    A ban is priced at the minimum. Where it costs much, the edges that could stand in cost as
    much and are banned themselves, so that fixing the edge to one would add nothing.
    """
    matching, distances, minimum = network.matching, network.distances, node.minimum
    for direction in range(2):
        lay_out_detours(network, node, direction)
        _measure(network, direction, pricing_reach(minimum, node.threshold))
    for i in range(node.free_count):
        node.if_zero[node.order[i]], node.if_one[node.order[i]] = minimum, np.inf
    for i in range(matching.free_count):
        arc = matching.free_arcs[i]
        around = distances[FORWARDS, matching.row[arc]] + distances[BACKWARDS, matching.column[arc]]
        edge, through = matching.variable[arc], minimum + (around + reduced_cost(matching, arc))
        node.if_one[edge] = min(node.if_one[edge], through)
    return 1


# --------------------------------------------------------------------------------------------------
# The neighbours of a path: one or two of its edges give way to one or two others.


@kernel
def _note_chosen_edges(network: Network, walk: Walk) -> int:
    """Fill `chosen`, `degree` and `touching`, and return the number of edges."""
    ends, degree, touching, count = network.ends, network.degree, network.touching, 0
    for v in range(network.nodes):
        degree[v], touching[v, 0], touching[v, 1] = 0, NONE, NONE
    for edge, is_chosen in enumerate(walk.x):
        if is_chosen:
            network.chosen[count] = edge
            count += 1
            for side in range(2):
                v = ends[edge, 1 - side]
                slot = side if network.directed else degree[v] % 2
                touching[v, slot] = edge
                degree[v] += 1
    return count


@kernel
def _far_end(network: Network, edge: int, v: int) -> int:
    return int64(network.ends[edge, 0]) + int64(network.ends[edge, 1]) - v


@kernel
def _add_bypasses(network: Network, walk: Walk, start: int, end: int, one: int, other: int) -> None:
    """The moves that replace the edges `one` and `other` on the way from `start` to `end`."""
    first, leaving, fixed = network.star_start, network.stars, walk.fixed
    for i in range(first[start], first[start + 1]):
        edge = int64(leaving[np.uint32(i)])
        if fixed[edge] != FREE or walk.x[edge] or start == end:
            continue
        middle = _far_end(network, edge, start)
        if middle == end:
            add_move(walk, one, edge, other, int64(NONE))
        elif network.degree[middle] == 0:
            for k in range(first[middle], first[middle + 1]):
                onward = int64(leaving[np.uint32(k)])
                if _far_end(network, onward, middle) == end and fixed[onward] == FREE:
                    add_move(walk, one, edge, other, onward)


@kernel
def exchanges(network: Network, walk: Walk) -> int:
    """A path that uses one edge of a plain inner node uses both, whatever else is chosen."""
    ends, touching, walk.move_count = network.ends, network.touching, 0
    for i in range(_note_chosen_edges(network, walk)):
        edge = int64(network.chosen[i])
        if walk.fixed[edge] != FREE:
            continue
        _add_bypasses(network, walk, int64(ends[edge, 0]), int64(ends[edge, 1]), edge, int64(NONE))
        for side in range(2):
            v = int64(ends[edge, side])
            other = int64(touching[v, 1])
            is_plain = network.degree[v] == 2 and v not in (network.source, network.target)
            if is_plain and touching[v, 0] == edge and other != NONE and walk.fixed[other] == FREE:
                start, end = _far_end(network, edge, v), _far_end(network, other, v)
                _add_bypasses(network, walk, start, end, edge, other)
    return 1
