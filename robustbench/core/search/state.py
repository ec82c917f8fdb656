"""The parts of one search, each with its state and the kernels that work on it."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import copy
from robustbench.core.compiled.state import (
    IndexMatrix,
    Keys,
    Matrix,
    State,
    Variables,
    call,
    enlarged,
)
from robustbench.core.node.bindings import (
    LinearBinding,
    OuterBinding,
    Recording,
    SimplexBinding,
    Walk,
)
from robustbench.core.node.rules import SparseRules
from robustbench.core.node.state import NONE, Node, Watch, succeeds, sum_over, unfix, write_solution
from robustbench.core.search.best_first import Branching, NodeHeap
from robustbench.core.settings import PARTS
from robustbench.core.tolerance import EXACT_SUMS, RELATIVE_TOLERANCE, ROUNDING

# --------------------------------------------------------------------------------------------------
# The best solution so far, and the cutoff that follows from it.


LEAST_SIZE = 1e-3
"""A solution that costs nothing counts as this share of the set's tolerance."""
UNPRICED = -math.inf
"""In place of the worst case of an offered solution, which `admit` then finds."""


class Incumbent(State):
    x: Binary
    objective: float
    """The worst case of `x`; infinite until there is a solution."""
    target: float
    """Only a solution below this is worth finding."""
    ceiling: float
    """Infinite, except in a probe."""
    limit: float
    """No solution has a worst case this high. It is finite only under side rules."""
    cutoff: float
    """The least of those three. A node whose bound reaches this is pruned."""
    tolerance: float
    """Values this close count as equal."""
    is_outdated: bool
    """Python has changed `x` or `ceiling`, and the search has yet to `accept` that."""

    set_tolerance: float
    center: Floats
    gap: float
    """As in `Limits`."""
    step: float
    """If not 0, worst cases differ by whole steps, give or take `step_margin`."""
    step_margin: float
    whole_step: float
    """If not 0, every cost is a whole multiple of this, and the optimum is to be exact."""
    trim: int
    """For an oracle that has `trimmed`: a callback that replaces `x` and `objective`."""

    offered: Binary
    offered_value: float
    admit: int
    """A callback that may trim or price the last two. It makes the value infinite if a rule is
    broken."""


@kernel
def to_beat(best: Incumbent) -> float:
    return min(best.objective, best.limit)


@kernel
def offer(best: Incumbent, worst_case: float, watch: Watch) -> bool:
    """Make `offered` the incumbent, unless it breaks a rule. Return False if that test fails."""
    best.offered_value = worst_case
    if not succeeds(watch, call(best.admit, best, best)):
        return False
    if best.offered_value < best.objective:
        for variable in range(len(best.x)):
            best.x[variable] = best.offered[variable]
        accept(best, best.offered_value, watch)
    return True


@kernel
def accept(best: Incumbent, objective: float, watch: Watch) -> None:
    """Record `best.x` as the incumbent, and recompute the tolerance and the cutoff."""
    best.objective, best.is_outdated = objective, False
    succeeds(watch, call(best.trim, best, best))
    best.target = best.objective
    if best.objective < math.inf:  # A search for the k best has no incumbent until it has k.
        best.target -= _slack(best)
    best.cutoff = min(best.target, best.ceiling, best.limit)
    watch.next_report = watch.now


@kernel
def _slack(best: Incumbent) -> float:
    """How far below the incumbent a node's bound may be and still prune it. Sets the tolerance."""
    magnitude, size, savings = abs(best.objective), 0.0, 0.0
    for variable in range(len(best.x)):
        size += best.x[variable] * abs(best.center[variable])
        savings -= min(best.center[variable], 0.0)
    # The tolerance stays small beside the solution's costs, and above the rounding of their sum.
    most = RELATIVE_TOLERANCE * max(size, magnitude, LEAST_SIZE * best.set_tolerance)
    best.tolerance = max(min(best.set_tolerance, most), ROUNDING * magnitude)
    slack = max(best.tolerance, best.step - best.step_margin)
    if best.whole_step > 0 and max(size, magnitude) < EXACT_SUMS:
        # Whole costs sum exactly, but a bound mixes them, and may be rounded up by several steps.
        # Then the slack is negative, and solutions that near to the best are priced one by one.
        rounding = ROUNDING * (max(size, magnitude) + min(savings, EXACT_SUMS))
        slack = min(slack, max(best.step, best.whole_step) - rounding)
    return max(slack, best.gap * magnitude) if best.gap > 0 else slack


def rounded_up(best: Incumbent, bound: float, objective: float) -> float:
    """The least value from `bound` on that lies whole steps below `objective`."""
    if not (best.step and math.isfinite(objective - bound)):
        return bound
    steps = math.floor((objective - bound + best.step_margin) / best.step * (1 - 1e-15))
    return max(bound, objective - steps * best.step)


