"""The one step that proves a bound, and the fixings that follow from its prices.

Take any cost vector c, with its constant c0, from the convex hull of the uncertainty set. Under it
no solution costs more than its worst case. So c0 plus the certain optimum for c bounds every worst
case in the node from below, which is the paper's Lemma 1.

A master or an outer relaxation only proposes positive weights on scenarios, and `mix` scales them
to a sum of 1. A poor proposal thus gives a weak bound, but never a wrong one. The master of a set
without scenarios proposes c itself, and sees to it that c lies in the set. For a CVaR, the weights
are first brought within their limits. Any multiples of the side rules may be added, as
core/rules.py explains, and a rule alone may also force a fixing.
"""

import math

import numpy as np

from robustbench.core.arrays import FREE, Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Matrix, call
from robustbench.core.node.bindings import OPERATION, LinearBinding, Recording
from robustbench.core.node.oracles import mix
from robustbench.core.node.rules import SparseRules
from robustbench.core.node.state import NONE, Multipliers, Node, fix, list_positive, succeeds, tick
from robustbench.core.oracles import cheapest_sum
from robustbench.core.search.state import Search, move_anchor, smooth

THRESHOLD_MARGIN = 0.5
"""An oracle that stops at its threshold has proven this many tolerances more than is needed."""
_SHORTFALL = 2.0**-50
"""By so much the shares of a CVaR's scenarios may miss a sum of 1."""
EVERYTHING = -1
"""For `propagate`, in place of a number of free variables: look at every rule."""

# --------------------------------------------------------------------------------------------------
# Bounds and prices.


@kernel
def _limit_shares(proposal: Multipliers, greatest: Floats, shares: Floats) -> None:
    """Make any proposal a mixture that the CVaR allows. `shares` is work space."""
    total, left = 0.0, 1.0
    for scenario in range(len(shares)):
        shares[scenario] = 0.0
    for k in range(proposal.count):
        if 0.0 < proposal.weights[k] < np.inf:
            shares[proposal.scenarios[k]] += proposal.weights[k]
            total += proposal.weights[k]
    for scenario in range(len(shares)):
        if shares[scenario] > 0.0:
            shares[scenario] = min(shares[scenario] / total, greatest[scenario])
            left -= shares[scenario]
    # What the limits have cut off goes first to the scenarios that have a share already.
    for takes_any in range(2):
        for scenario in range(len(shares) if left > _SHORTFALL else 0):
            if left > 0.0 and (takes_any or shares[scenario] > 0.0):
                rise = min(left, greatest[scenario] - shares[scenario])
                shares[scenario], left = shares[scenario] + rise, left - rise
    list_positive(shares, proposal)


@kernel
def _add_rules(rules: SparseRules, node: Node) -> None:
    """Add the proposed multiples of the rules to the node's costs, each within its range."""
    proposal, costs, fixed = rules.proposal, node.costs, node.fixed
    variables, amounts = rules.variables, rules.amounts
    for k in range(proposal.count):
        rule, wanted = proposal.scenarios[k], proposal.weights[k]
        multiplier = min(wanted, rules.greatest_multiplier) if wanted > 0.0 else 0.0
        proposal.weights[k], excess = multiplier, -rules.sides[rule]
        for entry in range(rules.starts[rule], rules.starts[rule + 1]):
            costs[variables[entry]] += multiplier * amounts[entry]
            excess += amounts[entry] * (fixed[variables[entry]] == 1)
        node.constant += multiplier * excess


@kernel
def prove(search: Search, costs: Matrix, constants: Floats, oracle: LinearBinding) -> float:
    """The bound that the node's proposal for these scenarios proves, or -inf after a failure.

    The oracle may stop once it has proven the node's `value` or its `cutoff`.
    """
    node, tolerance = search.node, search.best.tolerance
    node.candidate_size = NONE
    if len(constants) and len(search.greatest_shares):
        _limit_shares(node.proposal, search.greatest_shares, search.given_shares)
    if not mix(node, costs, constants):
        return -np.inf
    _add_rules(search.rules, node)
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


# --------------------------------------------------------------------------------------------------
# Propagation: the fixings that follow from one rule at a time.


@kernel
def _enforce(rules: SparseRules, node: Node, recording: Recording, rule: int) -> bool:
    """Fix each variable whose other value would break the rule. Return False if it is broken."""
    variables, amounts, fixed = rules.variables, rules.amounts, node.fixed
    first, end = rules.starts[rule], rules.starts[rule + 1]
    room, largest = rules.sides[rule] + rules.margins[rule], 0.0
    for entry in range(first, end):
        amount, value = amounts[entry], fixed[variables[entry]]
        room -= amount * ((value == 1) | ((value == FREE) & (amount < 0.0)))
        largest = max(largest, abs(amount) * (value == FREE))
    rules.reason = rule
    if 0.0 <= room < largest and call(recording.fixes, recording.state, recording):
        for entry in range(first, end):
            if abs(amounts[entry]) > room and fixed[variables[entry]] == FREE:
                recording.variable = variables[entry]
                fix(node, recording.variable, int64(amounts[entry] < 0.0))
                call(recording.fixed, recording.state, recording)
    rules.reason = NONE
    return room >= 0.0


@kernel
def propagate(rules: SparseRules, node: Node, recording: Recording, free_before: int) -> int:
    """Follow the fixings since so many variables were free. Return a broken rule, or NONE."""
    queue, is_queued, count, broken = rules.queue, rules.is_queued, 0, NONE
    if rules.count == 0:
        return NONE
    if free_before == EVERYTHING:
        count = rules.count
        for rule in range(count):
            queue[rule], is_queued[rule] = rule, 1
    while True:
        for i in range(node.free_count, free_before):
            variable = node.order[i]
            for entry in range(rules.column_starts[variable], rules.column_starts[variable + 1]):
                takes_room = (rules.column_amounts[entry] > 0.0) == (node.fixed[variable] == 1)
                if takes_room and not is_queued[rules.column_rules[entry]]:
                    queue[count] = rules.column_rules[entry]
                    is_queued[queue[count]], count = 1, count + 1
        if count == 0:
            return broken
        free_before, count = node.free_count, count - 1
        is_queued[queue[count]] = 0
        if broken == NONE and not _enforce(rules, node, recording, int64(queue[count])):
            broken = int64(queue[count])


@kernel
def fix_by_rules(search: Search, free_before: int) -> None:
    """Propagate at the search's node. If a rule is broken, the node's bound becomes infinite."""
    rules, node, was_root = search.rules, search.node, search.node.is_root
    rules.reason = propagate(rules, node, search.recording, free_before)
    if rules.reason != NONE:
        search.recording.bound = search.bound = np.inf
        call(search.recording.proved, search.recording.state, search.recording)
    rules.reason, node.is_root = NONE, was_root
