"""The neighbours of a path: one or two of its edges give way to one or two others."""

import numpy as np

from robustbench.core.arrays import FREE
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.node.bindings import Walk
from robustbench.core.node.state import NONE
from robustbench.problems.moves import add_move
from robustbench.problems.path.flow import Network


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
