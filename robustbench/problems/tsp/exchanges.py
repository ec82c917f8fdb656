"""The 2-opt neighbourhood of a tour."""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import IndexMatrix, State
from robustbench.core.node.bindings import Walk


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
