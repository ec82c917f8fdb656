"""What the knapsack oracle works with: exact weights, a table of flips, and the relaxation."""

import math
from fractions import Fraction

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Keys, State, VariableMatrix, Variables, reserved
from robustbench.core.node.state import Node
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.rows import ROW_ROUNDING
from robustbench.problems.selection.ranking import Ranking, make_ranking, take_least

# --------------------------------------------------------------------------------------------------
# Weights as integers of 122 bits, so that sums are exact and fit as `Row.holds` says.
#
# Doubles will not do: whether their sum fits would depend on the order of its terms. A number here
# is a pair `(high, low)` for `high * 2**62 + low`, where only `high` may be negative.


Wide = tuple[int, int]

LOW_BITS = 62
_LOW_MASK = (1 << LOW_BITS) - 1
_TOTAL_BITS = 122
"""The sum of all weights has this many bits, which leaves one spare for a difference of sums."""
HIGH_UNIT = 2.0 ** (LOW_BITS - _TOTAL_BITS)


def whole_weights(weights: Floats, capacity: float) -> tuple[Keys, Keys, Wide]:
    """The high and the low words of the weights, and the greatest total that fits.

    Only a weight below 2**-69 of the total can have bits below the unit. It is rounded up.
    """
    if capacity < 0:
        return np.zeros(len(weights), np.int64), np.zeros(len(weights), np.int64), (-1, 0)
    # An item that is too heavy stays so, without making the unit coarse.
    weights = np.minimum(weights, 2.0 * capacity or 1.0)
    heaviest = math.frexp(weights.max())[1]
    exponent = _TOTAL_BITS - heaviest - math.frexp(np.ldexp(weights, -heaviest).sum())[1]
    scaled = np.maximum(np.ceil(np.ldexp(weights, exponent)), weights > 0)
    numbers = [int(weight) for weight in scaled.tolist()]
    rounding, step = Fraction(ROW_ROUNDING), math.gcd(*numbers) or 1
    allowed = Fraction(capacity) * (1 + rounding) / (1 - rounding) * Fraction(2) ** exponent
    limit = min(sum(numbers), allowed // step * step)  # No load lies between two steps.
    high, low = np.divmod(scaled, 2.0**LOW_BITS)
    return high.astype(np.int64), low.astype(np.int64), divmod(limit, 1 << LOW_BITS)


def as_shares(high: Keys | int, low: Keys | int) -> Floats:
    """Numbers of two words as the nearest doubles, in the unit of `share`."""
    return np.asarray((high + np.ldexp(low, -LOW_BITS)) * HIGH_UNIT, np.float64)


@kernel
def plus(a: Wide, b: Wide) -> Wide:
    """The low word of `b` may be negative too, so a number is negated word by word."""
    low = a[1] + b[1]
    return a[0] + b[0] + (low >> LOW_BITS), low & _LOW_MASK


@kernel
def fits(room: Wide) -> bool:
    """Whether the room that is left is at least 0, which the high word alone decides."""
    return room[0] >= 0


@kernel
def share(number: Wide) -> float:
    """The number as a double of at most 1, rounded up. A gain per weight then cannot underflow."""
    return (number[0] + (number[1] > 0)) * HIGH_UNIT


# --------------------------------------------------------------------------------------------------
# The dynamic programme: the undominated ways to flip some items of the greedy solution.
#
# To flip an item is to put it in if it is out, and to take it out if it is in. A row's history has
# one bit for each of the latest flips, and above those a link to its earlier history in the
# archive.


_HISTORY_BITS = 32


class FlipTable(State):
    """The rows from `start` to `end`, by falling room and rising gain.

    The arrays have two halves, and each step writes the new rows into the other one.
    """

    high: Keys
    low: Keys
    """The room that is left, which may be negative."""
    gains: Floats
    histories: Keys
    start: int
    end: int
    items: Variables
    """Those that the table has decided on, in their order."""
    steps: int
    archive: Keys
    archived: int


def _make_table(size: int, most_rows: int) -> FlipTable:
    half = min(most_rows, 2 ** min(size, 62)) + 1
    table = FlipTable(gains=reserved(2 * half), items=np.zeros(size, np.uint32))
    table.high, table.low, table.histories = reserved(3, 2 * half, dtype=np.int64)
    table.archive = reserved(4 * half, dtype=np.int64)
    return table


@kernel
def start_table(table: FlipTable, room: Wide) -> None:
    table.start, table.end, table.steps, table.archived = 0, 1, 0, 0
    table.high[0], table.low[0], table.gains[0], table.histories[0] = room[0], room[1], 0.0, 0


@kernel
def is_full(table: FlipTable) -> bool:
    rows = table.end - table.start
    return 2 * rows >= len(table.gains) // 2 or table.archived + rows > len(table.archive)


@kernel
def _next_bit(table: FlipTable, item: int) -> int:
    """The bit that stands for the item in the histories, which are archived if they have none."""
    place = table.steps % _HISTORY_BITS
    if place == 0 and table.steps > 0:
        for row in range(table.start, table.end):
            table.archive[table.archived] = table.histories[row]
            table.histories[row] = table.archived << _HISTORY_BITS
            table.archived += 1
    table.items[table.steps] = item
    table.steps += 1
    return 1 << place


@kernel
def decide(
    table: FlipTable,
    item: int,
    freed: Wide,
    gained: float,
    rates: tuple[float, float],
    target: float,
) -> None:
    """Merge the rows with their copies that flip the item.

    A row is dropped if one with as much room gains as much, or if it cannot exceed `target` with
    its room filled at `rates[0]`, or its excess shed at `rates[1]`.
    """
    high, low, gains, histories = table.high, table.low, table.gains, table.histories
    bit, end = _next_bit(table, item), np.uint64(table.end)
    kept = flipped = np.uint64(table.start)
    table.start = len(gains) // 2 - table.start
    out, record = np.uint64(table.start), -np.inf
    while kept < end or flipped < end:
        room, gain = plus((high[flipped], low[flipped]), freed), gains[flipped] + gained
        # Of two rows with equal room, the one that gains more must come first.
        lead = plus((high[kept], low[kept]), (-room[0], -room[1] - (gain > gains[kept])))
        flips = (kept == end) | ((flipped < end) & (not fits(lead)))
        room = (room[0] if flips else high[kept], room[1] if flips else low[kept])
        gain = gain if flips else gains[kept]
        histories[out] = histories[flipped if flips else kept] | (bit * flips)
        high[out], low[out], gains[out] = room[0], room[1], gain
        bound = gain + share(room) * (rates[0] if room[0] >= 0 else rates[1])
        # The row is always written, but the next one overwrites it unless it is worth keeping.
        out += np.uint64((gain > record) & (bound > target))
        record = max(record, gain)
        flipped, kept = flipped + np.uint64(flips), kept + np.uint64(not flips)
    table.end = int64(out)


@kernel
def best_row(table: FlipTable, freed: Wide) -> int:
    """The last row that fits once `freed` is added to its room; below `start` if none does."""
    fitting, too_full = table.start - 1, table.end
    while too_full - fitting > 1:
        middle = (fitting + too_full) >> 1
        if fits(plus((table.high[middle], table.low[middle]), freed)):
            fitting = middle
        else:
            too_full = middle
    return fitting


@kernel
def list_flips(table: FlipTable, row: int, flips: Variables) -> int:
    """Write down the items that a row flips, and count them."""
    history, count = table.histories[row], 0
    for step in range(table.steps - 1, -1, -1):
        flips[count] = table.items[step]
        count += (history >> (step % _HISTORY_BITS)) & 1
        if step % _HISTORY_BITS == 0 and step > 0:
            history = table.archive[history >> _HISTORY_BITS]
    return count


# --------------------------------------------------------------------------------------------------
# The state of the knapsack oracle. A gain is a cost with its sign turned.


OUTSIDE, INSIDE = range(2)
"""An item is outside the greedy solution or inside it."""


class Packing(State):
    """A knapsack, its relaxation for the latest costs, and the search for a better solution."""

    high: Keys
    low: Keys
    """The exact weights, and after them a zero for the NONE in a move."""
    weights: Floats
    """The same on the scale of `weights.share`, for bounds."""
    limit_high: int
    limit_low: int

    # Derived from the node's fixings
    version: int
    room_high: int
    room_low: int
    usable: Variables
    """The free items that fit in the room."""
    usable_count: int

    # The linear relaxation
    ranking: Ranking
    """The usable items that have a gain, by their cost per weight."""
    packed: Binary
    """The greedy solution on the usable items, until the best flips are applied to it."""
    greedy_gain: float
    rate: float
    """The gain per weight of the first item that does not fit: the price of room."""
    gap: float
    """The relaxation's gain over the greedy solution. The gains below are over that too."""
    rates: Floats
    losses: Floats
    """By how much flipping each item lowers the relaxation's gain."""

    # The search for the best flips
    undecided: VariableMatrix
    """The items that may be worth flipping: those outside the greedy solution, and those in it."""
    undecided_counts: Keys
    table: FlipTable
    stack: Indices
    flips: Variables
    flip_count: int
    best_gain: float
    """What `flips` gain."""
    wanted: float
    """The gain that beats the caller's threshold."""
    improvement: float
    """How far above `best_gain` a bound must be for the search to go on."""
    target: float
    """Only a solution that gains more than this is still of interest."""
    ceiling: float
    """No solution gains more."""
    work: int
    """Rows and items visited in this call."""
    next_look: int

    leaving: Indices
    entering: Indices


def make_packing(high: Keys, low: Keys, limit: Wide, most_rows: int) -> Packing:
    size = len(high)
    packing = Packing(
        high=np.append(high, 0),
        low=np.append(low, 0),
        weights=as_shares(high, low),
        limit_high=limit[0],
        limit_low=limit[1],
        ranking=make_ranking(high + (low > 0)),
        packed=np.zeros(size, np.int8),
        undecided=np.zeros((2, size + 1), np.uint32),
        undecided_counts=np.zeros(2, np.int64),
        table=_make_table(size, most_rows),
    )
    packing.rates, packing.losses = np.zeros((2, size))
    packing.usable, packing.flips = np.zeros((2, size + 1), np.uint32)
    packing.stack, packing.leaving, packing.entering = np.zeros((3, size + 1), np.int32)
    return packing


@kernel
def weight_times(packing: Packing, item: int, factor: int) -> Wide:
    """For a factor of 1, 0 or -1."""
    return factor * packing.high[item], factor * packing.low[item]


# --------------------------------------------------------------------------------------------------
# The linear relaxation of a knapsack: the greedy solution, and bounds on what beats it.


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
