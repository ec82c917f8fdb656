"""Reduced-cost fixing: a value that cannot beat the incumbent is ruled out."""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.node import fix
from robustbench.core.compiled.state import call
from robustbench.core.search.state import Search, prune, tick


@kernel
def price_variables(search: Search) -> bool:
    """Turn the node's `if_zero` and `if_one` into bounds on the worst case."""
    node = search.node
    node.threshold = search.cutoff - node.constant
    tick(search)
    search.stopped |= not call(search.oracle.price, search.oracle.state, node)
    search.oracle_time += tick(search)
    for i in range(node.free_count):
        node.if_zero[node.order[i]] += node.constant
        node.if_one[node.order[i]] += node.constant
    return not search.stopped


@kernel
def remember_root_prices(search: Search) -> None:
    node = search.node
    for variable in range(len(node.fixed)):
        search.root_values[variable] = node.if_zero[variable] > node.if_one[variable]
        search.root_flips[variable] = max(node.if_zero[variable], node.if_one[variable])


@kernel
def fix_by_price(search: Search) -> None:
    node = search.node
    if_zero, if_one, cutoff, least = node.if_zero, node.if_one, search.cutoff, np.inf
    for i in range(node.free_count - 1, -1, -1):
        variable = int64(node.order[i])
        flipped = max(if_zero[variable], if_one[variable])
        if flipped >= cutoff:
            least = min(least, flipped)
            fix(node, variable, int64(if_zero[variable] > if_one[variable]))
    prune(search, least)
