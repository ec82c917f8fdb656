"""The price of forcing a pair, or of banning it.

A row that is forced into another column displaces that column's row, which moves on in turn,
until the chain reaches the first row's old column. The price is the chain's reduced cost. Empty
columns count as held by a spare row, which can move to any column at no cost.
"""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import LANES, add, load, minimum, splat, store
from robustbench.core.compiled.vectors import fill
from robustbench.core.node.state import Node
from robustbench.problems.assignment.matching import EMPTY, pricing_reach, reduced_cost
from robustbench.problems.assignment.pairing import Pairing


@kernel
def _place_of_holder(pairing: Pairing, arc: np.uint32) -> int:
    """The place in `chains` of the row that holds this arc's column. The spare row comes last."""
    holder = pairing.matching.holder[pairing.matching.column[arc]]
    return pairing.open_count if holder == EMPTY else int64(pairing.place[holder])


@kernel
def _lay_out_steps(pairing: Pairing, reach: float) -> None:
    """Write the chains of one step, and `reach` for any that is dearer."""
    matching, chains, spare = pairing.matching, pairing.chains, pairing.open_count
    for i in range(spare + 1):
        fill(chains[i], reach, spare + 1)
    for i in range(spare):
        row, steps = pairing.open_rows[i], chains[i]
        for index in range(matching.first[row], matching.end[row]):
            arc = np.uint32(index)
            other = _place_of_holder(pairing, arc)
            steps[other] = min(steps[other], reduced_cost(matching, arc))
        if pairing.rows < pairing.columns:
            chains[spare, i] = min(-matching.potential[matching.column[matching.held[row]]], reach)


@kernel
def _join_steps(pairing: Pairing, reach: float) -> None:
    """Floyd and Warshall's method, which passes over the many chains that are out of reach."""
    chains, count = pairing.chains, pairing.open_count + 1
    for middle in range(count):
        onward = chains[middle]
        for start in range(count):
            line = chains[start]
            if line[middle] < reach:
                first_part = splat(line[middle])
                for i in range(0, count, LANES):
                    store(line, i, minimum(load(line, i), add(first_part, load(onward, i))))


@kernel
def price(pairing: Pairing, node: Node) -> int:
    """Call it after `minimize`, whose potentials it uses.

    With more open rows than `chains` has room for, a price counts only its chain's first step.
    """
    matching, chains, least = pairing.matching, pairing.chains, node.minimum
    if_zero, if_one = node.if_zero, node.if_one
    for i in range(node.free_count):
        if_zero[node.order[i]], if_one[node.order[i]] = least, np.inf
    has_chains = pairing.open_count < len(chains)
    if has_chains:
        reach = pricing_reach(least, node.threshold)
        _lay_out_steps(pairing, reach)
        _join_steps(pairing, reach)
    for i in range(pairing.open_count):
        row, cheapest_other = pairing.open_rows[i], np.inf
        held = matching.held[row]
        for index in range(matching.first[row], matching.end[row]):
            arc = np.uint32(index)
            rest = chains[_place_of_holder(pairing, arc), i] if has_chains else 0.0
            chain = reduced_cost(matching, arc) + rest
            if_one[matching.variable[arc]] = least + chain
            cheapest_other = min(cheapest_other, np.inf if arc == held else chain)
        if_zero[matching.variable[held]] = least + cheapest_other
    return 1
