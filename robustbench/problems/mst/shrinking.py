"""Violated subtour rows, found by merging the nodes that a point joins most heavily.

A set of nodes S has the slack |S| - 1 - x(E(S)). Merging two sets adds up their slacks, plus 1,
minus the weight between them. The greedy order misses few rows, and none at an integral point.
"""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Matrix, State, VariableMatrix, Variables
from robustbench.core.node.bindings import Callbacks
from robustbench.core.node.state import Node
from robustbench.core.simplex.node_lp.cuts import MOST_CUTS, VIOLATED, Cuts, no_cuts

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


def subtour_cuts(nodes: int, edges: Indices, callbacks: Callbacks) -> Cuts:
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
