"""Taking items by rising key until a room is full, in linear time: a weighted quickselect."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Keys, State, Variables
from robustbench.core.node.state import scramble


class Ranking(State):
    """The first `count` of `items` and their `keys`, which `take_least` permutes together."""

    items: Variables
    keys: Floats
    count: int
    sizes: Keys
    """The room that each item takes, by its own number."""
    pivot: float
    """The key at which the last call stopped. Successive costs are close, so it is tried first."""


def make_ranking(sizes: Keys) -> Ranking:
    length = len(sizes) + 1
    return Ranking(items=np.zeros(length, np.uint32), keys=np.zeros(length), sizes=sizes)


@kernel
def _move_to_front(ranking: Ranking, start: int, end: int, pivot: float) -> tuple[int, int]:
    """Partition a range into the keys below `pivot` and the rest.

    Return where the first part ends, and its size. No branch depends on a key, since the
    processor would guess half of them wrong.
    """
    items, keys, sizes = ranking.items, ranking.keys, ranking.sizes
    split, size = np.uint64(start), 0
    for i in range(np.uint64(start), np.uint64(end)):
        item, key = items[i], keys[i]
        items[i], keys[i] = items[split], keys[split]
        items[split], keys[split] = item, key
        size += sizes[item] * (key < pivot)
        split += np.uint64(key < pivot)
    return int64(split), size


@kernel
def take_least(ranking: Ranking, room: int) -> int:
    """Bring the least keys to the front for as long as their items fit, and count them.

    The next item, if there is one, has the least key of the rest.
    """
    start, end, pivot = 0, ranking.count, ranking.pivot
    while end - start > 1:
        split, size = _move_to_front(ranking, start, end, pivot)
        if split == start:
            split, size = _move_to_front(ranking, start, end, np.nextafter(pivot, np.inf))
            if size > room:
                end = split  # These keys are all equal, so any order of them will do.
                break
        if size > room:
            end = split
        else:
            start, room = split, room - size
        # The next pivot is a random key of the range. Scaling 31 random bits spares a division.
        chance = (scramble(start + (end << 32)) >> 32) & 0x7FFFFFFF
        pivot = ranking.keys[start + ((chance * (end - start)) >> 31)]
    while start < end and ranking.sizes[ranking.items[start]] <= room:
        room -= ranking.sizes[ranking.items[start]]
        start += 1
    if start < ranking.count:
        ranking.pivot = ranking.keys[start]
    return start
