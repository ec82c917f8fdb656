"""Simplicial decomposition (the paper's Algorithm SD) on the current node."""

import numpy as np

from robustbench.core.compiled.bindings import SimplexBinding
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.node import NONE, add_candidate, holds_candidate, sum_over
from robustbench.core.compiled.state import call
from robustbench.core.search.smoothing import move_anchor, smooth
from robustbench.core.search.state import (
    Search,
    call_oracle,
    must_stop,
    remove_marked_vertices,
    tick,
)

CONVERGED, PRUNED, STALLED, STOPPED = range(4)
D0, D1, D2 = range(3)
DEFAULT_EPSILON = 0.01
"""Rule d2's threshold as a share of the master's objective."""


@kernel
def _drop_vertices(search: Search) -> None:
    node = search.node
    epsilon = -np.inf
    if search.drop == D2:
        epsilon = search.epsilon or DEFAULT_EPSILON * abs(node.value)
    dropped = False
    for v in range(node.vertex_count):
        useless = (node.weights[v] <= 0.0) & (node.ascents[v] >= epsilon)
        node.new_number[v] = NONE if useless else v
        dropped |= useless
    if dropped:
        remove_marked_vertices(search)


@kernel
def _call_master(search: Search, master: SimplexBinding) -> bool:
    search.iterations += 1
    search.node.rough_above = search.cutoff if search.lazy_scenarios else np.inf
    solved = call(master.minimize, master.state, search.node)
    search.master_time += tick(search)
    return solved != 0


@kernel
def _improves(search: Search, level: float) -> bool:
    """Whether the candidate lies below `level`. An oracle that rounds its costs may find none."""
    node = search.node
    if node.candidate_size == NONE:
        return False
    height = node.constant + sum_over(node.subgradient, node.candidate, node.candidate_size)
    return height < level - search.tolerance / 4


@kernel
def _iterate(search: Search, master: SimplexBinding) -> int:
    node = search.node
    gives_bounds = not master.is_perturbed
    last_drop_at, smoothing = np.inf, search.smoothing and gives_bounds
    tick(search)
    while _call_master(search, master):
        level = smooth(search) if smoothing else node.value
        # An oracle that stops at this threshold has proven more than is needed, rounding included.
        threshold = min(level - search.tolerance, search.cutoff) + search.tolerance / 2
        if not call_oracle(search, threshold - node.constant):
            return STOPPED
        lower_bound = node.constant + node.minimum  # Lemma 1
        if gives_bounds and lower_bound > search.bound:
            search.bound = lower_bound
            if search.smoothing:
                move_anchor(search)
        if max(search.bound, lower_bound) >= search.cutoff and not search.root_only:
            return PRUNED
        if lower_bound >= node.value - search.tolerance:
            return CONVERGED
        if must_stop(search):
            return STOPPED
        if level < node.value:
            smoothing = node.candidate_size != NONE and not holds_candidate(node)
            if not smoothing:
                continue
        elif not _improves(search, level):
            return CONVERGED
        elif holds_candidate(node):
            break
        else:
            smoothing = search.smoothing and gives_bounds

        # Dropping only after a strict descent rules out the cycles of Examples 1 and 2.
        if search.drop != D0 and node.value < last_drop_at - search.tolerance / 1000:
            last_drop_at = node.value
            _drop_vertices(search)
        if not add_candidate(node):
            return STOPPED
    return STALLED


@kernel
def _find_first_vertex(search: Search) -> bool:
    node = search.node
    objective = search.root_objective if search.tree_nodes == 1 else search.center
    for i in range(node.free_count):
        node.subgradient[node.order[i]] = objective[node.order[i]]
    tick(search)
    if not call_oracle(search, np.inf):
        return False
    if node.candidate_size != NONE:
        return add_candidate(node)
    if node.minimum == np.inf:
        search.bound = np.inf
    return False


@kernel
def decompose(search: Search) -> int:
    """Raise `search.bound` to the relaxation's value, or far enough to prune the node."""
    node, master = search.node, search.master
    if node.vertex_count == 0 and not _find_first_vertex(search):
        return PRUNED if search.bound == np.inf else STOPPED
    if search.perturb:
        # The perturbed problem finds the vertices; the true one then has little left to do.
        call(search.perturbed.restart, search.perturbed.state, node)
        if _iterate(search, search.perturbed) == STOPPED:
            return STOPPED
    for attempt in range(3):
        outcome = _iterate(search, master if attempt < 2 else search.fallback)
        if outcome != STALLED:
            return outcome
        call(master.restart, master.state, node)
    search.next_report = search.now  # The report tells a failed callback from a true stall.
    return STOPPED if must_stop(search) else STALLED
