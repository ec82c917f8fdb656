"""The linear relaxation of a knapsack: the greedy solution, and bounds on what beats it."""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.node.state import Node
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.knapsack.packing import INSIDE, OUTSIDE, Packing, weight_times
from robustbench.problems.knapsack.weights import Wide, fits, plus, share
from robustbench.problems.selection.ranking import take_least

_HALVINGS = 52
"""A bisection of this many steps finds a double."""
_WIDEST_FEE = 1024.0
"""A fee above this many times the largest gain would drown the bound in rounding errors."""


@kernel
def follow_fixings(packing: Packing, node: Node) -> None:
    room, count = (packing.limit_high, packing.limit_low), 0
    for i in range(node.one_count):
        room = plus(room, weight_times(packing, int64(node.ones[i]), int64(-1)))
    for i in range(node.free_count):
        packing.usable[count] = node.order[i]
        count += fits(plus(room, weight_times(packing, int64(node.order[i]), int64(-1))))
    packing.room_high, packing.room_low = room
    packing.version, packing.usable_count = node.version, count


@kernel
def _fill_greedily(packing: Packing, node: Node, fee: float) -> tuple[int, float, Wide, float]:
    """Take items by their gain per weight until one does not fit, each at an extra cost of `fee`.

    Return their number and their gain, the room left, and the next item's gain per weight.
    """
    ranking, cost, weights = packing.ranking, node.costs, packing.weights
    usable, items, keys, count = packing.usable, ranking.items, ranking.keys, 0
    for i in range(packing.usable_count):
        item = usable[i]
        items[count], keys[count] = item, (cost[item] + fee) / weights[item]
        count += cost[item] + fee < 0.0
    ranking.count = count
    taken = take_least(ranking, packing.room_high)
    room, gain = (packing.room_high, packing.room_low), 0.0
    for i in range(taken):
        room = plus(room, weight_times(packing, int64(items[i]), int64(-1)))
        gain -= cost[items[i]] + fee
    return taken, gain, room, -keys[taken] if taken < count else 0.0


@kernel
def relax(packing: Packing, node: Node) -> Wide:
    """Solve the relaxation, and return the room that the greedy solution leaves."""
    taken, packing.greedy_gain, room, rate = _fill_greedily(packing, node, 0.0)
    packing.rate, packing.gap = rate, rate * share(room)
    ranking, packed, counts = packing.ranking, packing.packed, packing.undecided_counts
    for i in range(packing.usable_count):
        packed[packing.usable[i]] = 0
    for side, first, end in ((OUTSIDE, taken, ranking.count), (INSIDE, 0, taken)):
        undecided, count = packing.undecided[side], 0
        for i in range(first, end):
            item, weight = ranking.items[i], packing.weights[ranking.items[i]]
            packed[item], packing.rates[item] = side, -ranking.keys[i]
            packing.losses[item] = abs(node.costs[item] + rate * weight)
            undecided[count] = item
            count += weight > 0.0
        counts[side] = count
    return room


@kernel
def _bound_for_count(packing: Packing, node: Node, count: int, low: float, high: float) -> float:
    """The least Lagrangian bound for `count` items, over the fees from `low` to `high`."""
    least = np.inf
    for _ in range(_HALVINGS):
        fee = (low + high) / 2
        taken, gain, room, rate = _fill_greedily(packing, node, fee)
        gain += rate * share(room)
        least = min(least, gain + fee * count + ROUNDING * (gain + abs(fee) * count))
        part = share(room) / packing.weights[packing.ranking.items[taken]] if rate > 0.0 else 0.0
        low, high = (fee, high) if taken + part > count else (low, fee)
    return least


@kernel
def bound_by_cardinality(packing: Packing, node: Node) -> float:
    """A solution has at most as many items as the greedy one, or more: bound each case.

    This closes most of the gap where gains are weights plus a constant (Martello and Toth 1997).
    """
    count, largest = 0, 0.0
    for i in range(packing.usable_count):
        count += packing.packed[packing.usable[i]]
        largest = max(largest, -node.costs[packing.usable[i]])
    few = _bound_for_count(packing, node, count, 0.0, largest)
    many = _bound_for_count(packing, node, count + 1, -_WIDEST_FEE * largest, 0.0)
    return max(few, many) - packing.greedy_gain
