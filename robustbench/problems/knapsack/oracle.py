"""The compiled oracle for knapsacks, which improves the greedy solution by flipping items."""

import math
from functools import cached_property

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Keys, State
from robustbench.core.node.bindings import Callbacks, Walk
from robustbench.core.node.oracles import list_swaps
from robustbench.core.node.rules import SparseRules
from robustbench.core.node.state import NONE, Node, out_of_time, sum_over
from robustbench.core.oracles import Mixtures
from robustbench.core.search.listing import OracleWithLister
from robustbench.core.simplex.cuts import VIOLATED, Cuts, OracleWithCuts, no_cuts
from robustbench.core.tolerance import EXACT_SUMS, ROUNDING
from robustbench.problems.knapsack.packing import (
    INSIDE,
    OUTSIDE,
    Packing,
    Wide,
    as_shares,
    best_row,
    bound_by_cardinality,
    decide,
    fits,
    follow_fixings,
    is_full,
    list_flips,
    make_packing,
    plus,
    relax,
    share,
    start_table,
    weight_times,
    whole_weights,
)
from robustbench.problems.selection.lister import Flips, list_items, make_flips

# --------------------------------------------------------------------------------------------------
# The search for the best flips of the greedy solution.
#
# The table decides on the items whose gain per weight is nearest the price of room, outwards, as in
# Pisinger's minknap (1997). Most items lose too much to be considered at all. If the table fills
# up, the other flips are enumerated and each is completed by a look-up, so memory stays bounded.


PATIENCE = 2000
"""The work that is spent on the optimum although a solution already beats the threshold."""
HARD = 500
"""The work per item after which the bound by cardinality is cheap in comparison."""
WORK_PER_LOOK = 100_000
"""The work between two looks at the clock, which is about a millisecond's."""


@kernel
def _least_improvement(packing: Packing, node: Node) -> float:
    """Gains that differ only by rounding count as equal, or a full knapsack proves nothing.

    But whole gains sum exactly, and near 1e15 the rounding of a bound exceeds their step of 1. The
    result is then lower, or negative, so that no bound hides a better solution.
    """
    noise = ROUNDING / 2 * packing.rate * share((packing.room_high, packing.room_low))
    if noise <= 0.5 or packing.greedy_gain >= EXACT_SUMS:
        return noise
    for i in range(packing.usable_count):
        if node.costs[packing.usable[i]] % 1 != 0:
            return noise
    return 1 - noise


@kernel
def _aim_above(packing: Packing, gain: float) -> None:
    packing.best_gain, packing.target = gain, max(packing.target, gain + packing.improvement)


@kernel
def _may_stop(packing: Packing, node: Node) -> bool:
    if packing.target >= packing.ceiling:
        return True
    if packing.work >= packing.next_look:
        packing.next_look = packing.work + WORK_PER_LOOK
        if out_of_time(node.watch):
            return True
    return packing.work >= PATIENCE and packing.best_gain > packing.wanted


@kernel
def _nearest_rate(packing: Packing, side: int) -> float:
    """Drop a side's items that lose too much, put its next item last, and return its rate."""
    items, rates, losses = packing.undecided[side], packing.rates, packing.losses
    # The next item is the outsider with the highest rate, or the insider with the lowest.
    affordable, sign = packing.gap - packing.target, 1.0 if side == OUTSIDE else -1.0
    count, nearest, highest = 0, 0, -np.inf
    for i in range(packing.undecided_counts[side]):
        items[count] = item = items[i]
        stays = losses[item] < affordable
        rate = sign * rates[item] if stays else -np.inf
        nearest, highest = (count if rate > highest else nearest), max(highest, rate)
        count += stays
    packing.work += packing.undecided_counts[side]
    packing.undecided_counts[side] = count
    if count == 0:
        return 0.0 if side == OUTSIDE else np.inf
    items[nearest], items[count - 1] = items[count - 1], items[nearest]
    return sign * highest


@kernel
def _look_up(packing: Packing, freed: Wide, gained: float, depth: int) -> None:
    """Complete the `depth` flips on the stack by the table's best row, and keep an improvement."""
    table = packing.table
    row = best_row(table, freed)
    if row >= table.start and gained + table.gains[row] > packing.best_gain:
        _aim_above(packing, gained + table.gains[row])
        count = list_flips(table, row, packing.flips)
        for level in range(depth):
            packing.flips[count + level] = packing.undecided[OUTSIDE, packing.stack[level]]
        packing.flip_count = count + depth


