"""The neighbours of a path: one or two of its edges give way to one or two others."""

from robustbench.core.arrays import FREE
from robustbench.core.compiled.bindings import Walk
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.node import NONE
from robustbench.problems.assignment.exchanges import add_move
from robustbench.problems.assignment.matching import add_arc, clear_to_loops
from robustbench.problems.path.flow import Network


@kernel
def _survey(network: Network, walk: Walk) -> None:
    """Note the chosen edges at each node, and the arcs that may enter."""
    ends, degree, touching = network.ends, network.degree, network.touching
    for v in range(network.nodes):
        degree[v], touching[v, 0], touching[v, 1] = 0, NONE, NONE
    for edge in range(len(walk.x)):
        if walk.x[edge]:
            for side in range(2):
                v = ends[edge, 1 - side]
                touching[v, side if network.directed else degree[v] % 2] = edge
                degree[v] += 1
    clear_to_loops(network.unused)
    for i in range(walk.movable_count):
        edge = int64(walk.movable[i])
        tail, head = int64(ends[edge, 0]), int64(ends[edge, 1])
        if not walk.x[edge] and tail != head:
            add_arc(network.unused, tail, head, edge, 0.0)
            if not network.directed:
                add_arc(network.unused, head, tail, edge, 0.0)


@kernel
def _add_bypasses(network: Network, walk: Walk, start: int, end: int, one: int, other: int) -> None:
    """The moves that replace the edges `one` and `other` on the way from `start` to `end`."""
    if start == end:
        return
    unused = network.unused
    for arc in range(unused.first[start] + 1, unused.end[start]):
        middle, edge = unused.column[arc], int64(unused.variable[arc])
        if middle == end:
            add_move(walk, one, edge, other, int64(NONE))
        elif network.degree[middle] == 0:
            for onward in range(unused.first[middle] + 1, unused.end[middle]):
                if unused.column[onward] == end:
                    add_move(walk, one, edge, other, int64(unused.variable[onward]))


@kernel
def _far_end(network: Network, edge: int, v: int) -> int:
    return int64(network.ends[edge, 0]) + int64(network.ends[edge, 1]) - v


@kernel
def exchanges(network: Network, walk: Walk) -> int:
    """A path that uses one edge of a plain inner node uses both, whatever else is chosen."""
    _survey(network, walk)
    ends, fixed, walk.move_count = network.ends, walk.fixed, 0
    for i in range(walk.movable_count):
        edge = int64(walk.movable[i])
        if walk.x[edge]:
            tail, head = int64(ends[edge, 0]), int64(ends[edge, 1])
            _add_bypasses(network, walk, tail, head, edge, int64(NONE))
    for v in range(network.nodes):
        one, other = int64(network.touching[v, 0]), int64(network.touching[v, 1])
        if network.degree[v] != 2 or v in (network.source, network.target):
            continue
        if min(one, other) != NONE and fixed[one] == fixed[other] == FREE:
            start, end = _far_end(network, one, v), _far_end(network, other, v)
            _add_bypasses(network, walk, start, end, one, other)
    return 1
