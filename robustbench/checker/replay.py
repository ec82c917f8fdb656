"""Walking the proof's tree, and bounding each leaf with a certain solver of the checker's own.

All numbers are 64-bit integers, and check.py keeps them small enough that none overflows. The
compiled functions share this one file, since Numba's cache watches no other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

WEIGH, DUALS, BOUND, FIX, BRANCH, CLOSE, OPEN, RESUME, FINISH = range(9)
"""The kind of a record is in the low 4 bits of its first word, and its operand above them."""
MST, TSP, PATH, ASSIGNMENT, SELECTION, KNAPSACK = range(6)
ONE_BITS, WEIGHT_BITS, HALF = 36, 40, 26
ONE, WEIGHT_MASK, HALF_MASK = 1 << ONE_BITS, (1 << WEIGHT_BITS) - 1, (1 << HALF) - 1
INFINITE = 1 << 62
FREE = NONE = PAUSE = -1
MOST_KNAPSACKS = 1 << 23
FREE_COUNT, ONE_COUNT, DEPTH, HERE, LEAST, SHARE, LEAVES, PLACE = range(8)
"""The places in `Tree.now`. HERE is the current node's bound, and LEAST that of all closed leaves.
SHARE is the scenarios' weight in `mixed`, or NONE if `mixed` belongs to another node. PLACE is
the position of the current record."""


class Tree(NamedTuple):
    """The instance, the current node, and the branchings that lead to it."""

    kind: int
    nodes: int
    ends: np.ndarray
    ones_needed: int
    """The items of a selection, or the members of an assignment's smaller side."""
    source: int
    target: int
    directed: int
    capacity_row: np.ndarray
    rows: np.ndarray
    greatest_weights: np.ndarray
    greatest_duals: int

    now: np.ndarray
    fixed: np.ndarray
    order: np.ndarray
    """All variables: first the free ones, then the fixed ones with the latest first."""
    position: np.ndarray
    ones: np.ndarray
    waiting: np.ndarray
    """For each branching whose 0-child is still to come: its variable, free count and bound."""
    mixed: np.ndarray
    """The weighted costs of the variables that are not fixed to 0, and the constant at the end."""
    by_cost: np.ndarray
    """The variables that were free when `mixed` was made, cheapest first, and then NONE."""
    given: np.ndarray
    parent: np.ndarray


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # There is no folder in which the cache could be written.
        return numba.njit(nogil=True)(function)


