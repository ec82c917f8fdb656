"""Simplicial decomposition (the paper's Algorithm SD) on the current node."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import call
from robustbench.core.node.bindings import SimplexBinding
from robustbench.core.node.oracles import renumber, restart
from robustbench.core.node.state import (
    NONE,
    add_candidate,
    compact_vertices,
    holds_candidate,
    must_stop,
    succeeds,
    sum_over,
    tick,
    write_solution,
)
from robustbench.core.search.proving import prove, raise_bound
from robustbench.core.search.state import Search, offer, to_beat

CONVERGED, PRUNED, STALLED, STOPPED, UNSETTLED, RELAXED = range(6)
"""How SD ends. STALLED says that SIM-O is in numerical trouble, and UNSETTLED that SD goes on.
RELAXED says that an outer relaxation has given the node its point and prices in place of SD."""
D0, D1, D2, OWN_RULE = range(4)
DEFAULT_EPSILON = 0.01
"""Rule d2's threshold as a share of the master's objective."""

# These two are shares of the tolerance.
LEAST_IMPROVEMENT = 0.25
"""A candidate must lie this far below the master's value. Rounded costs may give none that does."""
STRICT_DESCENT = 1e-3
"""Dropping only after the value has fallen by this rules out the cycles of Examples 1 and 2."""


@kernel
def _iterate(search: Search, master: SimplexBinding) -> int:
    node, last_drop_at = search.node, np.inf
    may_smooth = search.switches.smoothing and not master.is_perturbed
    search.smoothing.active = may_smooth
    tick(node.watch)
    while _solve_master(search, master):
        lower_bound = _solve_certain_problem(search, master)
        is_new = node.candidate_size != NONE and not holds_candidate(node)
        outcome = _outcome(search, lower_bound, is_new)
        if outcome != UNSETTLED:
            return outcome
        if is_new:
            last_drop_at = _update_vertices(search, last_drop_at)
        search.smoothing.active = may_smooth and is_new
    return STALLED


@kernel
def _solve_master(search: Search, master: SimplexBinding) -> bool:
    """Step 1: SIM-O gives the vertices' weights, and proposes a subgradient."""
    node = search.node
    search.effort.iterations += 1
    node.cutoff, node.may_be_rough = search.best.cutoff, search.switches.lazy_scenarios
    return call(master.minimize, master.state, node) != 0


@kernel
def _solve_certain_problem(search: Search, master: SimplexBinding) -> float:
    """Step 2: LIN-O gives a candidate and a lower bound, which is valid at every iteration."""
    lower_bound = prove(search, master.costs, master.constants, search.oracle)
    if not _take_answer(search):
        return -np.inf
    if not master.is_perturbed:
        raise_bound(search, lower_bound, np.bool_(False))
    return lower_bound


@kernel
def _outcome(search: Search, lower_bound: float, is_new: bool) -> int:
    """Step 3: decide whether to stop. `is_new` says that the candidate is not yet a vertex."""
    node, best = search.node, search.best
    if max(search.bound, lower_bound) >= best.cutoff and not search.switches.root_only:
        return PRUNED
    if lower_bound >= node.value - best.tolerance:
        return CONVERGED
    if must_stop(node.watch):
        return STOPPED
    if search.smoothing.level < node.value:
        return UNSETTLED  # Only an unsmoothed subgradient can show that no vertex is missing.
    if node.candidate_size == NONE:
        return CONVERGED
    height = node.constant + sum_over(node.costs, node.candidate, node.candidate_size)
    if not height < node.value - LEAST_IMPROVEMENT * best.tolerance:
        return CONVERGED
    return UNSETTLED if is_new else STALLED


@kernel
def _update_vertices(search: Search, last_drop_at: float) -> float:
    """Step 4: drop by the rule, then add the candidate. Return the value at the latest drop."""
    node, drop = search.node, search.switches.drop
    if drop != D0 and node.value < last_drop_at - STRICT_DESCENT * search.best.tolerance:
        last_drop_at = node.value
        if _mark_leaving_vertices(search):
            remove_marked_vertices(search)
    if not add_candidate(node):
        node.watch.stopped = True
    return last_drop_at


