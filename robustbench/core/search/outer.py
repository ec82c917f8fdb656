"""Bounding a node by an outer relaxation, such as an LP, where that is far cheaper than SD."""

import numpy as np

from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import call
from robustbench.core.node.bindings import REFINING, SOLVED
from robustbench.core.node.state import NONE
from robustbench.core.node.watch import must_stop, tick
from robustbench.core.search.branching import closest_to_one
from robustbench.core.search.decomposition import (
    PRUNED,
    RELAXED,
    STOPPED,
    UNSETTLED,
    add_any_vertex,
    decompose,
    try_candidate,
)
from robustbench.core.search.smoothing import move_anchor
from robustbench.core.search.state import Search


@kernel
def bound_node(search: Search) -> int:
    """Like `decompose`, to which it leaves every node that the outer relaxation does not settle."""
    outcome = UNSETTLED
    if search.outer.refine and search.best.cutoff < np.inf:
        outcome = _relax(search)
    return decompose(search) if outcome == UNSETTLED else outcome


@kernel
def _relax(search: Search) -> int:
    node, status = search.node, REFINING
    tick(node.watch)
    while status == REFINING and search.bound < search.best.cutoff:
        if must_stop(node.watch):
            return STOPPED
        status = _refine(search)
    node.value = search.bound
    if status == SOLVED and node.candidate_size != NONE and not try_candidate(search):
        return STOPPED
    if search.bound >= search.best.cutoff:
        return PRUNED
    if status != SOLVED or closest_to_one(node) == NONE:
        return UNSETTLED  # There is nothing to branch on.
    node.vertex_count = 0  # Keeping them for the children would cost more than it saves.
    call(search.master.restart, search.master.state, node)
    # A walk needs a solution to start from.
    walks = search.effort.iterations >= search.local_search.next_walk
    if search.switches.local_search and walks and not _round_point(search):
        return PRUNED if search.bound == np.inf else STOPPED
    return RELAXED


@kernel
def _round_point(search: Search) -> bool:
    """Add the solution that has most in common with the point."""
    node = search.node
    for i in range(node.free_count):
        node.costs[node.order[i]] = -node.point[node.order[i]]
    return add_any_vertex(search)


@kernel
def _refine(search: Search) -> int:
    node = search.node
    node.threshold, node.minimum, node.candidate_size = search.best.cutoff, -np.inf, NONE
    status = call(search.outer.refine, search.outer.state, node)
    search.effort.iterations += status > 0
    search.effort.master_time += tick(node.watch)
    if node.constant + node.minimum > search.bound:
        search.bound = node.constant + node.minimum
        move_anchor(search.smoothing, node)
    return status
