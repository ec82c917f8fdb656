"""The lister for paths: a depth-first search from the source.

It turns back as soon as even the shortest way on to the target would break a limit of the screen.
This is label setting without the labels, since among several scenarios few paths dominate another.
"""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    LANES,
    add,
    fill,
    lanes_above,
    load,
    minimum,
    padded,
    store,
    subtract,
)
from robustbench.core.compiled.state import Matrix, State, Variables, reserved
from robustbench.core.node.rules import SparseRules
from robustbench.core.node.state import NONE, Node
from robustbench.core.oracles import Mixtures
from robustbench.core.search.listing import (
    BUDGET,
    MARGIN,
    Screen,
    add_margins,
    conclude,
    level_of,
    make_screen,
    open_screen,
    submit,
    write_column,
)
from robustbench.core.search.state import Search
from robustbench.problems.path.network import BACKWARDS, FORWARDS, Network, lay_out_detours

_MOST_ARCS = 10_000

# The work is counted in steps along an arc, of which each takes about 10 ns.
_FIRST_WORK, _WORK_PER_ITERATION, _MOST_WORK = 100_000, 1000, 1_000_000
"""A try that fails must not cost much beside what the search has spent so far."""
_STEPS_PER_PATH = 30


class Corridor(State):
    """The arcs that a path within the gap may take. Its nodes are numbered from the source on."""

    screen: Screen
    network: Network
    work_left: int

    members: Variables
    """The network's node for each number."""
    count: int
    number: Indices
    """The inverse, which is NONE between two listings."""
    starts: Variables
    """Node v has the arcs from `starts[v]` up to `starts[v + 1]`, with the most promising first."""
    heads: Variables
    edges: Variables
    promise: Floats
    lengths: Matrix
    """What each arc takes from each room."""
    distances: Matrix
    """The least that any way from each node to the target takes."""

    taken: Variables
    """The search's stack of arcs."""
    ends: Variables
    """For each of them, where the arcs with the same tail end."""
    is_visited: Binary


@kernel
def _gap_of(network: Network, node: Node, level: float) -> float:
    """Reduced costs are differences of potentials, whose rounding the margin must cover."""
    size = abs(level) + abs(node.constant) + abs(node.minimum)
    for potential in network.matching.potential:
        size += abs(potential)
    return level - node.constant - node.minimum + MARGIN * size


@kernel
def _add_arcs(corridor: Corridor, search: Search, tail: int, gap: float) -> bool:
    """Add those that leave this member, and number their heads. False if there is no room."""
    network, member = corridor.network, corridor.members[tail]
    detours, edges, promise = network.detours, corridor.edges, corridor.promise
    first = end = int64(corridor.starts[tail])
    for arc in range(detours.first[member] + 1, detours.end[member]):
        onward = detours.cost[arc] + network.distances[BACKWARDS, detours.column[arc]]
        if network.distances[FORWARDS, member] + onward <= gap and member != network.target:
            if end == len(edges):
                return False
            place, end = end, end + 1
            while place > first and promise[place - 1] > onward:
                edges[place], promise[place] = edges[place - 1], promise[place - 1]
                place -= 1
            edges[place], promise[place] = arc, onward
    for place in range(first, end):
        arc, length = edges[place], corridor.lengths[place]
        head, edges[place] = detours.column[arc], detours.variable[arc]
        if corridor.number[head] == NONE:
            corridor.number[head], corridor.members[corridor.count] = corridor.count, head
            corridor.count += 1
        corridor.heads[place] = corridor.number[head]
        _write_length(corridor.screen, search, int64(edges[place]), length)
        length[BUDGET] = detours.cost[arc]
    corridor.starts[tail + 1] = end
    return True


@kernel
def _write_length(screen: Screen, search: Search, edge: int, length: Floats) -> None:
    """An amount below 0 is granted to every path, so that no length is negative."""
    fill(length, 0.0, screen.limits)
    if search.node.fixed[edge] == FREE:
        write_column(screen, search, edge, length)
        for limit in range(screen.limits):
            screen.rooms[0, limit] -= min(length[limit], 0.0)
            length[limit] = max(length[limit], 0.0)


@kernel
def _lay_out(corridor: Corridor, search: Search, gap: float) -> bool:
    """Breadth first from the source. False if the arcs are too many."""
    network, tail = corridor.network, 0
    lay_out_detours(network, search.node, int64(FORWARDS))
    corridor.members[0], corridor.number[network.source], corridor.count = network.source, 0, 1
    while tail < corridor.count:
        if not _add_arcs(corridor, search, tail, gap):
            return False
        tail += 1
    return True


