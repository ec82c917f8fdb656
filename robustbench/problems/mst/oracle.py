"""The compiled oracle for spanning trees, with its prices, moves and cuts."""

import numpy as np

from robustbench.core.arrays import FREE, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    LANES,
    aligned_zeros,
    count_lanes,
    first_lane,
    lanes_above,
    load,
    replace,
    splat,
    store,
)
from robustbench.core.compiled.state import Matrix, State, VariableMatrix, Variables
from robustbench.core.node.bindings import Callbacks, Walk
from robustbench.core.node.state import NONE, Node, sum_over
from robustbench.core.simplex.cuts import MOST_CUTS, VIOLATED, Cuts, OracleWithCuts, no_cuts
from robustbench.problems.graph import Graph

# --------------------------------------------------------------------------------------------------
# Kruskal's algorithm on the free edges, with the edges fixed to one contracted.
#
# Many loops here and in the other oracles write each entry to the end of a list, and then add a
# condition to the list's length. That filters without a branch, which the processor would
# mispredict.


_CROWDED_BUCKET = 48
_BUCKETS_AT_ONCE = 24
_FEW_EDGES = 48
_FEW_NODES = 256
"""Up to here, relabelling a component in vectors beats a union-find's branches."""


class Forest(State):
    nodes: int
    ends: VariableMatrix
    """Each edge's two nodes."""
    version: int
    parts: int
    """The number of components of the edges fixed to one; 0 if those hold a cycle."""
    links: VariableMatrix
    """Each edge's two components, while it is being priced."""
    usable: Variables
    """The edges being ranked."""
    usable_count: int
    ceiling: float
    """A guess, from the last tree, at a cost that the next one's edges stay below."""

    leader: Variables
    """The parents of a union-find."""
    part_of: Variables
    """Each node's component among the edges fixed to one."""
    component: Variables
    """Each node's component in the growing tree; padded to whole vectors."""
    costs: Floats
    buckets: Variables
    starts: Variables
    ranked: Variables
    ranked_costs: Floats

    # A tree hung from a root
    tree: Variables
    degree: Indices
    neighbours: Variables
    incident: Variables
    depth: Indices
    peeled: Variables


