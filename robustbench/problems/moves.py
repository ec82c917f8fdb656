"""Writing down the moves of a local search, for the oracles that offer `exchanges`."""

from robustbench.core.arrays import Indices
from robustbench.core.compiled.jit import kernel
from robustbench.core.node.bindings import Walk
from robustbench.core.node.state import NONE

MOST_SWAPS = 50_000
"""Beyond this many, a step of the local search costs more than it is likely to gain."""


@kernel
def add_move(walk: Walk, leaving: int, entering: int, also_out: int, also_in: int) -> None:
    if walk.move_count < len(walk.moves):
        moves, move = walk.moves, walk.move_count
        moves[move, 0], moves[move, 1] = leaving, entering
        moves[move, 2], moves[move, 3] = also_out, also_in
        walk.move_count += 1


@kernel
def list_swaps(walk: Walk, leaving: Indices, entering: Indices, spare: int) -> None:
    """All swaps of movable items, or an even sample of them if there are very many.

    `leaving` and `entering` are work space. With `spare` at 1, each side may also be NONE.
    """
    leaving[0] = entering[0] = NONE
    leavers = enterers = spare
    for i in range(walk.movable_count):
        item = walk.movable[i]
        # The item is written to both lists, and only the list that it belongs to grows.
        leaving[leavers] = entering[enterers] = item
        leavers += walk.x[item]
        enterers += 1 - walk.x[item]
    moves, count = walk.moves, 0
    total, most = leavers * enterers - spare, min(len(moves), MOST_SWAPS)
    if total > 0 and most > 0:
        # Every `stride`-th pair is taken. Starting at `spare` skips the pair of NONE and NONE.
        stride, j = (total + most - 1) // most, spare
        for i in range(leavers):
            while j < enterers:
                moves[count, 0], moves[count, 1] = leaving[i], entering[j]
                moves[count, 2], moves[count, 3] = NONE, NONE
                count, j = count + 1, j + stride
            j -= enterers
    walk.move_count = count
