"""The dynamic programme: the undominated ways to flip some items of the greedy solution.

To flip an item is to put it in if it is out, and to take it out if it is in. A row's history has
one bit for each of the latest flips, and above those a link to its earlier history in the archive.
"""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.memory import reserved
from robustbench.core.compiled.state import Keys, State, Variables
from robustbench.problems.knapsack.weights import Wide, fits, plus, share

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


def make_table(size: int, most_rows: int) -> FlipTable:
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
