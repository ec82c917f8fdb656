"""A query's costs and fixings in the form that the tour oracles work on."""

from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.core.errors import InputError
from robustbench.core.oracles import Query
from robustbench.problems.graph import Graph

MOST_NODES = 3000


class Costs(NamedTuple):
    """A tour that obeys the fixings costs `constant` plus the sum of `cost` over its edges."""

    cost: Floats
    """Without a common offset, and 0 for fixed edges."""
    fixed: Binary
    """With loops fixed to 0."""
    free: Indices
    forced: Indices
    constant: float
    largest: float
    """Positive, and at least the size of any cost."""
    integral: bool


def check_size(graph: Graph) -> None:
    """The oracles keep matrices with a row and a column for each node."""
    if not 3 <= graph.nodes <= MOST_NODES:
        raise InputError(f"a tour needs 3 to {MOST_NODES} nodes, not {graph.nodes}")


def reduce_costs(graph: Graph, query: Query) -> Costs | None:
    """None if the fixings plainly rule out all tours."""
    cost = np.array(query.cost, dtype=np.float64)
    fixed = np.array(query.fixed, dtype=np.int8)
    if not cost.shape == fixed.shape == (len(graph.edges),):
        raise InputError(f"each of the {len(graph.edges)} edges needs one cost and one fixing")
    free, forced, possible = _split(graph.nodes, graph.edges, fixed)
    if not possible:
        return None
    constant, largest, integral = _remove_offset(cost, fixed, free, graph.nodes - len(forced))
    if not abs(constant) + largest < 1e200:
        raise InputError("the costs of a tour's edges must be finite")
    return Costs(cost, fixed, free, forced, constant, largest or 1.0, integral)


@kernel
def _split(nodes: int, ends: Indices, fixed: Binary) -> tuple[Indices, Indices, bool]:
    """The free and the forced edges. Fixes to 0 what the forced ones leave no degree for."""
    free, forced = np.empty(len(ends), np.int32), np.empty(nodes, np.int32)
    degrees, ones, count = np.zeros(nodes), 0, 0
    for edge in range(len(ends)):
        if fixed[edge] == 1:
            u, v = ends[edge, 0], ends[edge, 1]
            if u == v or degrees[u] == 2 or degrees[v] == 2:
                return free, forced, False
            degrees[u] += 1
            degrees[v] += 1
            forced[ones] = edge
            ones += 1
    for edge in range(len(ends)):
        if fixed[edge] == FREE:
            u, v = ends[edge, 0], ends[edge, 1]
            if u == v or degrees[u] == 2 or degrees[v] == 2:
                fixed[edge] = 0
            else:
                free[count] = edge
                count += 1
    return free[:count], forced[:ones], ones + count >= nodes


@kernel
def _remove_offset(
    cost: Floats, fixed: Binary, free: Indices, missing: int
) -> tuple[float, float, bool]:
    """Move the free costs towards 0 as far as none changes sign: none then loses precision."""
    low, high, constant = np.inf, -np.inf, 0.0
    for edge in free:
        low, high = min(low, cost[edge]), max(high, cost[edge])
        constant += 0 * cost[edge]  # This turns NaN if any cost is not finite.
    offset = min(max(0.0, low), high) if len(free) else 0.0
    largest, integral = 0.0, True
    for edge in range(len(cost)):
        if fixed[edge] == 1:
            constant += cost[edge]
        cost[edge] = cost[edge] - offset if fixed[edge] == FREE else 0.0
        largest = max(largest, abs(cost[edge]))
        integral &= cost[edge] == np.floor(cost[edge])
    return constant + missing * offset, largest, integral and largest * missing < 1e12
