"""Depth-first branch and bound around SD (the paper's BB-SD)."""

import numpy as np

from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.node import NONE, combine_vertices, fix, mark_allowed_vertices
from robustbench.core.compiled.state import call
from robustbench.core.search.branching import any_variable, choose_variable, observe_gain
from robustbench.core.search.decomposition import CONVERGED, PRUNED, STOPPED, decompose
from robustbench.core.search.fixing import fix_by_price, price_variables, remember_root_prices
from robustbench.core.search.local_search import walk_from_node
from robustbench.core.search.open_nodes import pop, push
from robustbench.core.search.smoothing import fold_into_anchor
from robustbench.core.search.state import (
    Search,
    must_stop,
    prune,
    remove_marked_vertices,
    set_objective,
    tick,
)


@kernel
def _inherit_vertices(search: Search, ones_before: int) -> None:
    fold_into_anchor(search, ones_before)
    mark_allowed_vertices(search.node, search.node.one_count - ones_before)
    remove_marked_vertices(search)


@kernel
def _enter_child(search: Search, variable: int, value: int) -> None:
    node = search.node
    ones_before = node.one_count
    fix(node, variable, value)
    if not search.warm_start:
        node.vertex_count = 0
    if not (search.warm_start and search.inherit_basis):
        call(search.master.restart, search.master.state, node)
    _inherit_vertices(search, ones_before)


@kernel
def _tighten(search: Search, converged: bool) -> None:
    """The parts of bb-sd-plus that act between SD and branching."""
    node = search.node
    priced = search.reduced_cost_fixing and converged and price_variables(search)
    if priced and node.free_count == len(node.fixed):
        remember_root_prices(search)
    if search.local_search and search.iterations >= search.next_walk:
        walk_from_node(search)
    if priced:
        free_before, ones_before = node.free_count, node.one_count
        fix_by_price(search)
        if node.free_count < free_before:
            _inherit_vertices(search, ones_before)


@kernel
def _branching_variable(search: Search, outcome: int) -> int:
    """NONE if the node is done with, or the search has stopped."""
    node = search.node
    while outcome != STOPPED:
        if outcome == PRUNED:
            prune(search, search.bound)
            return NONE
        free_before = node.free_count
        if free_before == 0:
            return NONE  # Its one solution has been evaluated.
        combine_vertices(node)
        _tighten(search, outcome == CONVERGED)
        if search.stopped:
            return NONE
        if search.bound >= search.cutoff:
            outcome = PRUNED
            continue
        variable = choose_variable(search)
        if variable != NONE:
            return variable
        if node.free_count == free_before:
            # Integral, yet not closed by its bound: an oracle is inexact. Branching still ends.
            return any_variable(node)
        outcome = decompose(search)
    search.stopped = True
    return NONE


@kernel
def branch_and_bound(search: Search) -> None:
    tick(search)
    search.deadline += search.now
    if search.objective < np.inf:
        set_objective(search, search.objective)
    node = search.node
    variable, value, distance = NONE, 1, 0.0
    while True:
        search.tree_nodes += 1
        parent_bound = search.bound
        outcome = PRUNED if parent_bound >= search.cutoff else decompose(search)
        if search.root_only:
            search.stopped = outcome == STOPPED
            return
        if search.pseudo_costs and variable != NONE and parent_bound < search.cutoff:
            reached = max(search.bound, node.value)
            observe_gain(search, variable, value, distance, reached - parent_bound)

        variable = _branching_variable(search, outcome)
        if search.stopped:
            return
        if variable != NONE:
            value, distance = 1, 1.0 - node.point[variable]
            search.stopped = not push(search, variable, node.point[variable])
        elif search.open.count > 0:
            value = 0
            variable, distance = pop(search)
        else:
            search.bound = np.inf
            return
        if must_stop(search):
            return
        _enter_child(search, variable, value)
