"""What follows from a tree's fundamental cycles: the price of each fixing, and edge exchanges."""

import numpy as np

from robustbench.core.arrays import FREE
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import VariableMatrix, Variables
from robustbench.core.node.bindings import Walk
from robustbench.core.node.state import Node
from robustbench.problems.mst.kruskal import Forest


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
