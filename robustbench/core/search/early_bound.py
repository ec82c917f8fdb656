"""A finite bound for a search that was stopped before Lemma 1 had given one."""

import math

from robustbench.core.node.bindings import OPERATION
from robustbench.core.oracles import cheapest_sum
from robustbench.core.search.state import Search


def early_bound(search: Search, cardinality: int | None) -> float:
    """Lemma 1 for some cost vector of the set, without another call of LIN-O.

    The cheapest 0/1 vector of all stands in for its answer. Or the bound of its first call does,
    less the most that the change of costs can save. The search must be at its root.
    """
    node, master, size = search.node, search.master, len(search.center)
    asked, proven = node.costs[:size].copy(), -math.inf
    vertex_count = node.vertex_count
    if vertex_count == 0:
        proven = node.minimum
        node.vertex_count, node.sizes[0], node.keys[0], node.weights[0] = 1, 0, 0, 0.0
    node.rough_above = math.inf
    solved = OPERATION(master.minimize)(master.state, node.address)
    node.vertex_count = vertex_count
    if not solved:
        return -math.inf
    costs = node.costs[:size]
    by_difference = proven + cheapest_sum(costs - asked, cardinality)
    return node.constant + max(cheapest_sum(costs, cardinality), by_difference)