@kernel
def _enumerate_rest(packing: Packing, node: Node) -> bool:
    """Try every affordable set of the undecided items. False if that was broken off."""
    items, stack, counts = packing.undecided[OUTSIDE], packing.stack, packing.undecided_counts
    count = counts[OUTSIDE] + counts[INSIDE]
    for i in range(counts[INSIDE]):
        items[counts[OUTSIDE] + i] = packing.undecided[INSIDE, i]
    depth, place = 0, 0
    while depth > 0 or place < count:
        if _may_stop(packing, node):
            return False
        packing.work += 1
        if place == (stack[depth - 1] if depth else count):
            depth -= 1
            place += 1
            continue
        # Summing afresh keeps rounding errors from piling up.
        stack[depth], freed, gained, loss = place, (0, 0), 0.0, 0.0
        for level in range(depth + 1):
            item = int64(items[stack[level]])
            sign = int64(1 if packing.packed[item] else -1)  # Taking an item out frees its room.
            freed = plus(freed, weight_times(packing, item, sign))
            gained, loss = gained + sign * node.costs[item], loss + packing.losses[item]
        if loss < packing.gap - packing.target:
            depth, place = depth + 1, 0
            _look_up(packing, freed, gained, depth)
        else:
            place += 1
    return True


@kernel
def _find_best_flips(packing: Packing, node: Node, room: Wide) -> bool:
    """True if the search was complete, so that no solution gains more than `target`."""
    table, counts = packing.table, packing.undecided_counts
    packing.wanted = -node.threshold - packing.greedy_gain
    packing.target = packing.wanted if node.threshold > -np.inf else -np.inf
    packing.improvement = _least_improvement(packing, node)
    packing.ceiling, packing.flip_count, packing.work = packing.gap, 0, 0
    packing.next_look = WORK_PER_LOOK
    _aim_above(packing, 0.0)
    start_table(table, room)
    rates = _nearest_rate(packing, int64(OUTSIDE)), _nearest_rate(packing, int64(INSIDE))
    side, hard_from = INSIDE, HARD * packing.usable_count
    while table.end > table.start and counts[OUTSIDE] + counts[INSIDE] > 0:
        if packing.work > hard_from:
            packing.ceiling = min(packing.gap, bound_by_cardinality(packing, node))
            hard_from = np.iinfo(np.int64).max
        if _may_stop(packing, node):
            return False
        if is_full(table):
            return _enumerate_rest(packing, node)
        side = 1 - side if counts[1 - side] else side  # The sides take turns while both have items.
        counts[side] -= 1
        item, sign = int64(packing.undecided[side, counts[side]]), 2 * side - 1
        rate = _nearest_rate(packing, side)
        rates = (rate, rates[INSIDE]) if side == OUTSIDE else (rates[OUTSIDE], rate)
        freed, gained = weight_times(packing, item, sign), sign * node.costs[item]
        decide(table, item, freed, gained, rates, packing.target)
        packing.work += table.end - table.start
        _look_up(packing, (0, 0), 0.0, int64(0))
    return True


# --------------------------------------------------------------------------------------------------
# LIN-O for knapsacks.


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
    complete = _find_best_flips(packing, node, relax(packing, node))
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
    relaxed, node.row_price = -(packing.greedy_gain + packing.gap), packing.rate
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


class KnapsackOracle(OracleWithCuts, OracleWithLister):
    """Exact for weights of at least 0, and for a capacity and costs of any sign."""

    state_type = Packing
    kernels = {"minimize": minimize, "price": price, "exchanges": exchanges}
    separation = (separate, Capacity)
    listing = (list_items, Flips)

    def __init__(self, weights: Floats, capacity: float, most_rows: int = MOST_ROWS) -> None:
        super().__init__(len(weights))
        self.weights, self.capacity, self.most_rows = weights, capacity, most_rows

    @cached_property
    def whole(self) -> tuple[Keys, Keys, Wide]:
        return whole_weights(np.asarray(self.weights, np.float64), float(self.capacity))

    def make_state(self, callbacks: Callbacks) -> Packing:
        return make_packing(*self.whole, self.most_rows)

    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        high, _, limit = self.whole
        return capacity_cut(high.astype(np.float64), limit[0], callbacks)

    def make_lister(self, state: Packing, mixtures: Mixtures, rules: SparseRules) -> State:
        limit = float(as_shares(state.limit_high, state.limit_low))
        return make_flips(state.weights, -math.inf, limit, mixtures, rules)
