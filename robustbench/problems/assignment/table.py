"""The cheapest assignment under fixings, starting from the last call's potentials."""

import numpy as np

from robustbench.core.arrays import Binary, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import IndexMatrix, State, VariableMatrix, Variables
from robustbench.core.node.state import NONE, Node
from robustbench.core.node.watch import out_of_time
from robustbench.problems.assignment.matching import (
    EMPTY,
    Matching,
    add_arc,
    augment,
    make_loops,
    make_matching,
    net_cost,
    read_costs,
)

DRIFT = 4.0
"""Potentials may be this many times the matching's costs; larger ones would round those away."""
LONG_CALL = 100_000
"""From this many pairs on, a call looks at the clock."""


class Table(State):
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

    chains: Matching
    """Where prices are found. Its nodes are the columns and a spare row."""

    # For local search
    pair_at: IndexMatrix
    """A variable in each cell, or NONE."""
    chosen_in_row: Indices
    chosen_in_column: Indices


def make_table(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Table:
    cells = np.column_stack([rows, columns]).astype(np.uint32)
    table = Table(rows=shape[0], columns=shape[1], cells=cells)
    table.row_taken, table.column_taken = (np.zeros(side, np.int8) for side in shape)
    table.open_rows, table.unmatched = np.zeros((2, shape[0] + 1), np.uint32)
    table.matching = make_matching(np.bincount(rows, minlength=shape[0]), shape[1])
    table.chains = make_loops(np.r_[np.bincount(columns, minlength=shape[1]) + 1, shape[1]])
    table.pair_at = np.full(shape, NONE, np.int32)
    table.pair_at[rows, columns] = np.arange(len(rows))
    table.chosen_in_row, table.chosen_in_column = (np.zeros(side, np.int32) for side in shape)
    return table


@kernel
def _lay_out_pairs(table: Table, node: Node) -> bool:
    """Leave out the members that pairs fixed to one have taken. False if one is taken twice."""
    matching, cells = table.matching, table.cells
    row_taken, column_taken = table.row_taken, table.column_taken
    for column in range(table.columns):
        column_taken[column] = 0
    for row in range(table.rows):
        row_taken[row], matching.end[row] = 0, matching.first[row]
    for i in range(node.one_count):
        row, column = cells[node.ones[i], 0], cells[node.ones[i], 1]
        if row_taken[row] or column_taken[column]:
            return False
        row_taken[row] = column_taken[column] = 1
    table.open_count = matching.free_count = 0
    for row in range(table.rows):
        table.open_rows[table.open_count] = row
        table.open_count += not row_taken[row]
    for i in range(node.free_count):
        pair = int64(node.order[i])
        if not (row_taken[cells[pair, 0]] | column_taken[cells[pair, 1]]):
            add_arc(matching, int64(cells[pair, 0]), int64(cells[pair, 1]), pair, 0.0)
    return True


@kernel
def _reset_columns(table: Table, warm: bool) -> None:
    """Empty every column, and move the highest potential to 0, or all of them unless `warm`."""
    potential, holder, highest = table.matching.potential, table.matching.holder, -np.inf
    for column in range(table.columns):
        highest = max(highest, -np.inf if table.column_taken[column] else potential[column])
    for column in range(table.columns):
        holder[column] = EMPTY
        potential[column] = min(potential[column] - highest, 0.0) if warm else 0.0


@kernel
def _match_rows(table: Table, node: Node) -> bool:
    """Each row takes its best column. Those that find it held then search for another."""
    matching, waiting = table.matching, 0
    for i in range(table.open_count):
        row = table.open_rows[i]
        best, least = matching.first[row], np.inf
        for index in range(matching.first[row], matching.end[row]):
            cost = net_cost(matching, np.uint32(index))
            best, least = np.uint32(index) if cost < least else best, min(cost, least)
        if least == np.inf:
            return False
        if matching.holder[matching.column[best]] == EMPTY:
            matching.holder[matching.column[best]], matching.held[row] = row, best
        else:
            table.unmatched[waiting] = row
            waiting += 1
    while waiting > 0 and augment(matching, int64(table.unmatched[waiting - 1])):
        waiting -= 1
        if waiting > 0 and matching.free_count >= LONG_CALL and out_of_time(node.watch):
            node.minimum = -np.inf
            break
    return waiting == 0


@kernel
def _read_off_matching(table: Table, node: Node) -> bool:
    """False if the potentials have drifted too far for the answer to be trusted."""
    matching, total, size, lowest = table.matching, 0.0, 0.0, 0.0
    for i in range(table.open_count):
        arc = matching.held[table.open_rows[i]]
        node.candidate[i] = matching.variable[arc]
        total, size = total + matching.cost[arc], size + abs(matching.cost[arc])
        lowest = min(lowest, matching.potential[matching.column[arc]])
    node.candidate_size, node.minimum = table.open_count, total
    return -lowest <= DRIFT * size


@kernel
def minimize(table: Table, node: Node) -> int:
    if table.version != node.version:
        table.version, table.contradictory = node.version, not _lay_out_pairs(table, node)
    read_costs(table.matching, node.costs, -np.inf)
    # A column that stays empty needs the highest potential, so wide tables start from 0.
    warm = table.rows == table.columns
    while True:
        node.candidate_size, node.minimum = NONE, np.inf
        if table.contradictory:
            return 1
        _reset_columns(table, warm)
        if not _match_rows(table, node) or _read_off_matching(table, node) or not warm:
            return 1
        warm = False
