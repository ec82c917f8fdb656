"""Simplicial decomposition (the paper's Algorithm SD) on the current node."""

import numpy as np

from robustbench.core.bindings import SimplexBinding
from robustbench.core.jit import kernel
from robustbench.core.node import NONE, add_candidate, holds_candidate, sum_over
from robustbench.core.search import (
    Search,
    call_oracle,
    must_stop,
    remove_marked_vertices,
    tick,
)
from robustbench.core.state import call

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
        if search.tune[0] > 0:
            epsilon = search.tune[0] * (search.cutoff - search.bound)
    dropped = False
    for v in range(node.vertex_count):
        useless = (node.weights[v] <= 0.0) & (node.ascents[v] >= epsilon)
        node.new_number[v] = NONE if useless else v
        dropped |= useless
    if dropped:
        remove_marked_vertices(search)


@kernel
def _iterate(search: Search, master: SimplexBinding, gives_bounds: bool) -> int:
    node = search.node
    last_drop_at = np.inf
    while True:
        search.iterations += 1
        node.rough_above = search.cutoff if search.tune[1] else np.inf
        tick(search)
        solved = call(master.minimize, master.state, node)
        search.master_time += tick(search)
        if not solved:
            return STALLED

        improving = node.value - search.tolerance
        # An oracle that stops at its threshold has then proven more than is needed, rounding
        # included.
        needed = min(improving, search.cutoff) + search.tolerance / 2
        if not call_oracle(search, needed - node.constant):
            return STOPPED
        lower_bound = node.constant + node.minimum  # Lemma 1
        if gives_bounds:
            search.bound = max(search.bound, lower_bound)
        if max(search.bound, lower_bound) >= search.cutoff and not search.root_only:
            return PRUNED
        if lower_bound >= improving:
            return CONVERGED
        if node.value - lower_bound < search.tune[2] * (search.cutoff - lower_bound) and search.tree_nodes > 1:
            return CONVERGED
        if must_stop(search):
            return STOPPED
        if node.candidate_size == NONE:
            return CONVERGED
        height = node.constant + sum_over(node.subgradient, node.candidate, node.candidate_size)
        if height >= node.value - search.tolerance / 4:
            return CONVERGED  # as far as an oracle that rounds its costs can tell
        if holds_candidate(node):
            return STALLED

        # Dropping only after a strict descent rules out the cycles of Examples 1 and 2.
        if search.drop != D0 and node.value < last_drop_at - search.tolerance / 1000:
            last_drop_at = node.value
            _drop_vertices(search)
        if not add_candidate(node):
            return STOPPED


@kernel
def _find_first_vertex(search: Search) -> bool:
    node = search.node
    for i in range(node.free_count):
        node.subgradient[node.order[i]] = search.center[node.order[i]]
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
        if _iterate(search, search.perturbed, np.bool_(False)) == STOPPED:
            return STOPPED
    for attempt in range(3):
        outcome = _iterate(search, master if attempt < 2 else search.fallback, np.bool_(True))
        if outcome != STALLED:
            return outcome
        call(master.restart, master.state, node)
    search.next_report = search.now  # The report tells a failed callback from a true stall.
    return STOPPED if must_stop(search) else STALLED
