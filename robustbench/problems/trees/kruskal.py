"""Kruskal's algorithm on the free edges, with the edges fixed to one contracted."""

import numpy as np

from robustbench.core.arrays import FREE, Floats, Indices
from robustbench.core.jit import kernel
from robustbench.core.node import NONE, Node, working_count
from robustbench.core.state import State, VariableMatrix, Variables

_CROWDED_BUCKET = 48


class Forest(State):
    nodes: int
    ends: VariableMatrix
    """Each edge's two nodes."""
    version: int
    parts: int
    """The number of components of the edges fixed to one; 0 if those hold a cycle."""
    links: VariableMatrix
    """Each free edge's two components."""
    usable: Variables
    """The free edges that join two components."""
    usable_count: int

    leader: Variables
    part_of: Variables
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


def make_forest(nodes: int, edges: Indices) -> Forest:
    size = len(edges)
    forest = Forest(nodes=nodes, ends=edges.astype(np.uint32), links=np.zeros((size, 2), np.uint32))
    forest.usable, forest.buckets, forest.starts, forest.ranked = np.zeros((4, size + 2), np.uint32)
    forest.costs, forest.ranked_costs = np.zeros((2, size))
    for name in ("leader", "part_of", "tree", "neighbours", "incident", "peeled"):
        setattr(forest, name, np.zeros(nodes, np.uint32))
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
    leader, part_of, ends, links = forest.leader, forest.part_of, forest.ends, forest.links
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
    count, usable, order, fixed = 0, forest.usable, node.order, node.fixed
    for i in range(working_count(node)):
        edge = order[i]
        a, b = part_of[ends[edge, 0]], part_of[ends[edge, 1]]
        links[edge, 0], links[edge, 1], usable[count] = a, b, edge
        count += (a != b) & (fixed[edge] == FREE)
    forest.parts, forest.usable_count = parts, count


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
        _sift(costs, edges, np.int64(0), end)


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
        buckets[i] = min(np.uint32((costs[i] - low) * density), count - 1)
        starts[buckets[i]] += 1
    total, fullest = 0, 0
    for bucket in range(count):
        members = np.int64(starts[bucket])
        starts[bucket] = total
        total, fullest = total + members, max(fullest, members)
    for i in range(count):
        place = starts[buckets[i]]
        starts[buckets[i]] += 1
        ranked[place], ranked_costs[place] = usable[i], costs[i]
    if fullest > _CROWDED_BUCKET:
        _heapsort(ranked_costs, ranked, count)


@kernel
def _finish_ranking(forest: Forest, start: int, end: int) -> None:
    ranked, costs = forest.ranked, forest.ranked_costs
    for i in range(start + 1, end):
        edge, cost, place = ranked[i], costs[i], i
        while place > start and costs[place - 1] > cost:
            ranked[place], costs[place] = ranked[place - 1], costs[place - 1]
            place -= 1
        ranked[place], costs[place] = edge, cost


@kernel
def minimize(forest: Forest, node: Node) -> int:
    if forest.version != node.version:
        _contract(forest, node)
    node.candidate_size, node.minimum = NONE, np.inf
    if forest.parts == 0:
        return 1
    _rank_roughly(forest, node.subgradient)
    leader, links, ranked, count = forest.leader, forest.links, forest.ranked, forest.usable_count
    for part in range(forest.parts):
        leader[part] = part
    size, total, needed, start, bucket = 0, 0.0, forest.parts - 1, 0, -1
    while size < needed and start < count:
        # The tree is usually complete long before the dear edges, which then stay unsorted.
        bucket = min(bucket + 16, count - 1)
        end = np.int64(forest.starts[bucket])
        _finish_ranking(forest, start, end)
        for i in range(start, end):
            a, b = _find(leader, links[ranked[i], 0]), _find(leader, links[ranked[i], 1])
            if a != b:
                leader[max(a, b)] = min(a, b)
                node.candidate[size] = ranked[i]
                size, total = size + 1, total + forest.ranked_costs[i]
        start = end
    if size == needed:
        node.candidate_size, node.minimum = size, total
    return 1
