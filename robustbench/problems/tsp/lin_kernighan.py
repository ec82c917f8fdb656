"""Chained Lin-Kernighan on a matrix of distances. A tour is the order of its nodes."""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel

_DEPTH = 8
_KICK_SPAN = 25


@kernel
def _beside(order: Indices, place: Indices, node: int, forward: bool) -> int:
    p = place[node] + (1 if forward else -1)
    return int64(order[0 if p == len(order) else p])


@kernel
def _reverse(order: Indices, place: Indices, first: int, length: int) -> None:
    size = len(order)
    i, j = first % size, (first + length - 1) % size
    for _ in range(length // 2):
        order[i], order[j] = order[j], order[i]
        place[order[i]], place[order[j]] = i, j
        i, j = i + 1 if i + 1 < size else 0, j - 1 if j else size - 1


@kernel
def _flip(order: Indices, place: Indices, base: int, first: int, last: int) -> None:
    """Reverse the path from `first`, a neighbour of `base`, to `last`; or the rest, if shorter."""
    if _beside(order, place, base, True) != first:
        first, last = last, first
    length = (place[last] - place[first]) % len(order) + 1
    if 2 * length <= len(order):
        _reverse(order, place, int64(place[first]), length)
    else:
        _reverse(order, place, place[last] + 1, len(order) - length)


@kernel
def _chain(
    distance: Floats, near: Indices, order: Indices, place: Indices, base: int, moves: Indices
) -> int:
    """Break the edge from `base` to `moves[0, 0]`, join that node to `moves[0, 1]`, and go on.

    Keeps the best prefix of the chain, and returns its length. A row of `moves` is the
    loose end, the node it is joined to, and the new loose end.
    """
    loose, joined = int64(moves[0, 0]), int64(moves[0, 1])
    gain, best_gain, kept, depth = distance[base, loose], 0.0, 0, 0
    magnitude = abs(gain)
    while joined >= 0:
        forward = _beside(order, place, base, True) == loose
        freed = _beside(order, place, joined, not forward)
        gain += distance[joined, freed] - distance[loose, joined]
        magnitude += abs(distance[joined, freed]) + abs(distance[loose, joined])
        _flip(order, place, base, loose, freed)
        moves[depth, 0], moves[depth, 1], moves[depth, 2] = loose, joined, freed
        depth += 1
        if gain - distance[freed, base] > best_gain + 1e-14 * magnitude:
            best_gain, kept = gain - distance[freed, base], depth
        loose, joined, promise = freed, -1, -np.inf
        forward = _beside(order, place, base, True) == loose
        for k in range(near.shape[1] if depth < _DEPTH else 0):
            node = int64(near[loose, k])
            if distance[loose, node] >= gain - best_gain:
                break
            freed = _beside(order, place, node, not forward)
            allowed = node != base and freed != loose
            for d in range(depth):
                allowed &= node != moves[d, 0] and node != moves[d, 1]
            if allowed and distance[node, freed] - distance[loose, node] > promise:
                joined, promise = node, distance[node, freed] - distance[loose, node]
    for d in range(depth - 1, kept - 1, -1):
        _flip(order, place, base, int64(moves[d, 2]), int64(moves[d, 0]))
    return kept


@kernel
def _descend(
    distance: Floats, near: Indices, order: Indices, place: Indices, awake: Indices
) -> None:
    """Apply improving chains from the nodes that are awake, until none is."""
    moves, base, asleep = np.empty((_DEPTH, 3), np.int32), 0, 0
    while asleep < len(order):
        base, asleep = base + 1 if base + 1 < len(order) else 0, asleep + 1
        if not awake[base]:
            continue
        awake[base] = 0
        for attempt in range(2 * near.shape[1]):
            forward = attempt % 2 == 0
            loose = _beside(order, place, base, forward)
            node = near[loose, attempt // 2]
            if distance[loose, node] >= distance[base, loose] or node == base:
                continue
            if node == _beside(order, place, loose, forward):
                continue
            moves[0, 0], moves[0, 1] = loose, node
            kept = _chain(distance, near, order, place, base, moves)
            if kept:
                awake[base], asleep = 1, 0
                for d in range(kept):
                    awake[moves[d, 0]] = awake[moves[d, 1]] = awake[moves[d, 2]] = 1
                break


@kernel
def _kick(order: Indices, place: Indices, awake: Indices, dice: Indices) -> None:
    """A double bridge: three short paths in a row are visited in the opposite sequence."""
    span = min(_KICK_SPAN, (len(order) - 1) // 3)
    first, total = dice[0] % len(order), 0
    for k in range(4):
        start = first + total
        awake[order[(start - 1) % len(order)]] = awake[order[start % len(order)]] = 1
        if k < 3:
            length = 1 + dice[k + 1] % span
            _reverse(order, place, start, length)
            total += length
    _reverse(order, place, first, int64(total))


@kernel
def improve(distance: Floats, near: Indices, best: Indices, dice: Indices) -> None:
    """Improve the tour `best` in place, with one kick for each row of four random numbers."""
    size, shortest = len(best), np.inf
    order, place = np.empty(size, np.int32), np.empty(size, np.int32)
    awake = np.empty(size, np.int32)
    for kick in range(-1, len(dice)):
        for p in range(size):
            order[p], place[best[p]], awake[p] = best[p], p, kick < 0
        if kick >= 0:
            _kick(order, place, awake, dice[kick])
        _descend(distance, near, order, place, awake)
        length = 0.0
        for p in range(size):
            length += distance[order[p - 1], order[p]]
        if length <= shortest:
            shortest = length
            for p in range(size):
                best[p] = order[p]