# --------------------------------------------------------------------------------------------------
# The stack of a depth-first search.


class OpenNodes(State):
    """The parents whose second child waits. Their fixings are the current node's first."""

    count: int
    branches: IndexMatrix
    """Each one's branching variable, number of free variables, number of vertices, the value of
    its second child, and its depth."""
    bounds: Floats
    fractions: Floats
    """The value of each one's branching variable in its point."""
    words: Indices
    """The vertices, each followed by its size."""
    word_count: int
    keys: Keys
    key_count: int
    anchors: Matrix
    """Each one's anchor of smoothing, which is empty if that is off."""
    grow: int
    """A callback that makes room for the current node."""


def make_open_nodes(anchor: Floats) -> OpenNodes:
    return OpenNodes(
        branches=np.zeros((64, 5), np.int32),
        bounds=np.zeros(64),
        fractions=np.zeros(64),
        anchors=np.zeros((64, len(anchor))),
        words=np.zeros(4096, np.int32),
        keys=np.zeros(512, np.int64),
    )


def grow_open_nodes(stack: OpenNodes, node: Node) -> None:
    for name in ("branches", "bounds", "fractions", "anchors"):
        setattr(stack, name, enlarged(getattr(stack, name), stack.count + 1))
    words = node.vertex_count * (node.vertices.shape[1] + 1)
    stack.words = enlarged(stack.words, stack.word_count + words)
    stack.keys = enlarged(stack.keys, stack.key_count + node.vertex_count)


@kernel
def push(stack: OpenNodes, node: Node, anchor: Floats, branching: Branching) -> bool:
    """Keep the current node, for its second child. False if out of memory."""
    full = (
        stack.count == len(stack.bounds)
        or stack.word_count + node.vertex_count * (node.vertices.shape[1] + 1) > len(stack.words)
        or stack.key_count + node.vertex_count > len(stack.keys)
    )
    if full and not call(stack.grow, stack, node):
        return False
    branch = stack.branches[stack.count]
    branch[0], branch[1], branch[2] = branching.variable, node.free_count, node.vertex_count
    branch[3], branch[4] = 1 - branching.value, branching.depth
    stack.bounds[stack.count], stack.fractions[stack.count] = branching.bound, branching.fraction
    copy(stack.anchors[stack.count], anchor, len(anchor))
    stack.count += 1
    for v in range(node.vertex_count):
        size, vertex, words = node.sizes[v], node.vertices[v], stack.words[stack.word_count :]
        for i in range(size):
            words[i] = vertex[i]
        words[size] = size
        stack.word_count += size + 1
        stack.keys[stack.key_count + v] = node.keys[v]
    stack.key_count += node.vertex_count
    return True


@kernel
def pop(stack: OpenNodes, node: Node, anchor: Floats, branching: Branching) -> None:
    """Go back to the latest node kept, and write the branching that leads to its second child."""
    stack.count -= 1
    copy(anchor, stack.anchors[stack.count], len(anchor))
    branch = stack.branches[stack.count]
    unfix(node, int64(branch[1]))
    node.vertex_count = branch[2]
    stack.key_count -= node.vertex_count
    for v in range(node.vertex_count - 1, -1, -1):
        size = stack.words[stack.word_count - 1]
        stack.word_count -= size + 1
        vertex, words = node.vertices[v], stack.words[stack.word_count :]
        for i in range(size):
            vertex[i] = words[i]
        node.sizes[v], node.keys[v] = size, stack.keys[stack.key_count + v]
    branching.variable, branching.value, branching.depth = branch[0], branch[3], branch[4]
    branching.bound, branching.fraction = stack.bounds[stack.count], stack.fractions[stack.count]


# --------------------------------------------------------------------------------------------------
# Which variable to branch on.


INTEGRAL = 1e-9
"""A value this close to 0 or 1 is not fractional."""
LEAST_DISTANCE = 1e-3
"""A branching that moves its variable by less says little about the gain per unit."""


class PseudoCosts(State):
    """What branchings have gained: a row for each value, a column for each variable, then all."""

    gains: Matrix
    """The summed gains per unit."""
    observations: Matrix


@kernel
def _is_fractional(node: Node, variable: int) -> bool:
    return node.fixed[variable] == FREE and INTEGRAL < node.point[variable] < 1.0 - INTEGRAL


@kernel
def closest_to_one(node: Node) -> int:
    """The paper's rule: the fractional variable with the largest value, or NONE."""
    chosen, largest = NONE, 0.0
    for i in range(node.support_size):
        variable = int64(node.support[i])
        if node.point[variable] > largest and _is_fractional(node, variable):
            chosen, largest = variable, node.point[variable]
    return chosen


