"""The compiled oracle for assignments, with the prices of fixings."""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    LANES,
    add,
    aligned_zeros,
    fill,
    load,
    minimum,
    padded,
    splat,
    store,
)
from robustbench.core.compiled.state import IndexMatrix, Matrix, State, VariableMatrix, Variables
from robustbench.core.node.bindings import Callbacks, Walk
from robustbench.core.node.oracles import add_move
from robustbench.core.node.state import NONE, Node, out_of_time
from robustbench.core.simplex.cuts import MOST_CUTS, VIOLATED, Cuts, OracleWithCuts, grouped
from robustbench.problems.assignment.matching import (
    EMPTY,
    Matching,
    add_arc,
    augment,
    make_matching,
    net_cost,
    pricing_reach,
    read_costs,
    reduced_cost,
)

# --------------------------------------------------------------------------------------------------
# The cheapest assignment under fixings, starting from the last call's potentials.


DRIFT = 4.0
"""Potentials may be this many times the matching's costs; larger ones would round those away."""
MOST_CHAINED = 600
"""The time for the chains between the open rows may grow with the cube of their number."""
_SHORT_LINE = 4 * LANES
LONG_CALL = 100_000
"""From this many pairs on, a call looks at the clock."""


class Pairing(State):
    """An assignment whose rows are the smaller side, and what the current fixings leave of it."""

    rows: int
    columns: int
    cells: VariableMatrix
    """Each variable's row and column."""

    version: int
    contradictory: bool
    """Whether two pairs fixed to one share a member."""
    row_taken: Binary
    column_taken: Binary
    open_rows: Variables
    """The rows that no pair fixed to one has taken."""
    open_count: int
    unmatched: Variables
    matching: Matching

    place: Variables
    """Of each open row in `open_rows`."""
    chains: Matrix
    """For prices: the cheapest chain from each open row to the column of each other one."""

    # For local search
    pair_at: IndexMatrix
    """A variable in each cell, or NONE."""
    chosen_in_row: Indices
    chosen_in_column: Indices


