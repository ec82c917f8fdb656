"""The lister for selections and knapsacks, whose solutions keep one linear row.

Once that row is priced, each item has a favoured value, and flipping it has a loss. The few items
of least loss form a table of all their flips. For each limit of the screen, the table's entries
that fit in a given room are kept as a set of bits. A depth-first search flips the other items, and
at each step intersects those sets, which screens hundreds of solutions at once.
"""

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    LANES,
    add,
    add_multiple,
    aligned_zeros,
    common_bits,
    copy,
    fill,
    first_lane,
    has_bits,
    lane_sum,
    lanes_above,
    load,
    splat,
    store,
    subtract,
    united_bits,
)
from robustbench.core.compiled.state import Keys, Matrix, State, Variables, call, reserved
from robustbench.core.node.rules import SparseRules
from robustbench.core.node.state import NONE, Node, fix, succeeds, sum_over, unfix
from robustbench.core.oracles import Mixtures
from robustbench.core.search.listing import (
    BUDGET,
    MARGIN,
    MOST_LIMITS,
    Screen,
    add_margins,
    conclude,
    level_of,
    make_screen,
    open_screen,
    submit,
    write_column,
)
from robustbench.core.search.state import Search

_WEIGHT, _FIRST_SET = 1, 2
"""The place of the problem's row among the limits, and that of the first one with sets of bits."""
_MOST_ITEMS = 200
_MOST_IN_TABLE = 12
_GRADES = 32
"""A limit's values in the table are scaled to lie from 1 to below this, with a set for each."""
_BUCKETS_PER_GRADE = 8
_BINS = 32
_TINY = 1e-305

# A unit of work is one limit at one step of the search, or at one entry of the table: about 3 ns.
_MOST_WORK = 300_000
_FOR_A_TABLE = 100
"""For each limit, beside the entries."""
_FOR_A_CHECK, _FOR_A_CANDIDATE = 100, 1000
"""For an entry that is in all sets, and for one that also keeps all limits."""
_FOR_A_NODE = 1200
_NEAR = 4
"""A node with up to so many times the `worthwhile` work shows what branching saves."""
_LEARNING_RATE = 0.15
_SAMPLE_EVERY = 5
_LEAST_SAMPLE = 0.1
"""As a share of the gap."""


class Flips(State):
    screen: Screen
    weights: Floats
    lower: float
    upper: float
    """The problem is `lower <= weights @ x <= upper`."""
    work_left: float
    worthwhile: float
    """With more work than this, it is quicker to branch."""
    declined: Floats
    """At each depth of the tree, the work of the latest node if that was near it, and else 0."""
    next_sample: int
    """From this node of the tree on, one that is too large is listed in part."""

    is_favoured: Binary
    """For each free variable, whether its reduced cost is negative."""
    items: Variables
    """Those whose loss is within the gap, by rising loss. The table has the first `in_table`."""
    losses: Floats
    count: int
    in_table: int
    changes: Matrix
    """What flipping each of them takes from each room."""
    flipped: Indices
    """The search's stack of places in `items`."""
    bins: Floats
    """After as many zeros: how many sets of flips outside the table have about each loss."""

    origins: Floats
    """Each limit's value in the table for the entry that flips nothing."""
    values: Floats
    """One limit's values. Bit k of an entry's number says that it flips item k."""
    entries: Variables
    """Their numbers, by rising weight."""
    starts: Variables
    """Where each bucket of weights starts in `entries`."""
    most_slack: float
    slack_per_loss: float
    """Unused weight is a loss too, so only a narrow range of the entries can complete a step."""
    sets: Keys
    """For each limit and grade, `words` words with a bit for each entry up to that grade."""
    words: int
    passing: Keys


# --------------------------------------------------------------------------------------------------
# Which items may flip, and whether listing them is worth the work.


@kernel
def _rank_items(flips: Flips, node: Node, level: float) -> float:
    """Return the gap that the priced row leaves. `count` is NONE if the items are too many."""
    weights, price, free = flips.weights, node.row_price, node.order[: node.free_count]
    paid = price * sum_over(weights, node.ones, node.one_count)
    gap = level - node.constant + price * flips.upper - paid
    size = abs(level) + abs(node.constant) + abs(price * flips.upper) + abs(paid)
    for variable in free:
        reduced = node.costs[variable] + price * weights[variable]
        flips.is_favoured[variable] = reduced < 0.0
        gap -= min(reduced, 0.0)
        size += abs(node.costs[variable]) + abs(price * weights[variable])
    gap += MARGIN * size
    items, losses, flips.count = flips.items, flips.losses, 0
    for variable in free:
        loss, place = abs(node.costs[variable] + price * weights[variable]), flips.count
        if loss <= gap:
            if place == _MOST_ITEMS:
                flips.count = NONE
                break
            while place > 0 and losses[place - 1] > loss:
                items[place], losses[place] = items[place - 1], losses[place - 1]
                place -= 1
            items[place], losses[place] = variable, loss
            flips.count += 1
    return gap


