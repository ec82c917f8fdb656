"""Subtour constraints of the spanning tree polytope, by incremental maximum flow.

Each node has capacity 1, and each edge's value flows to its two ends. The edges routed so far obey
x(E(S)) <= |S| - 1 for every S. A further edge keeps that true exactly if, after rerouting, its ends
have room for its value plus 1. If they have not, the nodes that the search for an augmenting path
reached are the source side of a minimum cut, and a violated set S.

The flow is kept from edge to edge, so that a tree edge costs a short search and nothing needs
shrinking. Arc 2e is the share of edge e at its first end, and arc 2e + 1 that at its second.
"""

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.problems.graph import VIOLATION, ZERO, Graph, distinct, subtour_row
from robustbench.problems.rows import Row

_UNSEEN, _SOURCE, _NO_ARC = -2, -1, -1


def violated_subtours(graph: Graph, x: Floats) -> list[Row]:
    x = np.asarray(x, dtype=np.float64)
    support = np.flatnonzero(x > ZERO)
    support = support[np.argsort(-x[support], kind="stable")]
    sets = _overfull_sets(graph.nodes, graph.edges[support].ravel(), x[support])
    rows = (subtour_row(graph, inside) for inside in distinct(sets))
    return [row for row in rows if x[row.indices].sum() > row.upper + VIOLATION]


@kernel
def _overfull_sets(nodes: int, ends: Indices, values: Floats) -> NDArray[np.bool_]:
    room = np.ones(nodes)
    share = np.zeros(len(ends))
    first_arc = np.full(nodes, _NO_ARC, np.int32)
    next_arc = np.empty(len(ends), np.int32)
    via = np.empty(nodes, np.int32)
    sets = np.zeros((len(values), nodes), np.bool_)
    found = 0
    for edge, value in enumerate(values):
        u, v = ends[2 * edge], ends[2 * edge + 1]
        if u == v:
            sets[found, u] = True
            found += 1
            continue
        while room[u] + room[v] < 1 + value - ZERO:
            spare = _search(u, v, ends, share, room, first_arc, next_arc, via)
            if spare < 0:
                for node in range(nodes):
                    sets[found, node] = via[node] != _UNSEEN
                found += 1
                break
            _augment(spare, ends, share, room, via)
        left = max(0.0, min(value, room[u] + room[v] - 1))
        for arc in range(2 * edge, 2 * edge + 2):
            node = ends[arc]
            share[arc] = min(left, room[node])
            room[node] -= share[arc]
            left -= share[arc]
            next_arc[arc], first_arc[node] = first_arc[node], arc
    return sets[:found]


@kernel
def _search(
    u: int,
    v: int,
    ends: Indices,
    share: Floats,
    room: Floats,
    first_arc: Indices,
    next_arc: Indices,
    via: Indices,
) -> int:
    """The nearest other node with room that load can move to from u or v, or -1."""
    via[:] = _UNSEEN
    via[u] = via[v] = _SOURCE
    queue = [u, v]
    head = 0
    while head < len(queue):
        arc = first_arc[queue[head]]
        head += 1
        while arc != _NO_ARC:
            other = ends[arc ^ 1]
            if share[arc] > ZERO and via[other] == _UNSEEN:
                via[other] = arc
                if room[other] > ZERO:
                    return other
                queue.append(other)
            arc = next_arc[arc]
    return -1


@kernel
def _augment(spare: int, ends: Indices, share: Floats, room: Floats, via: Indices) -> None:
    amount, node = room[spare], spare
    while via[node] != _SOURCE:
        amount = min(amount, share[via[node]])
        node = ends[via[node]]
    room[node] += amount
    room[spare] -= amount
    node = spare
    while via[node] != _SOURCE:
        share[via[node]] -= amount
        share[via[node] ^ 1] += amount
        node = ends[via[node]]
