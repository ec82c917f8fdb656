"""Reduced-cost fixing: a value that cannot beat the incumbent is ruled out."""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import call
from robustbench.core.node.state import fix
from robustbench.core.node.watch import tick
from robustbench.core.search.state import Search


@kernel
def price_variables(search: Search) -> bool:
    """Turn the node's `if_zero` and `if_one` into bounds on the worst case."""
    node, watch = search.node, search.node.watch
    node.threshold = search.best.cutoff - node.constant
    tick(watch)
    if not call(search.oracle.price, search.oracle.state, node):
        watch.stopped = True
    search.effort.oracle_time += tick(watch)
    for i in range(node.free_count):
        node.if_zero[node.order[i]] += node.constant
        node.if_one[node.order[i]] += node.constant
    return not watch.stopped


@kernel
def fix_by_price(search: Search) -> None:
    node = search.node
    if_zero, if_one, cutoff, least = node.if_zero, node.if_one, search.best.cutoff, np.inf
    for i in range(node.free_count - 1, -1, -1):
        variable = int64(node.order[i])
        flipped = max(if_zero[variable], if_one[variable])
        if flipped >= cutoff:
            least = min(least, flipped)
            fix(node, variable, int64(if_zero[variable] > if_one[variable]))
    search.pruned_bound = min(search.pruned_bound, least)