@kernel
def _size_table(flips: Flips, budget: float) -> float:
    """Choose `in_table`, and return the work that the listing will then take."""
    bins, least, steps = flips.bins, np.inf, 1.0
    fill(bins, 0.0, len(bins))
    bins[_BINS] = 1.0
    for in_table in range(flips.count, -1, -1):
        if in_table <= _MOST_IN_TABLE:
            work = flips.screen.limits * (steps + _FOR_A_TABLE + (1 << in_table))
            if work < least:
                least, flips.in_table = work, in_table
        if in_table == 0 or flips.screen.limits * steps > _NEAR * flips.worthwhile:
            break
        shift = int(min(flips.losses[in_table - 1] / budget * (_BINS - 1) + 0.5, _BINS))
        total = splat(0.0)
        for first in range(2 * _BINS - LANES, _BINS - 1, -LANES):
            counts = add(load(bins, first), load(bins, first - shift))
            store(bins, first, counts)
            total = add(total, counts)
        steps = lane_sum(total)
    return least


@kernel
def _is_worthwhile(flips: Flips, depth: int, work: float) -> bool:
    """Where the bounds are strong, two children take far less work than their parent.

    So the threshold moves until, for a node just above it, branching neither saves nor costs.
    """
    is_worthwhile = work <= flips.worthwhile
    is_near = not is_worthwhile and work <= _NEAR * flips.worthwhile
    flips.declined[depth] = work if is_near else 0.0
    change = 2 * _FOR_A_NODE / work - 1.0 if is_near else 0.0
    if depth > 0 and flips.declined[depth - 1] > 0.0:
        change += min(work / flips.declined[depth - 1], 1.0)
    flips.worthwhile = min(flips.worthwhile * np.exp(_LEARNING_RATE * change), _MOST_WORK)
    return is_worthwhile


@kernel
def _choose_budget(flips: Flips, search: Search, gap: float) -> float:
    """The loss up to which flips are listed: the gap, or 0 if that would take too long.

    Now and then it is a part of the gap. That proves nothing, but finds far better solutions than
    a walk, and the work of all listings grows steeply with the incumbent's worst case.
    """
    if _is_worthwhile(flips, search.depth, _size_table(flips, gap)):
        return gap
    if search.effort.tree_nodes < flips.next_sample:
        return 0.0
    flips.next_sample, budget = _SAMPLE_EVERY + search.effort.tree_nodes * 5 // 4, gap
    while budget > _LEAST_SAMPLE * gap:
        if _size_table(flips, budget) <= 2 * flips.worthwhile:
            return budget
        budget *= 0.85
    return 0.0


# --------------------------------------------------------------------------------------------------
# The table.


@kernel
def _write_priced_column(flips: Flips, search: Search, variable: int, column: Floats) -> None:
    """With the priced row added, a scenario's values lie closer, so that its grades are finer."""
    screen, weight = flips.screen, flips.weights[variable]
    write_column(screen, search, variable, column)
    column[_WEIGHT] = weight
    screen.sizes[_WEIGHT] += weight
    for limit in range(screen.first_scenario, screen.limits):
        column[limit] += search.node.row_price * weight


@kernel
def _write_changes(flips: Flips, search: Search, budget: float) -> None:
    """Also leave the rooms of the favoured values as the first ones."""
    screen, node, room = flips.screen, search.node, flips.screen.rooms[0]
    used = sum_over(flips.weights, node.ones, node.one_count)
    room[BUDGET], room[_WEIGHT] = budget, flips.upper - used
    screen.sizes[_WEIGHT] = flips.upper + used
    for limit in range(screen.first_scenario, screen.limits):
        room[limit] += node.row_price * room[_WEIGHT]
    for variable in node.order[: node.free_count]:
        if flips.is_favoured[variable]:
            _write_priced_column(flips, search, int64(variable), screen.column)
            add_multiple(room, -1.0, screen.column, screen.limits)
    for place in range(flips.count):
        variable, change = int64(flips.items[place]), flips.changes[place]
        _write_priced_column(flips, search, variable, screen.column)
        fill(change, 0.0, screen.limits)
        add_multiple(change, 1.0 - 2 * flips.is_favoured[variable], screen.column, screen.limits)
        change[BUDGET] = flips.losses[place]
    for limit in range(screen.first_scenario, screen.limits):
        screen.sizes[limit] += abs(node.row_price) * screen.sizes[_WEIGHT]
    add_margins(screen)


