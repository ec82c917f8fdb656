"""The one step that proves a bound, and the fixings that follow from its prices.

Take any cost vector c, with its constant c0, from the convex hull of the uncertainty set. Under it
no solution costs more than its worst case. So c0 plus the certain optimum for c bounds every worst
case in the node from below, which is the paper's Lemma 1.

A master or an outer relaxation only proposes positive weights on scenarios, and `mix` scales them
to a sum of 1. A poor proposal thus gives a weak bound, but never a wrong one. The master of a set
without scenarios proposes c itself, and sees to it that c lies in the set. Side rules enter as
further scenarios, as core/oracles.py explains.
"""

import math

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Matrix, call
from robustbench.core.node.bindings import OPERATION, LinearBinding
from robustbench.core.node.oracles import mix
from robustbench.core.node.state import NONE, fix, succeeds, tick
from robustbench.core.oracles import cheapest_sum
from robustbench.core.search.state import Search, move_anchor, smooth

THRESHOLD_MARGIN = 0.5
"""An oracle that stops at its threshold has proven this many tolerances more than is needed."""


@kernel
def prove(search: Search, costs: Matrix, constants: Floats, oracle: LinearBinding) -> float:
    """The bound that the node's proposal for these scenarios proves, or -inf after a failure.

    The oracle may stop once it has proven the node's `value` or its `cutoff`.
    """
    node, tolerance = search.node, search.best.tolerance
    node.candidate_size = NONE
    if not mix(node, costs, constants):
        return -np.inf
    smooth(search.smoothing, node, search.bound, search.best)
    search.effort.master_time += tick(node.watch)
    enough = min(search.smoothing.level - tolerance, node.cutoff)
    node.threshold = enough + THRESHOLD_MARGIN * tolerance - node.constant
    if not succeeds(node.watch, call(oracle.minimize, oracle.state, node)):
        node.candidate_size = NONE
        return -np.inf
    return node.constant + node.minimum


@kernel
def raise_bound(search: Search, bound: float, is_by_outer: np.bool_) -> None:
    """Keep what `prove` has just given, if it is the node's best bound."""
    recording = search.recording
    recording.bound, recording.is_by_outer = bound, bool(is_by_outer)
    call(recording.proved, recording.state, recording)
    if bound > search.bound:
        search.bound = bound
        if search.switches.smoothing:
            move_anchor(search.smoothing, search.node)


@kernel
def price_variables(search: Search, oracle: LinearBinding) -> bool:
    """Have the oracle that `prove` has just called write `if_zero` and `if_one`."""
    node, watch = search.node, search.node.watch
    node.threshold = search.best.cutoff - node.constant
    tick(watch)
    succeeds(watch, call(oracle.price, oracle.state, node))
    search.effort.oracle_time += tick(watch)
    return not watch.stopped


@kernel
def fix_by_price(search: Search) -> None:
    """Rule out each value that cannot beat the incumbent, as the latest proposal proves."""
    node, cutoff, least = search.node, search.best.cutoff, np.inf
    if_zero, if_one, constant = node.if_zero, node.if_one, node.constant
    recording = search.recording
    if not call(recording.fixes, recording.state, recording):
        return
    for i in range(node.free_count - 1, -1, -1):
        variable = int64(node.order[i])
        bound_of_worse_value = constant + max(if_zero[variable], if_one[variable])
        if bound_of_worse_value >= cutoff:
            least = min(least, bound_of_worse_value)
            fix(node, variable, int64(if_zero[variable] > if_one[variable]))
            recording.variable = variable
            call(recording.fixed, recording.state, recording)
    note_pruned(search, least)


@kernel
def note_pruned(search: Search, bound: float) -> None:
    """A bound that no solution can reach shows that there is none, and so counts as infinite."""
    if bound < search.best.limit:
        search.pruned_bound = min(search.pruned_bound, bound)


def early_bound(search: Search, cardinality: int | None) -> float:
    """A finite bound for a search that was stopped at its root before `prove` had given one.

    The oracle is not called again. The cheapest 0/1 vector of all stands in for its answer. Or the
    bound of its first call does, less the most that the change of costs can save.
    """
    node, master = search.node, search.master
    free = node.order[: node.free_count]
    asked, proven, vertex_count = node.costs[free], -math.inf, node.vertex_count
    if vertex_count == 0:
        proven = node.minimum
        node.vertex_count, node.sizes[0], node.keys[0], node.weights[0] = 1, 0, 0, 0.0
    node.may_be_rough = False
    solved = OPERATION(master.minimize)(master.state, node.address)
    node.vertex_count = vertex_count
    if not (solved and mix(node, master.costs, master.constants)):
        return -math.inf
    costs, ones = node.costs[free], cardinality and cardinality - node.one_count
    by_difference = proven + cheapest_sum(costs - asked, ones)
    return node.constant + max(cheapest_sum(costs, ones), by_difference)
