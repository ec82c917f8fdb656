"""Cheapest matchings by shortest augmenting paths, on a sparse table of rows and columns.

Each column has a potential, and an arc's net cost is its cost less that potential. A matching is
the cheapest if each row holds an arc of least net cost, and no potential lies above that of an
empty column. Assignments and shortest paths are both solved in this form.
"""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import State, Variables

EMPTY = 2**32 - 1
"""Stands for no row, no column or no variable in an unsigned array."""


class Matching(State):
    """The arcs that the fixings leave, a matching among them, and room for Dijkstra's search."""

    first: Variables
    """Row r has the arcs from `first[r]` up to `end[r]`, and room up to `first[r + 1]`."""
    end: Variables
    row: Variables
    column: Variables
    variable: Variables
    """Each arc's variable, or EMPTY for an arc that has none."""
    cost: Floats
    free_arcs: Variables
    """The arcs that have a variable."""
    free_count: int

    potential: Floats
    holder: Variables
    """Each column's row, or EMPTY."""
    held: Variables
    """Each matched row's arc."""

    distance: Floats
    """Of each column from the row where a search starts; infinite between searches."""
    via: Variables
    """The last arc on the way to each column."""
    reached: Variables
    """The columns whose distance is finite."""
    reached_count: int
    heap_distance: Floats
    heap_column: Variables


def make_matching(room: np.ndarray, columns: int) -> Matching:
    """A table without arcs, in which row r can take `room[r]` of them."""
    first = starts_of(room)
    arcs = int(first[-1])
    return Matching(
        first=first,
        end=first[:-1].copy(),
        row=np.arange(len(room), dtype=np.uint32).repeat(room),
        column=np.zeros(arcs, np.uint32),
        variable=np.zeros(arcs, np.uint32),
        cost=np.zeros(arcs + 1),
        free_arcs=np.zeros(arcs, np.uint32),
        potential=np.zeros(columns),
        holder=np.zeros(columns + 1, np.uint32),
        held=np.zeros(len(room), np.uint32),
        distance=np.full(columns, np.inf),
        via=np.zeros(columns + 1, np.uint32),
        reached=np.zeros(columns + 1, np.uint32),
        heap_distance=np.zeros(arcs + 1),
        heap_column=np.zeros(arcs + 1, np.uint32),
    )


def starts_of(lengths: np.ndarray) -> Variables:
    """Where each stretch of these lengths starts if they are laid end to end, and where all end."""
    starts = np.zeros(len(lengths) + 1, np.uint32)
    starts[1:] = lengths.cumsum()
    return starts


def make_loops(room: np.ndarray) -> Matching:
    """A matching in which each node holds its first arc, a loop, and has room for more.

    In it, `explore` is the plain search for shortest paths from a node.
    """
    matching, nodes = make_matching(1 + room, len(room)), np.arange(len(room))
    matching.held[:] = matching.first[:-1]
    matching.column[matching.held] = matching.holder[nodes] = nodes
    matching.variable[matching.held] = EMPTY
    return matching


@kernel
def clear_to_loops(matching: Matching) -> None:
    """Leave each node only its first arc, by which it picks itself."""
    first, end, cost = matching.first, matching.end, matching.cost
    for v in range(len(end)):
        end[v], cost[first[v]] = first[v] + 1, 0.0
    matching.free_count = 0


@kernel
def add_arc(matching: Matching, row: int, column: int, variable: int, cost: float) -> None:
    arc = matching.end[row]
    matching.end[row] += 1
    matching.column[arc], matching.variable[arc], matching.cost[arc] = column, variable, cost
    if variable != EMPTY:
        matching.free_arcs[matching.free_count] = arc
        matching.free_count += 1


@kernel
def read_costs(matching: Matching, costs: Floats, floor: float) -> float:
    """Give each arc its variable's cost, but no less than `floor`. Return the total cut off."""
    arcs, cost, variable, cut = matching.free_arcs, matching.cost, matching.variable, 0.0
    for i in range(matching.free_count):
        given = cost[arcs[i]] = costs[variable[arcs[i]]]
        if given < floor:
            cost[arcs[i]], cut = floor, cut + (given - floor)
    return cut