@kernel
def _scale_to_grades(flips: Flips, limit: int) -> float:
    """Return the factor. A margin never grows to half of a bucket."""
    screen, changes, least, span = flips.screen, flips.changes, 0.0, 0.0
    for place in range(flips.in_table):
        least, span = least + min(changes[place, limit], 0.0), span + abs(changes[place, limit])
    factor = (_GRADES - 1.01) / max(span, 1e3 * MARGIN * screen.sizes[limit], _TINY)
    for place in range(flips.count):
        changes[place, limit] *= factor
    flips.origins[limit] = 1.001 - least * factor
    screen.rooms[0, limit] = screen.rooms[0, limit] * factor + flips.origins[limit]
    screen.falls[limit] *= factor
    return factor


@kernel
def _write_values(flips: Flips, limit: int) -> None:
    values, values[0] = flips.values, flips.origins[limit]
    for place in range(flips.in_table):
        change, doubled = flips.changes[place, limit], values[1 << place :]
        for entry in range(1 << place):
            doubled[entry] = values[entry] + change


@kernel
def _sort_by_weight(flips: Flips) -> None:
    starts, values, count = flips.starts, flips.values, 1 << flips.in_table
    _write_values(flips, int64(_WEIGHT))
    for bucket in range(len(starts)):
        starts[bucket] = 0
    for entry in range(count):
        starts[np.uint32(values[entry] * _BUCKETS_PER_GRADE)] += 1
    for bucket in range(1, len(starts)):
        starts[bucket] += starts[bucket - 1]
    for entry in range(count):  # Each bucket fills from its end, and so is left with its start.
        own = np.uint32(values[entry] * _BUCKETS_PER_GRADE)
        starts[own] -= 1
        flips.entries[starts[own]] = entry


@kernel
def _write_sets(flips: Flips, limit: int) -> None:
    values, entries, words = flips.values, flips.entries, flips.words
    sets = flips.sets[(limit - _FIRST_SET) * _GRADES * words :]
    _write_values(flips, limit)
    for word in range(_GRADES * words):
        sets[word] = 0
    for place in range(1 << flips.in_table):
        grade = int64(values[entries[place]])
        sets[np.uint64(grade * words + (place >> 6))] |= 1 << (place & 63)
    for word in range(words, _GRADES * words, LANES):
        store(sets, word, united_bits(load(sets, word), load(sets, word - words)))


@kernel
def _make_table(flips: Flips, price: float) -> None:
    factor = _scale_to_grades(flips, int64(_WEIGHT))
    flips.most_slack = (flips.upper - flips.lower) * factor
    flips.slack_per_loss = factor / abs(price)
    flips.words = max((1 << flips.in_table) >> 6, LANES)
    _sort_by_weight(flips)
    for limit in range(_FIRST_SET, flips.screen.limits):
        _scale_to_grades(flips, limit)
        _write_sets(flips, limit)


# --------------------------------------------------------------------------------------------------
# The search over the other items.


@kernel
def _keeps_limits(flips: Flips, entry: int, depth: int) -> bool:
    screen, total = flips.screen, flips.screen.column
    copy(total, flips.origins, screen.limits)
    while entry:
        add_multiple(total, 1.0, flips.changes[first_lane(entry)], screen.limits)
        entry &= entry - 1
    broken = 0
    for first in range(0, screen.limits, LANES):
        broken |= lanes_above(load(total, first), load(screen.rooms[depth], first))
    return broken == 0


@kernel
def _toggle(flips: Flips, entry: int, depth: int) -> None:
    for place in range(flips.in_table):
        flips.is_favoured[flips.items[place]] ^= (entry >> place) & 1
    for place in flips.flipped[:depth]:
        flips.is_favoured[flips.items[place]] ^= 1


@kernel
def _try_entry(flips: Flips, search: Search, entry: int, depth: int) -> bool:
    """Only the oracle knows exactly what fits, so it is asked with every variable fixed."""
    node, oracle = search.node, search.oracle
    free_count, one_count, was_root = node.free_count, node.one_count, node.is_root
    _toggle(flips, entry, depth)
    while node.free_count:
        variable = int64(node.order[node.free_count - 1])
        fix(node, variable, int64(flips.is_favoured[variable]))
    _toggle(flips, entry, depth)
    node.threshold = np.inf
    has_worked = succeeds(node.watch, call(oracle.minimize, oracle.state, node))
    is_solution, node.candidate_size = node.candidate_size != NONE, node.one_count - one_count
    for i in range(node.candidate_size):
        node.candidate[i] = node.ones[one_count + i]
    unfix(node, free_count)
    node.is_root = was_root
    return has_worked and (not is_solution or submit(flips.screen, search, depth))


