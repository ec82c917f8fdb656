"""The tree search, which bounds each node by SD or by an outer relaxation."""

import numpy as np

from robustbench.core.arrays import FREE, Binary
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import call
from robustbench.core.node.bindings import PROPOSED, REFINING, SOLVED, OuterBinding
from robustbench.core.node.oracles import restart
from robustbench.core.node.state import (
    NONE,
    combine_vertices,
    fix,
    mark_allowed_vertices,
    must_stop,
    succeeds,
    tick,
    unfix,
)
from robustbench.core.search.decomposition import (
    CONVERGED,
    PRUNED,
    RELAXED,
    STOPPED,
    UNSETTLED,
    add_any_vertex,
    decompose,
    find_first_vertex,
    remove_marked_vertices,
    try_candidate,
)
from robustbench.core.search.proving import (
    EVERYTHING,
    fix_by_price,
    fix_by_rules,
    note_pruned,
    price_variables,
    prove,
    raise_bound,
)
from robustbench.core.search.state import (
    FIRST_SOLUTION,
    IMPROVEMENT,
    ROUNDING_ONLY,
    Search,
    accept,
    any_variable,
    choose_movable,
    closest_to_one,
    most_fractional,
    most_promising,
    observe,
    pop,
    push,
    remember_root_prices,
    schedule_walks,
    start_at_heaviest_vertex,
    take_walk,
)

# --------------------------------------------------------------------------------------------------
# Bounding a node by an outer relaxation, such as an LP, where that is far cheaper than SD.


@kernel
def _bound_node(search: Search) -> int:
    """Like `decompose`, to which it leaves every node that the outer relaxation does not settle."""
    outcome, outer, is_root = UNSETTLED, search.outer, search.node.is_root
    if is_root and search.best.objective == np.inf and search.local_search.heuristics:
        _find_solution(search, int64(FIRST_SOLUTION))
    # The relaxation steers by the cutoff, so it needs a solution first.
    needs_solution = outer.propose != 0 and is_root and search.best.cutoff == np.inf
    if needs_solution and not find_first_vertex(search, search.center):
        return PRUNED if search.bound == np.inf else STOPPED
    if outer.propose and search.best.cutoff < np.inf:
        if outer.takes_root or not is_root:
            outcome = _relax(search, search.outer)
            # An LP that gives up renews its inverse, and mostly succeeds then. That is worth a try
            # in a proof, which can take hours to follow a bound from SD.
            if outcome == UNSETTLED and search.recording.needs_outer:
                outcome = _relax(search, search.outer)
        elif search.recording.needs_outer:
            outcome = _relax_around_sd(search)
    search.is_by_lp = outcome == RELAXED
    if outcome == UNSETTLED and search.ascent.propose:
        outcome = _relax(search, search.ascent)
    return decompose(search) if outcome == UNSETTLED else outcome


@kernel
def _find_solution(search: Search, task: int) -> None:
    local, watch = search.local_search, search.node.watch
    local.task = task
    succeeds(watch, call(local.find_solution, local.heuristics, search))
    tick(watch)


@kernel
def _relax_around_sd(search: Search) -> int:
    """A proof cannot follow SD's bound at the root, so SD runs only for its good solutions.

    The relaxation also comes before it, so that a search that is stopped there has a bound.
    """
    is_first_visit = search.bound == -np.inf
    outcome = _relax(search, search.outer)
    if outcome != RELAXED or not is_first_visit:
        return outcome
    provable_bound = search.bound
    if decompose(search) == STOPPED:
        return STOPPED
    search.bound = provable_bound
    return _relax(search, search.outer)


@kernel
def _relax(search: Search, outer: OuterBinding) -> int:
    node, local, status = search.node, search.local_search, REFINING
    tick(node.watch)
    while status == REFINING and search.bound < search.best.cutoff:
        if must_stop(node.watch):
            return STOPPED
        status = _refine(search, outer)
    node.value = search.bound
    is_fractional = status == SOLVED and closest_to_one(node) != NONE
    has_solution = status == SOLVED and not is_fractional and node.candidate_size != NONE
    if has_solution and not try_candidate(search):
        return STOPPED
    if has_solution and local.heuristics and search.bound < search.best.cutoff:
        _find_solution(search, int64(ROUNDING_ONLY))  # The oracle's answer may be another.
    if search.bound >= search.best.cutoff:
        return PRUNED
    # With nothing to branch on, SD is the way forward, unless it is blind to the rules.
    if not (is_fractional or (has_solution and search.ascent.propose)):
        return UNSETTLED
    if search.switches.reduced_cost_fixing and not price_variables(search, outer.oracle):
        return STOPPED
    node.vertex_count = 0  # Keeping them for the children would cost more than it saves.
    restart(search.master, node)
    # The master's walk needs a solution to start from.
    walks = search.effort.iterations >= local.next_walk and not local.heuristics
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
def _refine(search: Search, outer: OuterBinding) -> int:
    """Run one round of the relaxation, and prove the bound for what it proposes."""
    node = search.node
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


