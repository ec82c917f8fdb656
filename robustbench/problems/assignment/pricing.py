"""The price of forcing a pair, or of banning it.

A row that is forced into another column displaces that column's row, which moves on in turn,
until the chain reaches the first row's old column. The price is the chain's reduced cost. Empty
columns count as held by a spare row, which can move to any column at no cost.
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
from robustbench.problems.assignment.pairing import Pairing

MOST_STEPS = 50_000_000
"""If following the chains could take more, a price counts only the first step of its chain."""


@kernel
def _lay_out_chains(pairing: Pairing, reach: float) -> int:
    """Link each column to those from which a row could move into it. Return how many links."""
    matching, chains, spare_row, links = pairing.matching, pairing.chains, pairing.columns, 0
    clear_to_loops(chains)
    for i in range(matching.free_count):
        arc = matching.free_arcs[i]
        held, cost = matching.held[matching.row[arc]], reduced_cost(matching, arc)
        if cost < reach and arc != held:
            new, old = int64(matching.column[arc]), int64(matching.column[held])
            add_arc(chains, new, old, int64(EMPTY), cost)
            links += 1
    if pairing.rows < pairing.columns:
        for column in range(pairing.columns):
            if matching.holder[column] == EMPTY:
                add_arc(chains, spare_row, column, int64(EMPTY), 0.0)
            else:
                add_arc(chains, column, spare_row, int64(EMPTY), -matching.potential[column])
    return links


@kernel
def _price_row(pairing: Pairing, node: Node, row: int, reach: float) -> None:
    matching, chains, cheapest_other = pairing.matching, pairing.chains, np.inf
    held, distance = matching.held[row], chains.distance
    explore(chains, int64(matching.column[held]), reach)
    for index in range(matching.first[row], matching.end[row]):
        arc = np.uint32(index)
        chain = reduced_cost(matching, arc) + min(distance[matching.column[arc]], reach)
        node.if_one[matching.variable[arc]] = node.minimum + chain
        cheapest_other = min(cheapest_other, np.inf if arc == held else chain)
    node.if_zero[matching.variable[held]] = node.minimum + cheapest_other
    for i in range(chains.reached_count):
        distance[chains.reached[i]] = np.inf


@kernel
def price(pairing: Pairing, node: Node) -> int:
    """Call it after `minimize`, whose potentials it uses."""
    for i in range(node.free_count):
        node.if_zero[node.order[i]], node.if_one[node.order[i]] = node.minimum, np.inf
    reach = pricing_reach(node.minimum, node.threshold)
    if _lay_out_chains(pairing, reach) * pairing.open_count > MOST_STEPS:
        reach = 0.0
    for i in range(pairing.open_count):
        _price_row(pairing, node, int64(pairing.open_rows[i]), reach)
    return 1