@compiled
def replay(tree: Tree, words: np.ndarray) -> int:
    """Follow the records from `now[PLACE]` on, and return how many words the next one needs.

    It stops before a record that is not all there, or that is for check.py. It returns 0 once the
    subproblem that was resumed has been covered, and PAUSE now and then, so that Ctrl-C is seen.
    A faulty record raises ValueError.
    """
    now = tree.now
    for _ in range(4 if tree.kind == KNAPSACK else 2048):
        place = now[PLACE]
        if now[DEPTH] < 0:
            return 0
        if place == len(words):
            return 1
        kind, operand, length = words[place] & 15, words[place] >> 4, 1
        if operand < 0 or operand > 1 << 24 or kind > OPEN:
            raise ValueError("this is no record of a tree")
        if kind == WEIGH:
            length += operand
        elif kind == DUALS:
            length += tree.nodes + operand * (1 + (tree.nodes + 63) // 64)
        if kind == OPEN or place + length > len(words):
            return length
        if kind == WEIGH:
            _weigh(tree, words[place + 1 : place + length])
        elif kind == DUALS:
            _take_off_duals(tree, words[place + 1 : place + length])
        elif kind == BOUND:
            now[HERE] = _bound(tree)
        elif kind == FIX:
            fix(tree, operand >> 1, 1 - (operand & 1))
            now[LEAST], now[LEAVES] = min(now[LEAST], _bound(tree)), now[LEAVES] + 1
            _unfix(tree, now[FREE_COUNT] + 1)
            fix(tree, operand >> 1, operand & 1)
        elif kind == BRANCH:
            fix(tree, operand, np.int64(1))
            entry = tree.waiting[now[DEPTH]]
            entry[0], entry[1], entry[2] = operand, now[FREE_COUNT] + 1, now[HERE]
            now[DEPTH] += 1
        else:
            now[LEAST], now[LEAVES] = min(now[LEAST], now[HERE]), now[LEAVES] + 1
            leave_node(tree)
        now[PLACE] += length
    return PAUSE


@compiled
def leave_node(tree: Tree) -> None:
    """Go on with the 0-child of the latest branching. Without one, DEPTH falls below 0."""
    tree.now[DEPTH], tree.now[SHARE] = tree.now[DEPTH] - 1, NONE
    if tree.now[DEPTH] >= 0:
        entry = tree.waiting[tree.now[DEPTH]]
        _unfix(tree, entry[1])
        fix(tree, entry[0], np.int64(0))
        tree.now[HERE] = entry[2]
    else:
        _unfix(tree, len(tree.fixed))


@compiled
def fix(tree: Tree, variable: int, value: int) -> None:
    if variable >= len(tree.fixed) or tree.fixed[variable] != FREE:
        raise ValueError("it fixes a variable that is not free")
    now, order, position = tree.now, tree.order, tree.position
    now[FREE_COUNT] -= 1
    here, last = position[variable], order[now[FREE_COUNT]]
    order[here], position[last] = last, here
    order[now[FREE_COUNT]], position[variable] = variable, now[FREE_COUNT]
    tree.fixed[variable], tree.ones[now[ONE_COUNT]] = value, variable
    now[ONE_COUNT] += value


@compiled
def _unfix(tree: Tree, free_count: int) -> None:
    for variable in tree.order[tree.now[FREE_COUNT] : free_count]:
        tree.now[ONE_COUNT] -= tree.fixed[variable]
        tree.fixed[variable] = FREE
    tree.now[FREE_COUNT] = free_count


@compiled
def _check_weights(tree: Tree, words: np.ndarray) -> int:
    """Return the weight of the scenarios together."""
    given, total, share = tree.given, 0, 0
    for word in words:
        row, weight = word >> WEIGHT_BITS, word & WEIGHT_MASK
        total += weight
        if word < 0 or row >= len(tree.rows) or total > ONE:
            raise ValueError("a weight is negative or for no row, or the weights sum to over 1")
        if row < len(given):
            given[row], share = given[row] + weight, share + weight
    for word in words:
        row = word >> WEIGHT_BITS
        if row < len(given):
            most = tree.greatest_weights[row]
            if given[row] > _over_one(share * (most >> HALF), share * (most & HALF_MASK)):
                raise ValueError("a scenario weighs more than its probability allows")
            given[row] = 0
    return share


@compiled
def _over_one(high: int, low: int) -> int:
    """`(high * 2**HALF + low) / ONE`, rounded down. A product is split so that its halves fit."""
    return (high + (low >> HALF)) >> (ONE_BITS - HALF)


@compiled
def _weigh(tree: Tree, words: np.ndarray) -> None:
    """Mix the rows by these weights."""
    now, mixed, rows = tree.now, tree.mixed, tree.rows
    now[SHARE], tree.by_cost[0] = _check_weights(tree, words), NONE
    free, ones = tree.order[: now[FREE_COUNT]], tree.ones[: now[ONE_COUNT] + 1]
    ones[-1] = len(tree.fixed)  # The constant is mixed like a variable that is fixed to 1.
    for variables in (free, ones):
        for variable in variables:
            high = low = 0
            for word in words:
                entry, weight = rows[word >> WEIGHT_BITS, variable], word & WEIGHT_MASK
                high, low = high + weight * (entry >> HALF), low + weight * (entry & HALF_MASK)
            mixed[variable] = _over_one(high, low)
    if tree.kind == MST or tree.kind == SELECTION:
        for rank, index in enumerate(np.argsort(mixed[free])):
            tree.by_cost[rank], tree.by_cost[rank + 1] = free[index], NONE


@compiled
def _take_off_duals(tree: Tree, words: np.ndarray) -> None:
    """A tour has two edges at each node, and at least two that leave any proper set of nodes."""
    now, mixed, nodes, ends = tree.now, tree.mixed, tree.nodes, tree.ends
    if tree.kind != TSP or now[SHARE] == NONE or tree.by_cost[0] != NONE:
        raise ValueError("duals must follow the weights of a tour, and only once")
    tree.by_cost[0] = 0  # A tour does not use this order, so it marks that duals were given.
    cuts, spent = words[nodes:].reshape(-1, 1 + (nodes + 63) // 64), 0
    for duals in (words[:nodes], np.ascontiguousarray(cuts[:, 0])):
        for dual in duals:
            if dual < spent - tree.greatest_duals or dual > tree.greatest_duals - spent:
                raise ValueError("the duals are too large")
            spent, mixed[-1] = spent + abs(dual), mixed[-1] + 2 * dual
    edges = np.concatenate((tree.order[: now[FREE_COUNT]], tree.ones[: now[ONE_COUNT]]))
    for edge in edges:
        mixed[edge] -= words[ends[edge, 0]] + words[ends[edge, 1]]
    inside = tree.parent
    for cut in cuts:
        for node in range(nodes):
            inside[node] = cut[1 + node // 64] >> (node % 64) & 1
        if cut[0] < 0 or not 0 < inside.sum() < nodes:
            raise ValueError("a cut has a negative dual, or has all nodes on one side")
        for edge in edges:
            mixed[edge] -= cut[0] * (inside[ends[edge, 0]] ^ inside[ends[edge, 1]])


@compiled
def _bound(tree: Tree) -> int:
    """The node's bound: the one that it has inherited, or the one that `mixed` shows."""
    here, share = tree.now[HERE], tree.now[SHARE]
    if share == NONE:
        raise ValueError("no weights are given for this node")
    least = _least_free_cost(tree)
    if least == INFINITE:
        return INFINITE
    least += tree.mixed[-1]
    for variable in tree.ones[: tree.now[ONE_COUNT]]:
        least += tree.mixed[variable]
    if share == 0:  # Only rules are mixed, and a solution that obeys them costs at most 0.
        return INFINITE if least > 0 else here
    # This is `least * ONE / share` by long division. A bound that would overflow is lowered.
    quotient, rest = divmod(least, share)
    if quotient < -(1 << 25):
        return here
    quotient = min(quotient, 1 << 25)
    for _ in range(2):
        digit, rest = divmod(rest << 18, share)
        quotient = (quotient << 18) + digit
    return max(here, quotient)


@compiled
def _least_free_cost(tree: Tree) -> int:
    """No solution of this node has free variables that cost less. INFINITE if it has none."""
    free = tree.order[: tree.now[FREE_COUNT]]
    ones = tree.ones[: tree.now[ONE_COUNT]]
    if tree.kind == MST:
        return _cheapest_tree(tree, ones)
    if tree.kind == SELECTION:
        return _cheapest_selection(tree, tree.ones_needed - len(ones))
    if tree.kind == KNAPSACK:
        return _cheapest_knapsack(tree, free, ones)
    if tree.kind == ASSIGNMENT:
        return _cheapest_assignment(tree, free, ones)
    if tree.kind == PATH:
        return _cheapest_path(tree, free, ones)
    total = 0  # The duals have stood in for the rows of a tour, so any edges may be taken.
    for edge in free:
        total += min(tree.mixed[edge], 0)
    return total


@compiled
def _cheapest_selection(tree: Tree, missing: int) -> int:
    total = 0
    for item in tree.by_cost:
        if item == NONE or missing <= 0:
            break
        if tree.fixed[item] == FREE:
            total, missing = total + tree.mixed[item], missing - 1
    return total if missing == 0 else INFINITE


@compiled
def _root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@compiled
def _join(parent: np.ndarray, ends: np.ndarray, edge: int) -> bool:
    """False if the edge would close a cycle."""
    first, second = _root(parent, ends[edge, 0]), _root(parent, ends[edge, 1])
    parent[first] = second
    return first != second


@compiled
def _join_all(parent: np.ndarray, ends: np.ndarray, edges: np.ndarray) -> bool:
    """Find the components of these edges. False if they hold a cycle."""
    for node in range(len(parent)):
        parent[node] = node
    joined = 0
    for edge in edges:
        joined += _join(parent, ends, edge)
    return joined == len(edges)


@compiled
def _cheapest_tree(tree: Tree, ones: np.ndarray) -> int:
    """Kruskal's algorithm."""
    parent, ends, fixed = tree.parent, tree.ends, tree.fixed
    if not _join_all(parent, ends, ones):
        return INFINITE
    total, missing = 0, tree.nodes - 1 - len(ones)
    for edge in tree.by_cost:
        if edge == NONE or missing == 0:
            break
        if fixed[edge] == FREE and _join(parent, ends, edge):
            total, missing = total + tree.mixed[edge], missing - 1
    return total if missing == 0 else INFINITE


@compiled
def _cheapest_knapsack(tree: Tree, free: np.ndarray, ones: np.ndarray) -> int:
    """Keep the (weight, cost) of each packing that no other beats in both, lightest first."""
    row = tree.capacity_row
    room = -row[-1] - row[ones].sum()
    packings = [(0, 0)]
    for item in free:
        if tree.mixed[item] >= 0:
            continue
        kept, without, added = [(0, 0)][:0], 0, 0
        while added < len(packings):
            packing = (packings[added][0] + row[item], packings[added][1] + tree.mixed[item])
            if without < len(packings) and packings[without] < packing:
                packing, without = packings[without], without + 1
            else:
                added += 1
            if packing[0] <= room and (not kept or packing[1] < kept[-1][1]):
                kept.append(packing)
        if len(kept) > MOST_KNAPSACKS:
            raise ValueError("this knapsack has too many packings to be checked")
        packings = kept
    return packings[-1][1] if room >= 0 else INFINITE


@compiled
def _cheapest_assignment(tree: Tree, free: np.ndarray, ones: np.ndarray) -> int:
    ends, is_taken = tree.ends, np.zeros(tree.nodes, np.bool_)
    for pair in ones:
        if is_taken[ends[pair, 0]] or is_taken[ends[pair, 1]]:
            return INFINITE
        is_taken[ends[pair, 0]] = is_taken[ends[pair, 1]] = True
    arcs = [(ends[p, 0], ends[p, 1], tree.mixed[p]) for p in free if not is_taken[ends[p, 1]]]
    starts = [node for node in range(tree.ones_needed) if not is_taken[node]]
    return _cheapest_matching(arcs, starts, np.full(tree.nodes, NONE))


@compiled
def _cheapest_path(tree: Tree, free: np.ndarray, ones: np.ndarray) -> int:
    """Each node that may be left picks its successor, or itself if it is off the path.

    Every simple path is such a matching, so the cheapest one is a bound. An undirected edge that is
    fixed to 1 may be used either way or not at all. A negative cost is taken in any case.
    """
    ends, parent, nodes = tree.ends, tree.parent, tree.nodes
    spare, exits, entries = np.full(nodes, 2), np.full(nodes, 1), np.full(nodes, 1)
    spare[tree.source] -= 1
    spare[tree.target] -= 1
    exits[tree.target] = entries[tree.source] = 0
    for edge in ones:
        tail, head = ends[edge, 0], ends[edge, 1]
        spare[tail], exits[tail] = spare[tail] - 1, exits[tail] - tree.directed
        spare[head], entries[head] = spare[head] - 1, entries[head] - tree.directed
    if min(spare.min(), exits.min(), entries.min()) < 0 or not _join_all(parent, ends, ones):
        return INFINITE
    if _root(parent, tree.source) == _root(parent, tree.target):
        # The path is complete, so no edge may lie beside it, and none can be added.
        apart = [e for e in ones if _root(parent, ends[e, 0]) != _root(parent, tree.source)]
        return INFINITE if apart else 0
    gained, edges = 0, [(ends[edge, 0], ends[edge, 1], 0) for edge in ones if not tree.directed]
    for edge in free:
        tail, head, cost = ends[edge, 0], ends[edge, 1], tree.mixed[edge]
        fits = spare[tail] and spare[head] and (not tree.directed or exits[tail] * entries[head])
        if fits and _root(parent, tail) != _root(parent, head):
            gained += min(cost, 0)
            edges.append((tail, head, max(cost, 0)))
    if not tree.directed:
        edges += [(head, tail, cost) for tail, head, cost in edges]
    arcs = [arc for arc in edges if exits[arc[0]] and entries[arc[1]]]
    holder = np.full(nodes, NONE)
    for node in range(nodes):
        if exits[node] and entries[node]:
            holder[node] = node
            arcs.append((node, node, 0))
    starts = [node for node in range(nodes) if exits[node] > entries[node]]
    least = _cheapest_matching(arcs, starts, holder)
    return least if least == INFINITE else least + gained


@compiled
def _cheapest_matching(arcs: Any, starts: Any, holder: np.ndarray) -> int:
    """Give each start a head by a shortest augmenting path, found as Bellman and Ford do.

    An arc is (tail, head, cost). `holder` has the tail that holds each head so far, at no cost.
    """
    total, nodes = 0, len(holder)
    held_cost, held_head, came_by = np.zeros(nodes, np.int64), holder.copy(), holder.copy()
    for start in starts:
        to_tail, to_head = np.full(nodes, INFINITE), np.full(nodes, INFINITE)
        to_tail[start], end, has_changed = 0, NONE, True
        while has_changed:
            has_changed = False
            for index, (tail, head, cost) in enumerate(arcs):
                if to_tail[tail] == INFINITE or holder[head] == tail:
                    continue
                if to_tail[tail] + cost < to_head[head]:
                    to_head[head], came_by[head], has_changed = to_tail[tail] + cost, index, True
                    if holder[head] != NONE:
                        to_tail[holder[head]] = to_head[head] - held_cost[head]
                    elif end == NONE or to_head[head] < to_head[end]:
                        end = head
        if end == NONE:
            return INFINITE
        total += to_head[end]
        while end != NONE:
            tail, head, held_cost[end] = arcs[came_by[end]]
            holder[head], held_head[tail], end = tail, head, held_head[tail]
    return total