@kernel
def _mark_leaving_vertices(search: Search) -> bool:
    """Return whether there are any."""
    node, epsilon, dropped = search.node, -np.inf, False
    if search.switches.drop == OWN_RULE:
        if not succeeds(node.watch, call(search.own_drop, search, node)):
            return False
        for v in range(node.vertex_count):
            dropped |= node.new_number[v] == NONE
            if node.new_number[v] == NONE and node.weights[v] > 0.0:
                restart(search.master, node)  # Its basis rests on this vertex.
                if search.switches.perturb:
                    restart(search.perturbed, node)
        return dropped
    if search.switches.drop == D2:
        epsilon = search.switches.epsilon or DEFAULT_EPSILON * abs(node.value)
    for v in range(node.vertex_count):
        useless = (node.weights[v] <= 0.0) & (node.ascents[v] >= epsilon)
        node.new_number[v] = NONE if useless else v
        dropped |= useless
    return dropped


@kernel
def remove_marked_vertices(search: Search) -> None:
    compact_vertices(search.node)
    renumber(search.master, search.node)
    if search.switches.perturb:
        renumber(search.perturbed, search.node)


@kernel
def _take_answer(search: Search) -> bool:
    """Count a call of LIN-O, and try its answer as an incumbent. Return False if that fails."""
    search.effort.oracle_calls += 1
    search.effort.oracle_time += tick(search.node.watch)
    return search.node.candidate_size == NONE or try_candidate(search)


@kernel
def try_candidate(search: Search) -> bool:
    """Evaluate it from the data, and keep it if it is the best. Return False if that fails."""
    node, best = search.node, search.best
    node.to_beat = to_beat(best)
    if not succeeds(node.watch, call(search.master.evaluate, search.master.state, node)):
        return False
    if node.worst_case < node.to_beat:
        write_solution(node, node.candidate, node.candidate_size, best.offered)
        return offer(best, node.worst_case, node.watch)
    return True


@kernel
def find_first_vertex(search: Search, objective: Floats) -> bool:
    node = search.node
    for i in range(node.free_count):
        node.costs[node.order[i]] = objective[node.order[i]]
    return add_any_vertex(search)


@kernel
def add_any_vertex(search: Search) -> bool:
    """Add whichever solution LIN-O first finds for the node's costs. False if it gives none."""
    node, oracle = search.node, search.oracle
    node.threshold = np.inf
    tick(node.watch)
    if not (
        succeeds(node.watch, call(oracle.minimize, oracle.state, node)) and _take_answer(search)
    ):
        return False
    if node.candidate_size != NONE:
        return add_candidate(node)
    if node.minimum == np.inf:
        search.bound = np.inf
    return False


@kernel
def decompose(search: Search) -> int:
    """Raise `search.bound` to the relaxation's value, or far enough to prune the node."""
    node, master, watch = search.node, search.master, search.node.watch
    search.rules.proposal.count = 0  # A master has the rules as rows of its own, or not at all.
    objective = search.root_objective if node.is_root else search.center
    if node.vertex_count == 0 and not find_first_vertex(search, objective):
        return PRUNED if search.bound == np.inf else STOPPED
    if search.switches.perturb:
        # The perturbed problem finds the vertices; the true one then has little left to do.
        restart(search.perturbed, node)
        if _iterate(search, search.perturbed) == STOPPED:
            return STOPPED
    for attempt in (master, master, search.fallback):
        outcome = _iterate(search, attempt)
        if outcome != STALLED:
            return outcome
        restart(master, node)
        watch.next_report = watch.now  # The report tells a failed callback from a true stall.
        if must_stop(watch):
            return STOPPED
    return STALLED
