"""LIN-O for assignments."""

import numpy as np

from robustbench.core.arrays import FREE, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.node.bindings import Callbacks, Walk
from robustbench.core.node.state import NONE
from robustbench.core.simplex.node_lp.cuts import Cuts, grouped
from robustbench.core.simplex.node_lp.oracle import OracleWithCuts
from robustbench.problems.assignment.pairing import Pairing, make_pairing, minimize
from robustbench.problems.assignment.pricing import price
from robustbench.problems.moves import add_move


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


class CheapestMatching(OracleWithCuts):
    """It is exact for costs of any sign. The rows must be the smaller side."""

    state_type = Pairing
    kernels = {"minimize": minimize, "price": price, "exchanges": exchanges}

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        super().__init__(len(rows))
        self.rows, self.columns, self.shape = rows, columns, shape

    def make_state(self, callbacks: Callbacks) -> Pairing:
        return make_pairing(self.rows, self.columns, self.shape)

    @property
    def has_lp(self) -> bool:
        """Only where the sides are equal does every member have exactly one partner."""
        return self.shape[0] == self.shape[1] and super().has_lp

    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        members = np.column_stack([self.rows, self.columns + self.shape[0]])
        return grouped(members.astype(np.int32), np.ones(sum(self.shape)))