# --------------------------------------------------------------------------------------------------
# Branch and bound around SD (the paper's BB-SD).


@kernel
def dive(search: Search, fixed: Binary) -> None:
    """Search below the node with these fixings, until `last_iteration` or the watch's stop.

    What is left then is on the stack and the heap, and is the current node unless its bound is
    infinite.
    """
    node, best, watch, recording = search.node, search.best, search.node.watch, search.recording
    _jump(search, fixed)
    branching = search.branching
    while True:
        if best.is_outdated:
            accept(best, best.objective, watch)
        search.effort.tree_nodes += 1
        parent_bound = search.bound
        has_parent = branching.variable != NONE
        if search.switches.propagation and parent_bound < best.cutoff:
            _follow_rules(search, node.free_count + 1 if has_parent else EVERYTHING)
        outcome = PRUNED if search.bound >= best.cutoff else _bound_node(search)
        if outcome == STOPPED:
            watch.stopped = True
            return
        if search.switches.pseudo_costs and has_parent and parent_bound < best.cutoff:
            gain = max(search.bound, node.value) - parent_bound
            distance = 1.0 - branching.fraction if branching.value else branching.fraction
            observe(search.pseudo_costs, branching.variable, branching.value, distance, gain)

        is_open = _stays_open(search, outcome)
        if is_open:
            if watch.stopped or not _choose_branching(search):
                return
        elif not succeeds(watch, call(recording.closes, recording.state, recording)):
            return
        if not _find_next_parent(search, is_open):
            return
        _enter_child(search)
        if must_stop(watch) or search.effort.iterations >= search.last_iteration:
            return


@kernel
def _follow_rules(search: Search, free_before: int) -> None:
    node = search.node
    free_count, ones_before = node.free_count, node.one_count
    fix_by_rules(search, free_before)
    if node.free_count < free_count:
        _inherit_vertices(search, ones_before)


@kernel
def _find_next_parent(search: Search, is_open: bool) -> bool:
    """Go to the node whose child comes next. Return False if there is none, or on a failure.

    Both children have their parent's bound, so a best-first search too takes them in a row.
    """
    node, heap = search.node, search.heap
    if is_open and heap.count < heap.most:
        if not succeeds(node.watch, call(heap.put, heap, node)):
            return False
        is_open = False
    if not is_open:
        if search.open.count > 0:
            _backtrack(search)
            return True
        if heap.count == 0:
            search.bound = np.inf
            return False
        call(heap.take, heap, node)
        search.bound = search.branching.bound
        restart(search.master, node)
    if not _keep_second_child(search):
        node.watch.stopped = True
        return False
    return True


@kernel
def _jump(search: Search, fixed: Binary) -> None:
    """Leave the last dive for a node that inherits nothing: no vertex, basis, anchor or bound."""
    node = search.node
    while search.open.count > 0:
        _backtrack(search)
    unfix(node, len(fixed))
    search.heap.count, search.branching.variable, search.depth = 0, NONE, 0
    for variable in range(len(fixed)):
        by_rule = search.root_fixed[variable]
        value = by_rule if fixed[variable] == FREE else fixed[variable]
        search.depth += value != by_rule
        if value != FREE:
            fix(node, variable, int64(value))
    node.is_root = search.depth == 0
    node.vertex_count, node.minimum, search.bound = 0, -np.inf, -np.inf
    restart(search.master, node)


@kernel
def _backtrack(search: Search) -> None:
    """Return to the latest parent whose second child waits."""
    node, master = search.node, search.master
    pop(search.open, node, search.smoothing.anchor, search.branching)
    search.bound, master.holds.vertices = search.branching.bound, 0
    if search.switches.inherit_basis:
        succeeds(node.watch, call(master.restore, master.basis, node))