def _make_pairing(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Pairing:
    cells = np.column_stack([rows, columns]).astype(np.uint32)
    pairing = Pairing(rows=shape[0], columns=shape[1], cells=cells)
    pairing.row_taken, pairing.column_taken = (np.zeros(side, np.int8) for side in shape)
    pairing.open_rows, pairing.unmatched, pairing.place = np.zeros((3, shape[0] + 1), np.uint32)
    pairing.matching = make_matching(np.bincount(rows, minlength=shape[0]), shape[1])
    chained = min(shape[0], MOST_CHAINED) + 1
    pairing.chains = aligned_zeros(chained, padded(chained))
    pairing.pair_at = np.full(shape, NONE, np.int32)
    pairing.pair_at[rows, columns] = np.arange(len(rows))
    pairing.chosen_in_row, pairing.chosen_in_column = (np.zeros(side, np.int32) for side in shape)
    return pairing


@kernel
def _lay_out_pairs(pairing: Pairing, node: Node) -> bool:
    """Leave out the members that pairs fixed to one have taken. False if one is taken twice."""
    matching, cells = pairing.matching, pairing.cells
    row_taken, column_taken = pairing.row_taken, pairing.column_taken
    for column in range(pairing.columns):
        column_taken[column] = 0
    for row in range(pairing.rows):
        row_taken[row], matching.end[row] = 0, matching.first[row]
    for i in range(node.one_count):
        row, column = cells[node.ones[i], 0], cells[node.ones[i], 1]
        if row_taken[row] or column_taken[column]:
            return False
        row_taken[row] = column_taken[column] = 1
    pairing.open_count = matching.free_count = 0
    for row in range(pairing.rows):
        pairing.open_rows[pairing.open_count], pairing.place[row] = row, pairing.open_count
        pairing.open_count += not row_taken[row]
    for i in range(node.free_count):
        pair = int64(node.order[i])
        if not (row_taken[cells[pair, 0]] | column_taken[cells[pair, 1]]):
            add_arc(matching, int64(cells[pair, 0]), int64(cells[pair, 1]), pair, 0.0)
    return True


@kernel
def _reset_columns(pairing: Pairing, warm: bool) -> None:
    """Empty every column, and move the highest potential to 0, or all of them unless `warm`."""
    potential, holder, highest = pairing.matching.potential, pairing.matching.holder, -np.inf
    for column in range(pairing.columns):
        highest = max(highest, -np.inf if pairing.column_taken[column] else potential[column])
    for column in range(pairing.columns):
        holder[column] = EMPTY
        potential[column] = min(potential[column] - highest, 0.0) if warm else 0.0


@kernel
def _match_rows(pairing: Pairing, node: Node) -> bool:
    """Each row takes its best column. Those that find it held then search for another."""
    matching, waiting = pairing.matching, 0
    for i in range(pairing.open_count):
        row = pairing.open_rows[i]
        best, least = matching.first[row], np.inf
        for index in range(matching.first[row], matching.end[row]):
            cost = net_cost(matching, np.uint32(index))
            best = np.uint32(index) if cost < least else best
            least = min(cost, least)
        if least == np.inf:
            return False
        if matching.holder[matching.column[best]] == EMPTY:
            matching.holder[matching.column[best]], matching.held[row] = row, best
        else:
            pairing.unmatched[waiting] = row
            waiting += 1
    while waiting > 0 and augment(matching, int64(pairing.unmatched[waiting - 1])):
        waiting -= 1
        if waiting > 0 and matching.free_count >= LONG_CALL and out_of_time(node.watch):
            node.minimum = -np.inf
            break
    return waiting == 0


@kernel
def _read_off_matching(pairing: Pairing, node: Node) -> bool:
    """False if the potentials have drifted too far for the answer to be trusted."""
    matching, total, size, lowest = pairing.matching, 0.0, 0.0, 0.0
    for i in range(pairing.open_count):
        arc = matching.held[pairing.open_rows[i]]
        node.candidate[i] = matching.variable[arc]
        total, size = total + matching.cost[arc], size + abs(matching.cost[arc])
        lowest = min(lowest, matching.potential[matching.column[arc]])
    node.candidate_size, node.minimum = pairing.open_count, total
    return -lowest <= DRIFT * size


@kernel
def minimize(pairing: Pairing, node: Node) -> int:
    if pairing.version != node.version:
        pairing.version, pairing.contradictory = node.version, not _lay_out_pairs(pairing, node)
    read_costs(pairing.matching, node.costs, -np.inf)
    # A column that stays empty needs the highest potential, so wide tables start from 0.
    warm = pairing.rows == pairing.columns
    while True:
        node.candidate_size, node.minimum = NONE, np.inf
        if pairing.contradictory:
            return 1
        _reset_columns(pairing, warm)
        if not _match_rows(pairing, node):
            return 1
        is_precise = _read_off_matching(pairing, node)
        if is_precise or not warm:
            return 1
        warm = False  # The old potentials have drifted too far, so start again from 0.


# --------------------------------------------------------------------------------------------------
# The price of forcing a pair, or of banning it.
#
# A row that is forced into another column displaces that column's row, which moves on in turn,
# until the chain reaches the first row's old column. The price is the chain's reduced cost. Empty
# columns count as held by a spare row, which can move to any column at no cost.


@kernel
def _place_of_holder(pairing: Pairing, arc: np.uint32) -> int:
    """The place in `chains` of the row that holds this arc's column. The spare row comes last."""
    holder = pairing.matching.holder[pairing.matching.column[arc]]
    return pairing.open_count if holder == EMPTY else int64(pairing.place[holder])


@kernel
def _lay_out_steps(pairing: Pairing, reach: float) -> None:
    """Write the chains of one step, and `reach` for any that is dearer."""
    matching, chains, spare = pairing.matching, pairing.chains, pairing.open_count
    for i in range(spare + 1):
        fill(chains[i], reach, spare + 1)
    for i in range(spare):
        row, steps = pairing.open_rows[i], chains[i]
        for index in range(matching.first[row], matching.end[row]):
            arc = np.uint32(index)
            other = _place_of_holder(pairing, arc)
            steps[other] = min(steps[other], reduced_cost(matching, arc))
        if pairing.rows < pairing.columns:
            chains[spare, i] = min(-matching.potential[matching.column[matching.held[row]]], reach)


@kernel
def _join_steps(pairing: Pairing, reach: float) -> None:
    """Floyd and Warshall's method, which passes over the many chains that are out of reach.

    A short line is quicker to update than that test is, which the processor cannot predict.
    """
    chains, count = pairing.chains, pairing.open_count + 1
    for middle in range(count):
        onward = chains[middle]
        for start in range(count):
            line = chains[start]
            if count <= _SHORT_LINE or line[middle] < reach:
                first_part = splat(line[middle])
                for i in range(0, count, LANES):
                    store(line, i, minimum(load(line, i), add(first_part, load(onward, i))))


@kernel
def price(pairing: Pairing, node: Node) -> int:
    """Call it after `minimize`, whose potentials it uses.

    With more open rows than `chains` has room for, a price counts only its chain's first step.
    """
    matching, chains, least = pairing.matching, pairing.chains, node.minimum
    if_zero, if_one = node.if_zero, node.if_one
    for i in range(node.free_count):
        if_zero[node.order[i]], if_one[node.order[i]] = least, np.inf
    has_chains = pairing.open_count < len(chains)
    if has_chains:
        reach = pricing_reach(least, node.threshold)
        _lay_out_steps(pairing, reach)
        _join_steps(pairing, reach)
    for i in range(pairing.open_count):
        row, cheapest_other = pairing.open_rows[i], np.inf
        held = matching.held[row]
        for index in range(matching.first[row], matching.end[row]):
            arc = np.uint32(index)
            rest = chains[_place_of_holder(pairing, arc), i] if has_chains else 0.0
            chain = reduced_cost(matching, arc) + rest
            if_one[matching.variable[arc]] = least + chain
            cheapest_other = min(cheapest_other, np.inf if arc == held else chain)
        if_zero[matching.variable[held]] = least + cheapest_other
    return 1


# --------------------------------------------------------------------------------------------------
# LIN-O for assignments.


@kernel
def _note_chosen_pairs(pairing: Pairing, walk: Walk) -> None:
    for column in range(pairing.columns):
        pairing.chosen_in_column[column] = NONE
    for pair in range(len(walk.x)):
        if walk.x[pair]:
            pairing.chosen_in_row[pairing.cells[pair, 0]] = pair
            pairing.chosen_in_column[pairing.cells[pair, 1]] = pair


@kernel
def exchanges(pairing: Pairing, walk: Walk) -> int:
    """A row moves to an empty column, or two rows trade their columns."""
    _note_chosen_pairs(pairing, walk)
    cells, fixed, walk.move_count = pairing.cells, walk.fixed, 0
    for i in range(walk.movable_count):
        entering = int64(walk.movable[i])
        leaving = int64(pairing.chosen_in_row[cells[entering, 0]])
        displaced = int64(pairing.chosen_in_column[cells[entering, 1]])
        if leaving == entering or fixed[leaving] != FREE:
            continue
        if displaced in (NONE, leaving):
            add_move(walk, leaving, entering, int64(NONE), int64(NONE))
            continue
        partner = int64(pairing.pair_at[cells[displaced, 0], cells[leaving, 1]])
        # Each trade is met from both of its new pairs, so only the lower one lists it.
        if partner > entering and fixed[partner] == FREE and fixed[displaced] == FREE:
            add_move(walk, leaving, entering, displaced, partner)
    return 1


class Loads(State):
    """For a table with more columns than rows, in which a column may also stay empty."""

    cuts: Cuts
    columns: Variables
    """Of each variable."""
    loads: Floats


@kernel
def separate(state: Loads, node: Node) -> int:
    """A column has at most one partner."""
    cuts, columns, loads = state.cuts, state.columns, state.loads
    for column in range(len(loads)):
        loads[column] = 0.0
    for pair in node.ones[: node.one_count]:
        loads[columns[pair]] += 1.0
    for pair in node.support[: node.support_size]:
        loads[columns[pair]] += node.point[pair]
    for column in range(len(loads)):
        if loads[column] > 1.0 + VIOLATED and cuts.count < MOST_CUTS:
            for pair in node.order[: node.free_count]:
                cuts.coefficients[cuts.count, pair] = columns[pair] == column
            cuts.slacks[cuts.count] = 1.0 - loads[column]
            cuts.count += 1
    return 1


class CheapestMatching(OracleWithCuts):
    """It is exact for costs of any sign. The rows must be the smaller side."""

    state_type = Pairing
    kernels = {"minimize": minimize, "price": price, "exchanges": exchanges}

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        super().__init__(len(rows))
        self.rows, self.columns, self.shape = rows, columns, shape
        self.separation = (separate, Loads) if shape[0] < shape[1] else None

    def make_state(self, callbacks: Callbacks) -> Pairing:
        return _make_pairing(self.rows, self.columns, self.shape)

    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        members = np.column_stack([self.rows, self.columns + self.shape[0]]).astype(np.int32)
        if not self.separation:
            return grouped(members, np.ones(sum(self.shape)))
        members[:, 1] = NONE
        cuts, columns = grouped(members, np.ones(self.shape[0])), self.columns.astype(np.uint32)
        state = Loads(cuts=cuts, columns=columns, loads=np.zeros(self.shape[1]))
        cuts.state = callbacks.keep(state)
        return cuts
