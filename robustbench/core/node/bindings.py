"""How the compiled search reaches an oracle, be it compiled or written in Python.

A binding holds addresses of functions `int64 f(state, argument)`, which return 0 on failure. An
kernel that raises returns 0 too, so no caller may ignore the result. An address of 0 stands for an
operation that the oracle does not have, and calling it succeeds.
"""

import ctypes
from collections.abc import Callable
from typing import Any

from robustbench.core.arrays import Binary, Floats
from robustbench.core.compiled.state import IndexMatrix, Matrix, State, Variables
from robustbench.core.oracles import Query

OPERATION = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)

MOST_MOVES = 1 << 20
"""The room for moves in a `Walk`, which then takes 16 MB."""


class LinearBinding(State):
    """The problem's oracle (LIN-O)."""

    state: int
    minimize: int
    """Answers the Node's question with `candidate` and `minimum`."""
    price: int
    """Follows `minimize`, and adds the Node's `if_zero` and `if_one`."""
    exchanges: int
    """Lists the `moves` from a Walk's `x`."""


class Holdings(State):
    """How much of the node a compiled master has taken in. The search keeps it up to date."""

    vertices: int
    """The master's basis covers so many of the node's first vertices. With 0 it starts afresh."""
    version: int
    """That of the fixings which the master has seen last."""


class SimplexBinding(State):
    """The set's oracle (SIM-O), or master. Its argument is the Node, except for `improve`."""

    state: int
    minimize: int
    """Writes `weights`, `ascents` and `value`. It returns 0 on numerical trouble too."""
    evaluate: int
    """Writes the candidate's `worst_case`."""
    improve: int
    """Runs a local search from a Walk's `x`."""

    costs: Matrix
    """The scenarios that its proposals weigh. Without any, `minimize` itself writes a cost vector
    from the set's hull to the Node's `costs` and `constant`."""
    constants: Floats
    is_perturbed: bool
    """If so, its costs are not from the true set and prove no bound."""

    holds: Holdings
    basis: int
    """The state for the operations below, which a master needs only if it keeps a basis."""
    renumber: int
    """Follows the vertices, which have moved as `new_number` says."""
    restart: int
    save: int
    """Pushes the basis on a stack."""
    restore: int
    """Pops the basis from that stack."""


DECLINED, REFINING, PROPOSED, SOLVED = range(4)


class OuterBinding(State):
    """A relaxation of the whole robust problem at a node, which the search tries before SD.

    Either operation may return DECLINED to leave the node to SD, or REFINING for another round.
    """

    state: int
    propose: int
    """Takes a short step towards the Node's `cutoff`. PROPOSED says that it wrote a `proposal`."""
    conclude: int
    """Follows a proposal that did not prune. SOLVED says that it wrote the optimal `point`."""
    hand_down: int
    """Follows the fixings at a solved node that stays open. It may write `slopes`."""
    costs: Matrix
    """The scenarios that its proposals weigh."""
    constants: Floats
    oracle: LinearBinding
    """Bounds and prices the certain problem for a proposal."""
    takes_root: bool
    """On a large problem SD is worth its time there, for its prices and its good solutions."""


class Recording(State):
    """Tells the writer of a proof what the search does. Without a proof, all addresses are 0.

    Each operation gets this record as its argument, and the search writes the last three fields.
    """

    state: int
    proved: int
    """`prove` has given `bound`, which is not yet the node's."""
    fixes: int
    """The latest prices are about to fix variables. It returns 0 if they must not."""
    fixed: int
    """They have fixed `variable`."""
    branches: int
    """The node is about to be split at `variable`. It may lower the node's bound."""
    closes: int
    """The node is a leaf."""
    needs_outer: bool
    """Whether only the outer relaxation gives bounds and prices that the proof can follow."""

    bound: float
    is_by_outer: bool
    """Whether the latest proposal came from the outer relaxation."""
    variable: int


class Walk(State):
    """A local search: LIN-O knows the moves, and the uncertainty set what they are worth."""

    oracle: LinearBinding
    x: Binary
    fixed: Binary
    movable: Variables
    """The variables that are free in `fixed`."""
    movable_count: int
    moves: IndexMatrix
    """As from an oracle's `exchanges`; those that do not fit are left out."""
    move_count: int
    steps: int
    random: int
    """The state of the random number generator."""
    best: Binary
    best_value: float
    """The least worst case known. A walk that lowers it puts the solution in `best`."""
    good_enough: float
    """The walk may end at a worst case this low."""
    on_passing: int
    """A callback for each `x` on the way whose worst case is below `worth_telling`."""
    worth_telling: float


class Callbacks:
    """Python functions for compiled code to call during one solve.

    ctypes would print an exception and carry on, so the first one is kept in `error`.
    """

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self.interruptible = False
        """True while a KeyboardInterrupt would be caught here."""
        self.queries: list[Query] = []
        """Those that oracles in Python are given."""
        self._alive: list[Any] = []

    def keep(self, state: State) -> int:
        """The state's address, valid as long as this object is."""
        self._alive.append(state)
        return state.address

    def kept(self, address: int) -> State:
        return next(each for each in self._alive if getattr(each, "address", None) == address)

    def address(self, function: Callable[[], object]) -> int:
        def guarded(_: int, __: int) -> int:
            if self.error is not None:
                return 0
            try:
                try:
                    self.interruptible = True
                    function()
                finally:
                    self.interruptible = False
            except BaseException as error:
                self.error = error
                return 0
            return 1

        self._alive.append(OPERATION(guarded))
        return ctypes.c_void_p.from_buffer(self._alive[-1]).value or 0

    def interrupt(self) -> None:
        """For `on_ctrl_c`: fail every further callback, and break off the one that is running."""
        self.error = self.error or KeyboardInterrupt()
        if self.interruptible:
            raise KeyboardInterrupt

    def cut_short(self) -> None:
        """From any thread: ask an oracle in Python to answer now."""
        for query in self.queries:
            query.deadline = 0.0

    def release(self) -> None:
        """Free the solve's memory now: the callbacks hold it in reference cycles."""
        self._alive.clear()