@kernel
def most_fractional(node: Node) -> int:
    """The fractional variable whose value is nearest to a half, or NONE."""
    chosen, least = NONE, 1.0
    for i in range(node.support_size):
        variable = int64(node.support[i])
        if abs(node.point[variable] - 0.5) < least and _is_fractional(node, variable):
            chosen, least = variable, abs(node.point[variable] - 0.5)
    return chosen


@kernel
def any_variable(node: Node) -> int:
    """A free one, for an integral node that its bound does not close."""
    return int64(node.support[0] if node.support_size else node.order[0])


@kernel
def observe(costs: PseudoCosts, variable: int, value: int, distance: float, gain: float) -> None:
    if distance > LEAST_DISTANCE and gain < np.inf:
        for column in (variable, costs.gains.shape[1] - 1):
            costs.gains[value, column] += gain / np.sqrt(distance)
            costs.observations[value, column] += 1.0


@kernel
def _expected_gain(costs: PseudoCosts, variable: int, value: int, least: float) -> float:
    """The mean gain per unit, with the mean over all variables as one more observation."""
    gains, observations = costs.gains[value], costs.observations[value]
    overall = gains[-1] / observations[-1] if gains[-1] > 0.0 else least
    return (gains[variable] + overall) / (observations[variable] + 1.0)


@kernel
def most_promising(costs: PseudoCosts, node: Node, least_gain: float) -> int:
    """The fractional variable whose children's expected gains have the largest product, or NONE.

    An LP's slopes are a better guess than what branchings have gained at other nodes.
    """
    chosen, largest = NONE, 0.0
    for i in range(node.support_size):
        variable = int64(node.support[i])
        if _is_fractional(node, variable):
            value = node.point[variable]
            if node.has_slopes:
                down, up = node.slopes[0, variable] * value, node.slopes[1, variable] * (1 - value)
            else:
                down = _expected_gain(costs, variable, int64(0), least_gain) * np.sqrt(value)
                up = _expected_gain(costs, variable, int64(1), least_gain) * np.sqrt(1.0 - value)
            if chosen == NONE or down * up > largest:
                chosen, largest = variable, down * up
    return chosen


# --------------------------------------------------------------------------------------------------
# Smoothed subgradients (Wentges smoothing), which spare SD some of its zigzag.
#
# A mixture of two cost vectors from the hull of the uncertainty set lies in it too, so `prove` may
# mix the master's answer with the anchor: the cost vector behind the node's bound. That saves
# oracle calls only while no prices fix variables, and then the node's costs are valid on all
# variables.


ANCHOR_WEIGHT = 0.5
NEARLY_CONVERGED = 0.3
"""SD goes unsmoothed once its own gap is this share of the node's distance to the cutoff."""
LEAST_GAP = 100
"""It also does once that gap is this many tolerances."""


class Smoothing(State):
    anchor: Floats
    """The costs, padded as the node's are, and then c0."""
    active: bool
    """False for one iteration after a smoothed subgradient has found no new vertex."""
    level: float
    """A solution that costs less than this, under the node's costs, improves the master."""


@kernel
def smooth(smoothing: Smoothing, node: Node, bound: float, best: Incumbent) -> None:
    """Mix the anchor into the node's costs if that may help, and set the level."""
    gap, smoothing.level = node.value - bound, node.value
    worthwhile = max(NEARLY_CONVERGED * (best.cutoff - bound), LEAST_GAP * best.tolerance)
    if smoothing.active and gap > worthwhile:
        costs, anchor = node.costs, smoothing.anchor
        for variable in range(len(node.fixed)):
            costs[variable] += ANCHOR_WEIGHT * (anchor[variable] - costs[variable])
        constant = anchor[-1] + sum_over(anchor, node.ones, node.one_count)
        node.constant += ANCHOR_WEIGHT * (constant - node.constant)
        smoothing.level -= ANCHOR_WEIGHT * gap
        node.proposal.count = 0  # The anchor's multipliers are not kept.


@kernel
def move_anchor(smoothing: Smoothing, node: Node) -> None:
    copy(smoothing.anchor, node.costs, len(node.fixed))
    smoothing.anchor[-1] = node.constant - sum_over(node.costs, node.ones, node.one_count)


# --------------------------------------------------------------------------------------------------
# When and from where to look for better incumbents. The set's SIM-O does the walking.


REACH = 0.5
"""A variable may move if its price at the root is within this share of the root's gap."""
FIRST_SOLUTION, ROUNDING_ONLY, IMPROVEMENT = range(3)
"""What heuristics.py is to do: find any solution, offer the node's integral point, or walk."""


class LocalSearch(State):
    walk: Walk
    heuristics: int
    """The state of heuristics.py, or 0 if the master does the walking."""
    find_solution: int
    task: int
    next_walk: int
    """In iterations. The schedule follows the work done, so that the clock decides nothing."""
    root_values: Binary
    """The value that the root's prices favour, for each variable."""
    root_flips: Floats
    """The root's bound on the solutions in which the variable has the other value."""