@kernel
def net_cost(matching: Matching, arc: np.uint32) -> float:
    return matching.cost[arc] - matching.potential[matching.column[arc]]


@kernel
def reduced_cost(matching: Matching, arc: np.uint32) -> float:
    """The least that a matching with this arc costs above the cheapest one."""
    return max(net_cost(matching, arc) - net_cost(matching, matching.held[matching.row[arc]]), 0.0)


@kernel
def _rise(matching: Matching, place: int, distance: float, column: np.uint32) -> None:
    """Put a column into the heap's gap at `place`, or as far above it as it belongs."""
    distances, columns = matching.heap_distance, matching.heap_column
    while place > 0:
        parent = (place - 1) >> 1
        if distances[parent] <= distance:
            break
        distances[place], columns[place] = distances[parent], columns[parent]
        place = parent
    distances[place], columns[place] = distance, column


@kernel
def _remove_top(matching: Matching, remaining: int) -> None:
    """The gap sinks to a leaf, which needs no unpredictable branch; the last entry fills it."""
    distances, columns = matching.heap_distance, matching.heap_column
    place, child = 0, 1
    while child < remaining:
        child += distances[child + 1] < distances[child]
        distances[place], columns[place] = distances[child], columns[child]
        place, child = child, 2 * child + 1
    if place < remaining:
        _rise(matching, place, distances[remaining], columns[remaining])


@kernel
def explore(matching: Matching, start: int, limit: float) -> int:
    """Dijkstra's search from a row, for the nearest empty column below `limit`; else EMPTY.

    A held column leads on to its row, which must then take another column.
    """
    distance, holder, potential = matching.distance, matching.holder, matching.potential
    cost, column_of, reached = matching.cost, matching.column, matching.reached
    row, nearest, waiting, count = np.uint32(start), EMPTY, 0, 0
    here, offset = -np.inf, 0.0
    while True:
        for index in range(matching.first[row], matching.end[row]):
            arc = np.uint32(index)
            column = column_of[arc]
            # Rounding must not lead back to a column that is settled.
            there = max(offset + (cost[arc] - potential[column]), here)
            if there < min(distance[column], limit):
                reached[count] = column
                count += distance[column] == np.inf
                distance[column], matching.via[column] = there, arc
                if holder[column] == EMPTY:
                    nearest, limit = int64(column), there
                else:
                    _rise(matching, waiting, there, column)
                    waiting += 1
        while True:
            here, column = matching.heap_distance[0], matching.heap_column[0]
            if waiting == 0 or here >= limit:
                matching.reached_count = count
                return nearest
            waiting -= 1
            _remove_top(matching, waiting)
            if here == distance[column]:  # Otherwise a shorter way has been found since.
                break
        row = holder[column]
        offset = here - (cost[matching.held[row]] - potential[column])


@kernel
def augment(matching: Matching, start: int) -> bool:
    """Match one more row at the least extra cost. False if that cannot be done."""
    column = explore(matching, start, np.inf)
    distance, potential, reached = matching.distance, matching.potential, matching.reached
    length = -np.inf if column == EMPTY else distance[column]
    for i in range(matching.reached_count):
        potential[reached[i]] -= max(length - distance[reached[i]], 0.0)
        distance[reached[i]] = np.inf
    if column == EMPTY:
        return False
    while True:
        arc = matching.via[column]
        row = matching.row[arc]
        matching.holder[column], given_up = row, matching.held[row]
        matching.held[row] = arc
        if row == start:
            return True
        column = int64(matching.column[given_up])


@kernel
def pricing_reach(minimum: float, threshold: float) -> float:
    """How far above the minimum prices matter: a little past the threshold, for its rounding."""
    return 1.01 * (threshold - minimum) if threshold > minimum else np.inf
