"""How the compiled search reaches an oracle, be it compiled or written in Python.

A binding holds addresses of functions `int64 f(state, argument)`, which return 0 on failure. An
address of 0 stands for an operation that the oracle does not have.
"""

import ctypes
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from robustbench.core.arrays import Binary, Floats
from robustbench.core.compiled.state import IndexMatrix, State, Variables
from robustbench.core.oracles import Query

OPERATION = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)

MOST_MOVES = 1 << 20
"""The room for moves in a `Walk`, which then takes 16 MB."""


class LinearBinding(State):
    """LIN-O."""

    state: int
    minimize: int
    """Node: from `costs` and `threshold` to `candidate` and `minimum`."""
    price: int
    """Node: from `costs` to `if_zero` and `if_one`."""
    exchanges: int
    """Walk: from `x` to `moves`."""


class SimplexBinding(State):
    """SIM-O. The argument is the Node, except for `improve`."""

    state: int
    minimize: int
    evaluate: int
    """From `candidate` to `worst_case`."""
    renumber: int
    """The vertices have moved, as `new_number` says."""
    restart: int
    """Forget the basis."""
    save: int
    """Push the basis on a stack."""
    restore: int
    """Pop the basis from that stack."""
    improve: int
    """Walk: local search from `x`."""
    is_perturbed: bool
    """If so, its subgradients are not from the true set and prove no bound."""


DECLINED, REFINING, SOLVED = range(3)


class OuterBinding(State):
    """A relaxation of the whole robust problem at a node, which the search tries before SD."""

    state: int
    refine: int
    """Node: a short step towards a bound at `threshold`. REFINING asks for another.

    It may set `constant`, `costs` and `minimum` as for Lemma 1. If it has SOLVED the node
    with a lower bound than that, it also gives `point` and `support`, bounds on the worst case in
    `if_zero` and `if_one`, and the `candidate` if the point is a solution.
    """


class Walk(State):
    """A local search: LIN-O knows the moves, and the uncertainty set what they are worth."""

    oracle: LinearBinding
    x: Binary
    fixed: Binary
    movable: Variables
    """The variables that are free in `fixed`."""
    movable_count: int
    moves: IndexMatrix
    """As from `HasNeighbourhood.exchanges`; those that do not fit are left out."""
    move_count: int
    steps: int
    random: int
    """The state of the random number generator."""
    best: Binary
    best_value: float
    """In: the value to beat. Out: the worst case of `best`, if it is less."""
    good_enough: float
    """The walk may end at a worst case this low."""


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


@runtime_checkable
class BindsLinear(Protocol):
    """A LIN-O that gives the search its addresses itself, as a compiled one does."""

    def bind(self, callbacks: Callbacks) -> LinearBinding: ...


@runtime_checkable
class BindsSimplex(Protocol):
    """A SIM-O that does so. `node` is the search's `Node`."""

    def bind(self, node: Any, callbacks: Callbacks) -> SimplexBinding: ...


@runtime_checkable
class BindsOuter(Protocol):
    """A LIN-O that has an outer relaxation for a set that `ListsScenarios`."""

    def bind_outer(
        self, costs: Floats, constants: Floats, callbacks: Callbacks
    ) -> OuterBinding: ...

    def compile_outer(self) -> None: ...
