"""The state of the knapsack oracle. A gain is a cost with its sign turned."""

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import Keys, State, VariableMatrix, Variables
from robustbench.problems.knapsack.table import FlipTable, make_table
from robustbench.problems.knapsack.weights import HIGH_UNIT, LOW_BITS, Wide
from robustbench.problems.selection.ranking import Ranking, make_ranking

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
        weights=(high + np.ldexp(low, -LOW_BITS)) * HIGH_UNIT,
        limit_high=limit[0],
        limit_low=limit[1],
        ranking=make_ranking(high + (low > 0)),
        packed=np.zeros(size, np.int8),
        undecided=np.zeros((2, size + 1), np.uint32),
        undecided_counts=np.zeros(2, np.int64),
        table=make_table(size, most_rows),
    )
    packing.rates, packing.losses = np.zeros((2, size))
    packing.usable, packing.flips = np.zeros((2, size + 1), np.uint32)
    packing.stack, packing.leaving, packing.entering = np.zeros((3, size + 1), np.int32)
    return packing


@kernel
def weight_times(packing: Packing, item: int, factor: int) -> Wide:
    """For a factor of 1, 0 or -1."""
    return factor * packing.high[item], factor * packing.low[item]
