"""LIN-O for knapsacks."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import State
from robustbench.core.node.bindings import Callbacks, Walk
from robustbench.core.node.state import NONE, Node, sum_over
from robustbench.core.simplex.node_lp.cuts import VIOLATED, Cuts, no_cuts
from robustbench.core.simplex.node_lp.oracle import OracleWithCuts
from robustbench.problems.knapsack.flips import find_best_flips
from robustbench.problems.knapsack.packing import Packing, make_packing, weight_times
from robustbench.problems.knapsack.relaxation import follow_fixings, relax
from robustbench.problems.knapsack.weights import fits, plus, whole_weights
from robustbench.problems.moves import list_swaps

MOST_ROWS = 1 << 20
"""With this many rows, the dynamic programme's table takes about 100 MB."""


@kernel
def _write_candidate(packing: Packing, node: Node) -> None:
    packed, usable, candidate, size = packing.packed, packing.usable, node.candidate, 0
    for i in range(packing.flip_count):
        packed[packing.flips[i]] ^= 1
    for i in range(packing.usable_count):
        candidate[size] = usable[i]
        size += packed[usable[i]]
    node.candidate_size = size


@kernel
def minimize(packing: Packing, node: Node) -> int:
    if packing.version != node.version:
        follow_fixings(packing, node)
    if packing.room_high < 0:
        node.candidate_size, node.minimum = NONE, np.inf
        return 1
    complete = find_best_flips(packing, node, relax(packing, node))
    _write_candidate(packing, node)
    cost = sum_over(node.costs, node.candidate, node.candidate_size)
    bound = -(packing.greedy_gain + packing.ceiling)
    if complete or packing.target >= packing.ceiling:
        bound = max(bound, node.threshold) if node.threshold > -np.inf else cost
    node.minimum = min(bound, cost)
    return 1


@kernel
def price(packing: Packing, node: Node) -> int:
    """Call it after `minimize`. Overruling the relaxation on an item adds its reduced cost."""
    if_zero, if_one, minimum = node.if_zero, node.if_one, node.minimum
    relaxed = -(packing.greedy_gain + packing.gap)
    for i in range(node.free_count):
        if_zero[node.order[i]], if_one[node.order[i]] = minimum, np.inf
    for i in range(packing.usable_count):
        item = packing.usable[i]
        reduced = node.costs[item] + packing.rate * packing.weights[item]
        if_zero[item] = max(minimum, relaxed - reduced)
        if_one[item] = max(minimum, relaxed + reduced)
    return 1


@kernel
def exchanges(packing: Packing, walk: Walk) -> int:
    """An item enters, leaves, or is swapped for another, if the result fits."""
    room, moves, count = (packing.limit_high, packing.limit_low), walk.moves, 0
    for item in range(len(walk.x)):
        room = plus(room, weight_times(packing, item, -int64(walk.x[item])))
    list_swaps(walk, packing.leaving, packing.entering, int64(1))
    for move in range(walk.move_count):
        leaving, entering = int64(moves[move, 0]), int64(moves[move, 1])
        moves[count, 0], moves[count, 1] = leaving, entering
        freed = plus(room, weight_times(packing, leaving, int64(1)))
        count += fits(plus(freed, weight_times(packing, entering, int64(-1))))
    walk.move_count = count
    return 1


class Capacity(State):
    """The knapsack's one row, which the node LP gets as a cut. It is the first row of `cuts`."""

    cuts: Cuts
    capacity: float


def capacity_cut(weights: Floats, capacity: float, callbacks: Callbacks) -> Cuts:
    cuts, heaviest = no_cuts(len(weights)), weights.max() or 1.0
    cuts.coefficients[0] = weights / heaviest
    cuts.state = callbacks.keep(Capacity(cuts=cuts, capacity=capacity / heaviest))
    return cuts


@kernel
def separate(state: Capacity, node: Node) -> int:
    cuts, weights = state.cuts, state.cuts.coefficients[0]
    slack = state.capacity - sum_over(weights, node.ones, node.one_count)
    for i in range(node.support_size):
        slack -= weights[node.support[i]] * node.point[node.support[i]]
    cuts.slacks[0] = slack
    cuts.count = 1 if slack < -VIOLATED else 0
    return 1


class KnapsackOracle(OracleWithCuts):
    """Exact for weights of at least 0, and for a capacity and costs of any sign."""

    state_type = Packing
    kernels = {"minimize": minimize, "price": price, "exchanges": exchanges}
    separation = (separate, Capacity)

    def __init__(self, weights: Floats, capacity: float, most_rows: int = MOST_ROWS) -> None:
        super().__init__(len(weights))
        self.whole = whole_weights(np.asarray(weights, np.float64), float(capacity))
        self.most_rows = most_rows

    def make_state(self, callbacks: Callbacks) -> Packing:
        return make_packing(*self.whole, self.most_rows)

    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        high, _, limit = self.whole
        return capacity_cut(high.astype(np.float64), limit[0], callbacks)