def _make_forest(nodes: int, edges: Indices) -> Forest:
    size = len(edges)
    forest = Forest(nodes=nodes, ends=edges.astype(np.uint32), links=np.zeros((size, 2), np.uint32))
    forest.usable, forest.buckets, forest.starts, forest.ranked = np.zeros((4, size + 2), np.uint32)
    forest.costs, forest.ranked_costs = np.zeros((2, size + LANES))
    for name in ("leader", "part_of", "tree", "neighbours", "incident", "peeled"):
        setattr(forest, name, np.zeros(nodes, np.uint32))
    # Two of these numbers take the room of one double.
    forest.component = aligned_zeros(nodes // 2 + LANES).view(np.uint32)
    forest.degree, forest.depth = np.zeros((2, nodes), np.int32)
    return forest


@kernel
def _find(leader: Variables, member: np.uint32) -> np.uint32:
    while leader[member] != member:
        leader[member] = leader[leader[member]]
        member = leader[member]
    return member


@kernel
def _contract(forest: Forest, node: Node) -> None:
    forest.version, forest.parts = node.version, 0
    leader, part_of, ends = forest.leader, forest.part_of, forest.ends
    for member in range(forest.nodes):
        leader[member] = member
    for i in range(node.one_count):
        a, b = _find(leader, ends[node.ones[i], 0]), _find(leader, ends[node.ones[i], 1])
        if a == b:
            return
        leader[max(a, b)] = min(a, b)
    parts = 0
    for member in range(forest.nodes):
        is_leader = leader[member] == member
        part_of[member] = parts if is_leader else part_of[leader[member]]
        parts += is_leader
    forest.parts = parts


@kernel
def _select_cheap_edges(forest: Forest, node: Node) -> None:
    usable, cost, ceiling, count = forest.usable, node.costs, forest.ceiling, 0
    if node.free_only:
        order = node.order
        for i in range(node.free_count):
            usable[count] = order[i]
            count += cost[order[i]] < ceiling
    else:
        fixed, size = node.fixed, len(node.fixed)
        for first in range(0, size, 64):
            cheap = 0  # Bit k says that edge `first + k` costs less than the ceiling.
            for i in range(first, min(size, first + 64), LANES):
                cheap |= lanes_above(splat(ceiling), load(cost, i)) << (i - first)
            if size - first < 64:
                cheap &= (1 << (size - first)) - 1
            while cheap:
                edge = first + first_lane(cheap)
                cheap &= cheap - 1  # This clears the lowest bit.
                usable[count] = edge
                count += fixed[edge] == FREE
    forest.usable_count = count


@kernel
def _select_joining_edges(forest: Forest, node: Node) -> None:
    """The free edges between the components of the forest so far."""
    component, ends, order, usable = forest.component, forest.ends, node.order, forest.usable
    count = 0
    for i in range(node.free_count):
        usable[count] = order[i]
        count += component[ends[order[i], 0]] != component[ends[order[i], 1]]
    forest.usable_count = count


@kernel
def _sift(costs: Floats, edges: Variables, parent: int, end: int) -> None:
    while 2 * parent + 1 < end:
        child = 2 * parent + 1
        if child + 1 < end and costs[child + 1] > costs[child]:
            child += 1
        if costs[child] <= costs[parent]:
            return
        costs[parent], costs[child] = costs[child], costs[parent]
        edges[parent], edges[child] = edges[child], edges[parent]
        parent = child


@kernel
def _heapsort(costs: Floats, edges: Variables, count: int) -> None:
    for parent in range(count // 2 - 1, -1, -1):
        _sift(costs, edges, parent, count)
    for end in range(count - 1, 0, -1):
        costs[0], costs[end] = costs[end], costs[0]
        edges[0], edges[end] = edges[end], edges[0]
        _sift(costs, edges, int64(0), end)


@kernel
def _rank_roughly(forest: Forest, cost: Floats) -> None:
    """A bucket sort, which leaves each edge near its place; a full sort if costs are bunched."""
    count, usable, costs = forest.usable_count, forest.usable, forest.costs
    starts, buckets = forest.starts, forest.buckets
    ranked, ranked_costs = forest.ranked, forest.ranked_costs
    low, high = np.inf, -np.inf
    for i in range(count):
        costs[i] = cost[usable[i]]
        low, high = min(low, costs[i]), max(high, costs[i])
        starts[i] = 0
    density = (count - 1) / (high - low) if high - low > 1e-290 else 0.0
    for i in range(count):
        buckets[i] = min(int((costs[i] - low) * density), count - 1)
        starts[buckets[i]] += 1
    total, fullest = 0, 0
    for bucket in range(count):
        members = int64(starts[bucket])
        starts[bucket] = total
        total, fullest = total + members, max(fullest, members)
    for i in range(count):
        place = starts[buckets[i]]
        starts[buckets[i]] += 1
        ranked[place], ranked_costs[place] = usable[i], costs[i]
    if fullest > _CROWDED_BUCKET:
        _heapsort(ranked_costs, ranked, count)


@kernel
def _rank_few(forest: Forest, cost: Floats) -> None:
    """Each edge's place is the number of cheaper ones, and counting those needs no branch."""
    count, usable, costs, starts = forest.usable_count, forest.usable, forest.costs, forest.starts
    store(costs, count, splat(np.inf))
    for i in range(count):
        costs[i], starts[i] = cost[usable[i]], i
    for i in range(count):
        own, cheaper = splat(costs[i]), 0
        for first in range(0, count, LANES):
            cheaper += count_lanes(lanes_above(own, load(costs, first)))
        forest.buckets[i] = cheaper
    for i in range(count):
        place = starts[forest.buckets[i]]
        starts[forest.buckets[i]] += 1
        forest.ranked[place], forest.ranked_costs[place] = usable[i], costs[i]
    for i in range(count):
        starts[i] = count


@kernel
def _finish_ranking(forest: Forest, start: int, end: int) -> int:
    """Move those of a run of edges that join two components to the front, sorted; count them."""
    ranked, costs, component, ends = (
        forest.ranked,
        forest.ranked_costs,
        forest.component,
        forest.ends,
    )
    count = 0
    for i in range(start, end):
        edge = ranked[i]
        ranked[count], costs[count] = edge, costs[i]
        count += component[ends[edge, 0]] != component[ends[edge, 1]]
    for i in range(1, count):
        edge, cost, place = ranked[i], costs[i], i
        while place > 0 and costs[place - 1] > cost:
            ranked[place], costs[place] = ranked[place - 1], costs[place - 1]
            place -= 1
        ranked[place], costs[place] = edge, cost
    return count


@kernel
def _grow_large_tree(forest: Forest, node: Node) -> None:
    """Kruskal's loop with a union-find, since relabelling is quadratic in the nodes."""
    component, ends, leader = forest.component, forest.ends, forest.leader
    for part in range(forest.parts):
        leader[part] = part
    for i in range(_finish_ranking(forest, int64(0), forest.usable_count)):
        edge = forest.ranked[i]
        a, b = _find(leader, component[ends[edge, 0]]), _find(leader, component[ends[edge, 1]])
        leader[max(a, b)] = min(a, b)
        node.candidate[node.candidate_size] = edge
        node.candidate_size += a != b
    for member in range(forest.nodes):
        component[member] = _find(leader, component[member])


@kernel
def _grow_tree(forest: Forest, node: Node) -> None:
    """Kruskal's loop over the selected edges."""
    if forest.usable_count <= _FEW_EDGES:
        _rank_few(forest, node.costs)
    else:
        _rank_roughly(forest, node.costs)
    if forest.nodes > _FEW_NODES:
        _grow_large_tree(forest, node)
        return
    component, ends, ranked, tree = forest.component, forest.ends, forest.ranked, node.candidate
    size, count, nodes = node.candidate_size, forest.usable_count, forest.nodes
    start, bucket = 0, -1
    while size < forest.parts - 1 and start < count:
        bucket = min(bucket + _BUCKETS_AT_ONCE, count - 1)
        end = int64(forest.starts[bucket])
        for i in range(_finish_ranking(forest, start, end)):
            a, b = component[ends[ranked[i], 0]], component[ends[ranked[i], 1]]
            for first in range(0, nodes, 2 * LANES):  # Component a becomes part of b.
                replace(component, first, a, b)
            tree[size] = ranked[i]
            size += a != b
        start = end
    node.candidate_size = size


@kernel
def minimize(forest: Forest, node: Node) -> int:
    if forest.version != node.version:
        _contract(forest, node)
    node.candidate_size, needed = 0, forest.parts - 1
    if needed > 0:
        component, part_of = forest.component, forest.part_of
        for member in range(forest.nodes):
            component[member] = part_of[member]
        _select_cheap_edges(forest, node)
        _grow_tree(forest, node)
        if node.candidate_size < needed:
            _select_joining_edges(forest, node)
            _grow_tree(forest, node)
    if node.candidate_size != needed:
        node.candidate_size, node.minimum = NONE, np.inf
        return 1
    node.minimum = sum_over(node.costs, node.candidate, needed)
    if needed > 0:
        cheapest = node.costs[node.candidate[0]]
        dearest = node.costs[node.candidate[needed - 1]]
        forest.ceiling = dearest + 0.25 * (dearest - cheapest)
    return 1


# --------------------------------------------------------------------------------------------------
# What follows from a tree's fundamental cycles: the price of each fixing, and edge exchanges.


@kernel
def _hang(forest: Forest, ends: VariableMatrix, tree: Variables, nodes: int) -> None:
    """Leave each node's parent in `neighbours`, the edge to it in `incident`, and its `depth`.

    Leaves are peeled off one by one. The exclusive or of a leaf's neighbours is its parent.
    """
    degree, neighbours, incident = forest.degree, forest.neighbours, forest.incident
    for member in range(nodes):
        degree[member], neighbours[member], incident[member], forest.depth[member] = 0, 0, 0, 0
    for i in range(nodes - 1):
        for side in range(2):
            member = ends[tree[i], side]
            degree[member] += 1
            neighbours[member] ^= ends[tree[i], 1 - side]
            incident[member] ^= tree[i]
    count = 0
    for start in range(nodes):
        leaf = np.uint32(start)
        while degree[leaf] == 1:
            parent = neighbours[leaf]
            degree[leaf] = 0
            degree[parent] -= 1
            neighbours[parent] ^= leaf
            incident[parent] ^= incident[leaf]
            forest.peeled[count] = leaf
            count += 1
            leaf = parent
    for i in range(count - 1, -1, -1):
        forest.depth[forest.peeled[i]] = forest.depth[neighbours[forest.peeled[i]]] + 1


@kernel
def price(forest: Forest, node: Node) -> int:
    """Call it after `minimize`, whose tree it prices.

    An edge enters in place of the dearest on its cycle, and leaves for the cheapest that closes
    a cycle through it.
    """
    cost, if_zero, if_one, minimum = node.costs, node.if_zero, node.if_one, node.minimum
    parent, edge_up, depth = forest.neighbours, forest.incident, forest.depth
    links, part_of, ends = forest.links, forest.part_of, forest.ends
    for i in range(node.free_count):
        edge = node.order[i]
        links[edge, 0], links[edge, 1] = part_of[ends[edge, 0]], part_of[ends[edge, 1]]
        if_zero[edge], if_one[edge] = minimum, np.inf
    _hang(forest, links, node.candidate, forest.parts)
    for i in range(node.candidate_size):
        if_zero[node.candidate[i]], if_one[node.candidate[i]] = np.inf, minimum
    for i in range(node.free_count):
        edge = node.order[i]
        if if_one[edge] < np.inf:
            continue
        a, b, dearest, entering = links[edge, 0], links[edge, 1], -np.inf, cost[edge]
        while a != b:
            a, b = (a, b) if depth[a] >= depth[b] else (b, a)
            leaving = edge_up[a]
            dearest = max(dearest, cost[leaving])
            if_zero[leaving] = min(if_zero[leaving], minimum + (entering - cost[leaving]))
            a = parent[a]
        if_one[edge] = minimum + (entering - dearest)
    return 1


@kernel
def exchanges(forest: Forest, walk: Walk) -> int:
    x, fixed, moves, count = walk.x, walk.fixed, walk.moves, 0
    parent, edge_up, depth, tree = forest.neighbours, forest.incident, forest.depth, forest.tree
    for variable in range(len(x)):
        tree[count] = variable
        count += x[variable]
    _hang(forest, forest.ends, tree, forest.nodes)
    count = 0
    for i in range(walk.movable_count):
        edge = walk.movable[i]
        if x[edge] or count + forest.nodes > len(moves):
            continue
        a, b = forest.ends[edge, 0], forest.ends[edge, 1]
        while a != b:
            a, b = (a, b) if depth[a] >= depth[b] else (b, a)
            moves[count, 0], moves[count, 1] = edge_up[a], edge
            moves[count, 2], moves[count, 3] = -1, -1
            count += fixed[edge_up[a]] == FREE
            a = parent[a]
    walk.move_count = count
    return 1


# --------------------------------------------------------------------------------------------------
# Violated subtour rows, found by merging the nodes that a point joins most heavily.
#
# A set of nodes S has the slack |S| - 1 - x(E(S)). Merging two sets adds up their slacks, plus 1,
# minus the weight between them. The greedy order misses few rows, and none at an integral point.


_MOST_SETS = 128


class Shrinking(State):
    cuts: Cuts
    ends: VariableMatrix
    leader: Variables
    """A union-find over the edges at 1."""
    set_of: Variables
    """Each node's set after those edges."""
    merged_into: Variables
    """For each of those sets, the number of the set that now holds it."""
    alive: Variables
    slacks: Floats
    between: Matrix


def _subtour_cuts(nodes: int, edges: Indices, callbacks: Callbacks) -> Cuts:
    cuts, most = no_cuts(len(edges), nodes - 1), min(nodes, _MOST_SETS)
    state = Shrinking(cuts=cuts, ends=edges.astype(np.uint32), slacks=np.zeros(most))
    state.between = np.zeros((most, most))
    state.leader, state.set_of, state.merged_into, state.alive = np.zeros((4, nodes), np.uint32)
    cuts.state = callbacks.keep(state)
    return cuts


@kernel
def _join(state: Shrinking, edge: int) -> None:
    """Rem's algorithm, in which each node's leader has a lower number than the node."""
    leader, a, b = state.leader, state.ends[edge, 0], state.ends[edge, 1]
    while leader[a] != leader[b]:
        a, b = (a, b) if leader[a] > leader[b] else (b, a)
        former = leader[a]
        leader[a], a = leader[b], former


@kernel
def _shrink_ones(state: Shrinking, node: Node) -> int:
    """Number the components of the edges at 1, and count them."""
    leader, set_of, count = state.leader, state.set_of, 0
    for member in range(len(leader)):
        leader[member] = member
    for i in range(node.one_count):
        _join(state, int64(node.ones[i]))
    for i in range(node.support_size):
        if node.point[node.support[i]] > 1.0 - VIOLATED:
            _join(state, int64(node.support[i]))
    for member in range(len(leader)):
        is_leader = leader[member] == member
        set_of[member] = count if is_leader else set_of[leader[member]]
        count += is_leader
    return count


@kernel
def _weigh(state: Shrinking, node: Node, count: int) -> None:
    slacks, between, set_of, ends = state.slacks, state.between, state.set_of, state.ends
    for a in range(count):
        slacks[a], state.merged_into[a], state.alive[a] = -1.0, a, a
        for b in range(count):
            between[a, b] = 0.0
    for member in range(len(set_of)):
        slacks[set_of[member]] += 1.0
    for i in range(node.one_count):
        slacks[set_of[ends[node.ones[i], 0]]] -= 1.0
    for i in range(node.support_size):
        edge = node.support[i]
        a, b = set_of[ends[edge, 0]], set_of[ends[edge, 1]]
        between[a, b] += node.point[edge]
        between[b, a] = between[a, b]
    for a in range(count):
        slacks[a] -= between[a, a]


@kernel
def _cut_if_violated(state: Shrinking, node: Node, chosen: int) -> None:
    cuts, set_of, merged_into, ends = state.cuts, state.set_of, state.merged_into, state.ends
    if state.slacks[chosen] < -VIOLATED and cuts.count < MOST_CUTS:
        row = cuts.coefficients[cuts.count]
        for i in range(node.free_count):
            edge = node.order[i]
            a, b = merged_into[set_of[ends[edge, 0]]], merged_into[set_of[ends[edge, 1]]]
            row[edge] = (a == chosen) & (b == chosen)
        cuts.slacks[cuts.count] = state.slacks[chosen]
        cuts.count += 1


@kernel
def _merge_heaviest(state: Shrinking, count: int, left: int) -> tuple[int, float]:
    """Of the `left` sets that are alive, merge two. Return the union and the weight between."""
    between, alive, first, second, heaviest = state.between, state.alive, 0, 1, -1.0
    for j in range(1, left):
        for i in range(j):
            weight = between[alive[j], alive[i]]
            first, second = (i, j) if weight > heaviest else (first, second)
            heaviest = max(heaviest, weight)
    a, b = alive[first], alive[second]
    alive[second] = alive[left - 1]
    state.slacks[a] += state.slacks[b] + 1.0 - heaviest
    for other in range(count):
        between[a, other] = between[other, a] = between[a, other] + between[b, other]
        state.merged_into[other] = a if state.merged_into[other] == b else state.merged_into[other]
    return int64(a), heaviest


@kernel
def separate(state: Shrinking, node: Node) -> int:
    count = _shrink_ones(state, node)
    if count <= len(state.slacks):
        _weigh(state, node, count)
        for chosen in range(count):
            _cut_if_violated(state, node, chosen)
        for left in range(count, 2, -1):
            union, weight = _merge_heaviest(state, count, left)
            if weight > 1.0 + VIOLATED:
                _cut_if_violated(state, node, union)
    return 1


# --------------------------------------------------------------------------------------------------
# LIN-O for spanning trees.


class Kruskal(OracleWithCuts):
    """Exact on any graph, for costs of any sign."""

    state_type = Forest
    kernels = {"minimize": minimize, "price": price, "exchanges": exchanges}
    separation = (separate, Shrinking)

    def __init__(self, graph: Graph) -> None:
        super().__init__(len(graph.edges))
        self.graph = graph

    def make_state(self, callbacks: Callbacks) -> Forest:
        return _make_forest(self.graph.nodes, self.graph.edges)

    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        return _subtour_cuts(self.graph.nodes, self.graph.edges, callbacks)