@kernel
def remember_root_prices(local: LocalSearch, node: Node) -> None:
    for variable in node.order[: node.free_count]:
        if_zero, if_one = node.if_zero[variable], node.if_one[variable]
        local.root_values[variable] = if_zero > if_one
        local.root_flips[variable] = node.constant + max(if_zero, if_one)


@kernel
def start_at_heaviest_vertex(walk: Walk, node: Node) -> None:
    heaviest = 0
    for v in range(node.vertex_count):
        if node.weights[v] > node.weights[heaviest]:
            heaviest = v
    write_solution(node, node.vertices[heaviest], int64(node.sizes[heaviest]), walk.x)


@kernel
def choose_movable(local: LocalSearch, root_bound: float, cutoff: float) -> None:
    """Those that the root priced low, or that lack in the walk's `x` the value that it favours."""
    walk = local.walk
    reach = cutoff - (1 - REACH) * (cutoff - root_bound) if cutoff < np.inf else np.inf
    walk.movable_count = 0
    for variable in range(len(walk.x)):
        if local.root_flips[variable] >= reach and walk.x[variable] == local.root_values[variable]:
            walk.fixed[variable] = walk.x[variable]
        else:
            walk.fixed[variable] = FREE
            walk.movable[walk.movable_count] = variable
            walk.movable_count += 1


@kernel
def schedule_walks(local: LocalSearch, iterations: int) -> None:
    """Set the length of the walk that is due, and the time of the next."""
    # Walks grow longer and rarer: a long search pays for a better incumbent, but soon has it.
    effort = np.sqrt(iterations)
    local.walk.steps = int(10 + 4 * effort)
    local.next_walk = iterations + int((2 + 0.08 * effort) * local.walk.steps)


@kernel
def take_walk(
    walk: Walk, master: SimplexBinding, node: Node, best: Incumbent, bound: float
) -> None:
    walk.best_value, walk.good_enough = to_beat(best), bound + best.tolerance
    succeeds(node.watch, call(master.improve, master.state, walk))
    if walk.best_value < to_beat(best):
        offer(best, walk.best_value, node.watch)


# --------------------------------------------------------------------------------------------------
# The state of one search, in parts. The module that works on a part defines it.


class Switches(State):
    """The `Settings` that compiled code reads. One that the oracles cannot honour is off."""

    __annotations__ = {
        "drop": int,
        "epsilon": float,
        **dict.fromkeys(("warm_start", "perturb", "root_only", "most_fractional", *PARTS), bool),
    }

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


class Effort(State):
    """The counters of a `Result`."""

    tree_nodes: int
    iterations: int
    oracle_calls: int
    oracle_time: float
    master_time: float


class Search(State):
    """All that one thread's search works on. Python builds it, and compiled code runs it."""

    switches: Switches
    oracle: LinearBinding
    master: SimplexBinding
    fallback: SimplexBinding
    """Takes over a node on which `master` has numerical trouble."""
    perturbed: SimplexBinding
    """The SIM-O of Theorem 3, if `switches.perturb`."""
    outer: OuterBinding
    """Empty if there is none, or if it is switched off."""
    ascent: OuterBinding
    """Takes the nodes that `outer` declines, if the master has not been given the rules."""
    greatest_shares: Floats
    """The most that an outer relaxation may weigh each scenario. Empty unless the set is a CVaR."""
    given_shares: Floats
    """Room for those weights."""
    rules: SparseRules
    recording: Recording
    own_branch: int
    """A callback for the user's branching rule, or 0. It rewrites `branching`."""
    own_drop: int
    """The same for a dropping rule. It writes the node's `new_number`."""
    lister: int
    """The state of the problem's lister, or 0."""
    list_solutions: int
    """Follows the oracle's `price`, and may close the node. See listing.py."""
    root_fixed: Binary
    """What the side rules fix in every node."""
    root_objective: Floats
    """The paper's "arbitrary objective", which gives the root its first vertex."""
    center: Floats
    """Gives the first vertex to any other node that inherits none."""

    node: Node
    bound: float
    """Of the current node."""
    is_by_lp: bool
    """Whether `outer` has given it its point."""
    depth: int
    """The branchings that lead to it. A dive's first node counts one for each of its fixings."""
    branching: Branching
    """The one that leads to the current node, until that node has chosen its own."""
    open: OpenNodes
    heap: NodeHeap
    pruned_bound: float
    """The least bound of all that this dive has pruned."""
    best: Incumbent
    effort: Effort

    root_bound: float
    last_iteration: float
    """A dive ends after the node in which `effort.iterations` reaches this."""
    branched_at: Variables
    """Each variable's place in the node's `order` when it was last branched on."""

    smoothing: Smoothing
    pseudo_costs: PseudoCosts
    local_search: LocalSearch