@kernel
def _try_passing(flips: Flips, search: Search, word: int, first: int, end: int, depth: int) -> bool:
    """Those in `passing`, which starts at this word. False ends the listing."""
    for k in range(LANES):
        bits = flips.passing[k]
        while bits:
            place = ((word + k) << 6) + first_lane(bits)
            bits &= bits - 1
            if first <= place < end:
                entry = int64(flips.entries[place])
                is_kept = _keeps_limits(flips, entry, depth)
                flips.work_left -= _FOR_A_CANDIDATE if is_kept else _FOR_A_CHECK
                if is_kept and not _try_entry(flips, search, entry, depth):
                    return False
    return flips.work_left > 0


@kernel
def _start_of(flips: Flips, bucket: float) -> int:
    return int64(flips.starts[np.uint32(min(max(bucket, 0.0), len(flips.starts) - 1.0))])


@kernel
def _complete(flips: Flips, search: Search, depth: int) -> bool:
    """Try the flips on the stack with each entry of the table. False ends the listing."""
    room, sets, words = flips.screen.rooms[depth], flips.sets, flips.words
    slack = min(flips.most_slack, max(room[BUDGET], _TINY) * flips.slack_per_loss)
    first = _start_of(flips, (room[_WEIGHT] - slack) * _BUCKETS_PER_GRADE - 1.0)
    end = _start_of(flips, room[_WEIGHT] * _BUCKETS_PER_GRADE + 1.0)
    rooms = room[_FIRST_SET : flips.screen.limits]
    word = first >> 6
    while first < end and word << 6 < end:
        passing = load(sets, int64(min(max(rooms[0], 0.0), _GRADES - 1.0)) * words + word)
        for k in range(1, len(rooms)):
            grade = int64(min(max(rooms[np.uint64(k)], 0.0), _GRADES - 1.0))
            passing = common_bits(passing, load(sets, (k * _GRADES + grade) * words + word))
            if k & 3 == 3 and k > LANES and not has_bits(passing):
                break
        if has_bits(passing):
            store(flips.passing, 0, passing)
            if not _try_passing(flips, search, word, first, end, depth):
                return False
        word += LANES
    return True


@kernel
def _search_flips(flips: Flips, search: Search) -> bool:
    """Return whether it has come to its end."""
    rooms, changes, depth, place = flips.screen.rooms, flips.changes, int64(0), flips.in_table
    while flips.work_left > 0 and _complete(flips, search, depth):
        flips.work_left -= flips.screen.limits
        while place == flips.count or flips.losses[place] > rooms[depth, BUDGET]:
            if depth == 0:
                return True
            depth -= 1
            place = flips.flipped[depth] + 1
        before, after, change = rooms[depth], rooms[depth + 1], changes[place]
        for first in range(0, flips.screen.limits, LANES):
            store(after, first, subtract(load(before, first), load(change, first)))
        flips.flipped[depth] = place
        depth, place = depth + 1, place + 1
    return False


@kernel
def list_items(flips: Flips, search: Search) -> int:
    screen = flips.screen
    gap = _rank_items(flips, search.node, level_of(search))
    if flips.count == NONE or not 0.0 < gap <= screen.widest_gap:
        return 1
    budget = _choose_budget(flips, search, gap)
    if budget == 0.0:
        return 1
    open_screen(screen, search)
    _write_changes(flips, search, budget)
    screen.falls[BUDGET] = budget == gap
    _make_table(flips, search.node.row_price)
    flips.work_left = 3 * _MOST_WORK  # The estimate leaves out the entries that pass.
    has_ended = _search_flips(flips, search)
    if budget == gap or not has_ended:
        conclude(screen, search, gap, has_ended)
    return 1


def make_flips(
    weights: Floats, lower: float, upper: float, mixtures: Mixtures, rules: SparseRules
) -> Flips:
    """The weights are at least 0. The oracle's `price` must write the node's `row_price`."""
    screen, entries = make_screen(mixtures, rules, _FIRST_SET, _MOST_ITEMS), 1 << _MOST_IN_TABLE
    return Flips(
        screen=screen,
        weights=weights,
        lower=lower,
        upper=upper,
        worthwhile=_MOST_WORK / 2,
        declined=np.zeros(len(weights) + 1),
        is_favoured=np.zeros(len(weights), np.int8),
        items=np.zeros(_MOST_ITEMS, np.uint32),
        losses=np.zeros(_MOST_ITEMS),
        changes=aligned_zeros(_MOST_ITEMS, MOST_LIMITS),
        flipped=np.zeros(_MOST_ITEMS, np.int32),
        bins=aligned_zeros(2 * _BINS),
        origins=np.zeros(MOST_LIMITS),
        values=np.empty(entries),
        entries=np.empty(entries, np.uint32),
        starts=np.zeros(_GRADES * _BUCKETS_PER_GRADE + 1, np.uint32),
        sets=reserved(screen.limits * _GRADES * entries // 64, dtype=np.int64),
        passing=np.zeros(LANES, np.int64),
    )