@kernel
def _measure(corridor: Corridor, target: int) -> bool:
    """Bellman and Ford's method for all limits at once. False if it takes too much work."""
    distances, lengths, limits = corridor.distances, corridor.lengths, corridor.screen.limits
    for v in range(corridor.count):
        fill(distances[v], 0.0 if v == target else np.inf, limits)
        corridor.is_visited[v] = 0
    has_changed = 1
    while has_changed and corridor.work_left > 0:
        has_changed = 0
        corridor.work_left -= corridor.starts[corridor.count]
        for v in range(corridor.count - 1, -1, -1):
            for first in range(0, limits, LANES):
                before = least = load(distances[v], first)
                for arc in range(corridor.starts[v], corridor.starts[v + 1]):
                    onward = load(distances[corridor.heads[arc]], first)
                    least = minimum(least, add(load(lengths[arc], first), onward))
                store(distances[v], first, least)
                has_changed |= lanes_above(before, least)
    return not has_changed


@kernel
def _try_path(corridor: Corridor, search: Search, length: int) -> bool:
    """A path that misses an edge fixed to one belongs to another node. False on a failure."""
    node, size = search.node, 0
    corridor.work_left -= _STEPS_PER_PATH
    for arc in corridor.taken[:length]:
        node.candidate[size] = corridor.edges[arc]
        size += node.fixed[corridor.edges[arc]] == FREE
    node.candidate_size = size
    return length - size < node.one_count or submit(corridor.screen, search, length - 1)


@kernel
def _search_paths(corridor: Corridor, search: Search, target: int) -> bool:
    """Return whether it has come to its end."""
    rooms, limits, is_visited = corridor.screen.rooms, corridor.screen.limits, corridor.is_visited
    heads, starts, taken = corridor.heads, corridor.starts, corridor.taken
    depth, arc, end, is_visited[0] = int64(0), int64(0), int64(starts[1]), 1
    while corridor.work_left > 0:
        if arc == end:
            if depth == 0:
                return True
            depth -= 1
            is_visited[heads[taken[depth]]] = 0
            arc, end = int64(taken[depth]) + 1, int64(corridor.ends[depth])
            continue
        corridor.work_left -= 1
        head, length, before, after = (
            heads[arc],
            corridor.lengths[arc],
            rooms[depth],
            rooms[depth + 1],
        )
        is_out = int64(is_visited[head])
        for first in range(0, limits, LANES):
            room = subtract(load(before, first), load(length, first))
            store(after, first, room)
            is_out |= lanes_above(load(corridor.distances[head], first), room)
        taken[depth], arc = arc, arc + 1
        if is_out:
            continue
        if head != target:
            corridor.ends[depth], is_visited[head] = end, 1
            depth, arc, end = depth + 1, int64(starts[head]), int64(starts[head + 1])
        elif not _try_path(corridor, search, depth + 1):
            return False
    return False


@kernel
def list_paths(corridor: Corridor, search: Search) -> int:
    screen, network = corridor.screen, corridor.network
    gap = _gap_of(network, search.node, level_of(search))
    if not 0.0 < gap <= screen.widest_gap:
        return 1
    earned = _WORK_PER_ITERATION * search.effort.iterations
    corridor.work_left = min(_FIRST_WORK + earned, _MOST_WORK)
    open_screen(screen, search)
    is_laid_out, target = _lay_out(corridor, search, gap), int64(corridor.number[network.target])
    for member in corridor.members[: corridor.count]:
        corridor.number[member] = NONE
    screen.rooms[0, BUDGET] = gap
    add_margins(screen)
    is_ready = is_laid_out and _measure(corridor, target)
    conclude(screen, search, gap, is_ready and _search_paths(corridor, search, target))
    return 1


def make_corridor(network: Network, mixtures: Mixtures, rules: SparseRules) -> Corridor:
    arcs = min(2 * len(network.ends), _MOST_ARCS)
    nodes = min(network.nodes, arcs + 1)
    screen = make_screen(mixtures, rules, own_limits=1, depth=nodes)
    corridor = Corridor(
        screen=screen,
        network=network,
        number=np.full(network.nodes, NONE, np.int32),
        promise=np.zeros(arcs),
        lengths=reserved(arcs, padded(screen.limits)),
        distances=reserved(nodes, padded(screen.limits)),
        is_visited=np.zeros(nodes, np.int8),
    )
    corridor.members, corridor.starts = np.zeros((2, nodes + 1), np.uint32)
    corridor.taken, corridor.ends = np.zeros((2, nodes), np.uint32)
    corridor.heads, corridor.edges = np.zeros((2, arcs), np.uint32)
    return corridor
