"""Bounding a node by an outer relaxation, such as an LP, where that is far cheaper than SD."""

import numpy as np

from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import call
from robustbench.core.node.bindings import PROPOSED, REFINING, SOLVED
from robustbench.core.node.masters import restart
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
    find_first_vertex,
    try_candidate,
)
from robustbench.core.search.local_search import schedule_walks
from robustbench.core.search.proving import price_variables, prove, raise_bound
from robustbench.core.search.state import Search


@kernel
def bound_node(search: Search) -> int:
    """Like `decompose`, to which it leaves every node that the outer relaxation does not settle."""
    outcome, outer, is_root = UNSETTLED, search.outer, search.node.is_root
    # The relaxation steers by the cutoff, so it needs a solution first.
    needs_solution = outer.propose != 0 and is_root and search.best.cutoff == np.inf
    if needs_solution and not find_first_vertex(search, search.center):
        return PRUNED if search.bound == np.inf else STOPPED
    if outer.propose and search.best.cutoff < np.inf:
        if outer.takes_root or not is_root:
            outcome = _relax(search)
        elif search.recording.needs_outer:
            outcome = _relax_around_sd(search)
    return decompose(search) if outcome == UNSETTLED else outcome


@kernel
def _relax_around_sd(search: Search) -> int:
    """A proof cannot follow SD's bound at the root, so SD runs only for its good solutions.

    The relaxation also comes before it, so that a search that is stopped there has a bound.
    """
    is_first_visit = search.bound == -np.inf
    outcome = _relax(search)
    if outcome != RELAXED or not is_first_visit:
        return outcome
    provable_bound = search.bound
    if decompose(search) == STOPPED:
        return STOPPED
    search.bound = provable_bound
    return _relax(search)


@kernel
def _relax(search: Search) -> int:
    node, status = search.node, REFINING
    tick(node.watch)
    while status == REFINING and search.bound < search.best.cutoff:
        if must_stop(node.watch):
            return STOPPED
        status = _refine(search)
    node.value = search.bound
    is_fractional = status == SOLVED and closest_to_one(node) != NONE
    has_solution = status == SOLVED and not is_fractional and node.candidate_size != NONE
    if has_solution and not try_candidate(search):
        return STOPPED
    if search.bound >= search.best.cutoff:
        return PRUNED
    if not is_fractional:
        return UNSETTLED  # There is nothing to branch on.
    if search.switches.reduced_cost_fixing and not price_variables(search, search.outer.oracle):
        return STOPPED
    node.vertex_count = 0  # Keeping them for the children would cost more than it saves.
    restart(search.master, node)
    # A walk needs a solution to start from.
    walks = search.effort.iterations >= search.local_search.next_walk
    if search.switches.local_search and walks and not _round_point(search):
        return PRUNED if search.bound == np.inf else STOPPED
    return RELAXED


@kernel
def _round_point(search: Search) -> bool:
    """Add the solution that has most in common with the point. False ends work on the node."""
    node, bound = search.node, search.bound
    for i in range(node.free_count):
        node.costs[node.order[i]] = -node.point[node.order[i]]
    is_found = add_any_vertex(search)
    if search.bound == np.inf and search.recording.needs_outer:
        # A proof cannot follow the oracle's reason why there is no solution, and finding another
        # can take hours. Branching on from the relaxation's bound soon closes the node.
        search.bound = bound
        schedule_walks(search.local_search, search.effort.iterations)  # This skips the walk.
        return True
    return is_found


@kernel
def _refine(search: Search) -> int:
    """Run one round of the relaxation, and prove the bound for what it proposes."""
    node, outer = search.node, search.outer
    node.cutoff, node.value, search.smoothing.active = search.best.cutoff, np.inf, False
    status = call(outer.propose, outer.state, node)
    search.effort.iterations += status > 0
    if status == PROPOSED:
        bound = prove(search, outer.costs, outer.constants, outer.oracle)
        if outer.oracle.state == search.oracle.state:  # A tour's LP answers by its own duals.
            search.effort.oracle_calls += 1
            search.effort.oracle_time += tick(node.watch)
        raise_bound(search, bound, np.bool_(True))
        if search.bound < node.cutoff:
            status = call(outer.conclude, outer.state, node)
    search.effort.master_time += tick(node.watch)
    return status
