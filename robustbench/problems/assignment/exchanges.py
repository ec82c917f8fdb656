"""The neighbours of an assignment: a row moves to an empty column, or two rows trade theirs."""

from robustbench.core.arrays import FREE
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.node.bindings import Walk
from robustbench.core.node.state import NONE
from robustbench.problems.assignment.table import Table


@kernel
def add_move(walk: Walk, leaving: int, entering: int, also_out: int, also_in: int) -> None:
    if walk.move_count < len(walk.moves):
        moves, move = walk.moves, walk.move_count
        moves[move, 0], moves[move, 1] = leaving, entering
        moves[move, 2], moves[move, 3] = also_out, also_in
        walk.move_count += 1


@kernel
def _note_chosen_pairs(table: Table, walk: Walk) -> None:
    for column in range(table.columns):
        table.chosen_in_column[column] = NONE
    for pair in range(len(walk.x)):
        if walk.x[pair]:
            table.chosen_in_row[table.cells[pair, 0]] = pair
            table.chosen_in_column[table.cells[pair, 1]] = pair


@kernel
def exchanges(table: Table, walk: Walk) -> int:
    _note_chosen_pairs(table, walk)
    cells, fixed, walk.move_count = table.cells, walk.fixed, 0
    for i in range(walk.movable_count):
        entering = int64(walk.movable[i])
        leaving = int64(table.chosen_in_row[cells[entering, 0]])
        displaced = int64(table.chosen_in_column[cells[entering, 1]])
        if leaving == entering or fixed[leaving] != FREE:
            continue
        if displaced in (NONE, leaving):
            add_move(walk, leaving, entering, int64(NONE), int64(NONE))
            continue
        partner = int64(table.pair_at[cells[displaced, 0], cells[leaving, 1]])
        if partner > entering and fixed[partner] == FREE and fixed[displaced] == FREE:
            add_move(walk, leaving, entering, displaced, partner)
    return 1