@kernel
def _stays_open(search: Search, outcome: int) -> bool:
    """Once the node has its bound, prune it, or tighten it until it is ready for branching."""
    node = search.node
    while outcome != PRUNED and not search.switches.root_only:
        free_before = node.free_count
        if free_before == 0:
            return False  # Its one solution has been evaluated.
        if outcome != RELAXED:
            combine_vertices(node)
        _tighten(search, outcome)
        if search.bound >= search.best.cutoff:
            break
        if outcome == RELAXED and search.is_by_lp:
            call(search.outer.hand_down, search.outer.state, node)
            search.effort.master_time += tick(node.watch)
        if node.watch.stopped or node.free_count == free_before or closest_to_one(node) != NONE:
            return True
        outcome = _bound_node(search)  # The new fixings have left no fractional variable.
        if outcome == STOPPED:
            node.watch.stopped = True
            return True
    note_pruned(search, search.bound)
    return False


@kernel
def _tighten(search: Search, outcome: int) -> None:
    """The parts of bb-sd-plus that act between SD and branching."""
    node, local, iterations = search.node, search.local_search, search.effort.iterations
    priced = search.switches.reduced_cost_fixing and (
        outcome == RELAXED or (outcome == CONVERGED and price_variables(search, search.oracle))
    )
    if node.is_root:
        search.root_bound = search.bound
        if priced:
            remember_root_prices(local, node)
    if search.switches.local_search and iterations >= local.next_walk:
        schedule_walks(local, iterations)
        if local.heuristics:
            _find_solution(search, int64(IMPROVEMENT))
        else:
            start_at_heaviest_vertex(local.walk, node)
            choose_movable(local, search.root_bound, search.best.cutoff)
            take_walk(local.walk, search.master, node, search.best, search.bound)
            tick(node.watch)
        must_stop(node.watch)
    # If the walk has needed a vertex, then `_round_point` has overwritten the priced costs.
    has_costs = priced and (outcome != RELAXED or node.vertex_count == 0)
    if search.lister and has_costs and search.bound < search.best.cutoff < np.inf:
        tick(node.watch)
        succeeds(node.watch, call(search.list_solutions, search.lister, search))
        search.effort.oracle_time += tick(node.watch)
        priced = search.bound < search.best.cutoff
    if priced:
        free_before, ones_before = node.free_count, node.one_count
        fix_by_price(search)
        if node.free_count < free_before:
            _inherit_vertices(search, ones_before)
            if search.switches.propagation:
                _follow_rules(search, free_before)


@kernel
def _choose_branching(search: Search) -> bool:
    """Return False if the user's rule fails."""
    node, branching = search.node, search.branching
    if search.switches.pseudo_costs:
        branching.variable = most_promising(search.pseudo_costs, node, search.best.tolerance)
    elif search.switches.most_fractional:
        branching.variable = most_fractional(node)
    else:
        branching.variable = closest_to_one(node)
    branching.value = 1
    if branching.variable == NONE:
        # An inexact oracle may leave an integral node open. Branching on anything still ends.
        branching.variable = any_variable(node)
    elif search.switches.pseudo_costs and node.has_slopes and not search.recording.state:
        # The nearer child has the better solutions. A proof lists each 1-child first.
        branching.value = int64(node.point[branching.variable] > 0.5)
    elif not succeeds(node.watch, call(search.own_branch, search, node)):
        return False
    branching.fraction = node.point[branching.variable]
    branching.bound, branching.depth = search.bound, search.depth
    return True


@kernel
def _keep_second_child(search: Search) -> bool:
    """Put the node and its basis on their stacks. Return False if that fails."""
    master, recording = search.master, search.recording
    recording.variable = search.branching.variable
    if not call(recording.branches, recording.state, recording):
        return False
    search.branching.bound = search.bound  # A proof may have lowered it.
    if search.switches.inherit_basis and not call(master.save, master.basis, search.node):
        return False
    return push(search.open, search.node, search.smoothing.anchor, search.branching)


@kernel
def _enter_child(search: Search) -> None:
    node, switches, variable = search.node, search.switches, search.branching.variable
    ones_before = node.one_count
    fix(node, variable, search.branching.value)
    search.depth = search.branching.depth + 1
    search.branched_at[variable] = node.free_count
    if not switches.warm_start:
        node.vertex_count = 0
    if not (switches.warm_start and switches.inherit_basis):
        restart(search.master, node)
    _inherit_vertices(search, ones_before)


@kernel
def _inherit_vertices(search: Search, ones_before: int) -> None:
    mark_allowed_vertices(search.node, search.node.one_count - ones_before)
    remove_marked_vertices(search)
