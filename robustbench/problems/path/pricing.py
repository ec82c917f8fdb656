"""The price of forcing an edge into the path.

A simple path that obeys the fixings costs at least the minimum plus its arcs' reduced costs. So
two shortest-path searches in those costs, from either end, price every edge.
"""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.node.state import Node
from robustbench.problems.assignment.matching import (
    EMPTY,
    add_arc,
    clear_to_loops,
    explore,
    pricing_reach,
    reduced_cost,
)
from robustbench.problems.path.flow import Network

FORWARDS, BACKWARDS = range(2)


@kernel
def _add_detour(network: Network, direction: int, tail: int, head: int, cost: float) -> None:
    if direction == BACKWARDS:
        tail, head = head, tail
    add_arc(network.detours, tail, head, int64(EMPTY), cost)


@kernel
def _lay_out_detours(network: Network, node: Node, direction: int) -> None:
    matching, ends = network.matching, network.ends
    clear_to_loops(network.detours)
    for i in range(matching.free_count):
        arc = matching.free_arcs[i]
        tail, head = int64(matching.row[arc]), int64(matching.column[arc])
        _add_detour(network, direction, tail, head, reduced_cost(matching, arc))
    for i in range(node.one_count):
        tail, head = int64(ends[node.ones[i], 0]), int64(ends[node.ones[i], 1])
        _add_detour(network, direction, tail, head, 0.0)
        if not network.directed:
            _add_detour(network, direction, head, tail, 0.0)


@kernel
def _measure(network: Network, direction: int, reach: float) -> None:
    """Fill one row of `distances`, with `reach` for all that lies farther."""
    explore(network.detours, network.target if direction == BACKWARDS else network.source, reach)
    found, kept = network.detours.distance, network.distances[direction]
    for v in range(network.nodes):
        kept[v], found[v] = min(found[v], reach), np.inf


@kernel
def price(network: Network, node: Node) -> int:
    """Call it after `minimize`, whose potentials it uses.

    A ban is priced at the minimum. Where it costs much, the edges that could stand in cost as
    much and are banned themselves, so that fixing the edge to one would add nothing.
    """
    matching, distances, minimum = network.matching, network.distances, node.minimum
    for direction in range(2):
        _lay_out_detours(network, node, direction)
        _measure(network, direction, pricing_reach(minimum, node.threshold))
    for i in range(node.free_count):
        node.if_zero[node.order[i]], node.if_one[node.order[i]] = minimum, np.inf
    for i in range(matching.free_count):
        arc = matching.free_arcs[i]
        around = distances[FORWARDS, matching.row[arc]] + distances[BACKWARDS, matching.column[arc]]
        edge, through = matching.variable[arc], minimum + (around + reduced_cost(matching, arc))
        node.if_one[edge] = min(node.if_one[edge], through)
    return 1
