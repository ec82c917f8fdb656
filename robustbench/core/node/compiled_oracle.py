"""The base of every LIN-O that is made of kernels."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.state import State, operation
from robustbench.core.errors import OracleError
from robustbench.core.interrupts import on_ctrl_c
from robustbench.core.node.bindings import MOST_MOVES, OPERATION, Callbacks, LinearBinding, Walk
from robustbench.core.node.state import NONE, Node, make_node
from robustbench.core.node.watch import REPORT_EVERY
from robustbench.core.oracles import Answer, Query


class CompiledOracle(ABC):
    """The search calls the kernels without Python. The methods here let Python call them too."""

    state_type: ClassVar[type[State]]
    kernels: ClassVar[dict[str, Callable[..., int]]] = {}
    """By their names in `LinearBinding`. Only `minimize` is required."""

    def __init_subclass__(cls) -> None:
        # A protocol takes a method that is None for a missing one.
        for name in {"price", "exchanges"} - set(vars(cls)):
            if "kernels" in vars(cls):
                setattr(cls, name, vars(CompiledOracle)[name] if name in cls.kernels else None)

    def __init__(self, size: int) -> None:
        self.size = size

    @abstractmethod
    def make_state(self, callbacks: Callbacks) -> State:
        """The kernels' first argument, for one search."""

    def warm_up(self) -> None:
        self._addresses()

    def bind(self, callbacks: Callbacks) -> LinearBinding:
        return LinearBinding(state=callbacks.keep(self.make_state(callbacks)), **self._addresses())

    def minimize(self, query: Query) -> Answer:
        node = self._ask(query)
        bound = node.minimum + float(query.cost @ (query.fixed == 1))
        if node.candidate_size == NONE:
            return Answer(None, bound)
        x = (query.fixed == 1).astype(np.int8)
        x[node.candidate[: node.candidate_size]] = 1
        return Answer(x, bound)

    def price(self, query: Query) -> tuple[Floats, Floats]:
        node = self._ask(query)
        node.if_zero[:] = node.if_one[:] = node.minimum
        if node.candidate_size != NONE:
            self._call("price", node)
        paid = query.cost @ (query.fixed == 1)
        return node.if_zero + paid, node.if_one + paid

    def exchanges(self, x: Binary, fixed: Binary) -> Indices:
        movable = np.flatnonzero(fixed == FREE).astype(np.uint32)
        walk = Walk(x=x.astype(np.int8), fixed=fixed.astype(np.int8), movable=movable)
        walk.movable_count = len(movable)
        walk.moves = np.empty((min((self.size + 1) ** 2, MOST_MOVES), 4), np.int32)
        self._call("exchanges", walk)
        return walk.moves[: walk.move_count]

    @classmethod
    @cache
    def _addresses(cls) -> dict[str, int]:
        return {
            name: operation(function, cls.state_type, Walk if name == "exchanges" else Node)
            for name, function in cls.kernels.items()
        }

    @cached_property
    def _own_search(self) -> tuple[Node, LinearBinding, Callbacks]:
        """What stands in for a search when Python calls, so that those calls warm-start too."""
        node, callbacks = make_node(self.size, 1, free_only=False), Callbacks()
        node.watch.report = callbacks.address(lambda: None)  # Any callback lets Python see Ctrl-C.
        return node, self.bind(callbacks), callbacks

    def _call(self, name: str, argument: Any) -> None:
        _, binding, callbacks = self._own_search
        callbacks.error = None
        with on_ctrl_c(callbacks.interrupt, pass_on=True):
            status = OPERATION(getattr(binding, name))(binding.state, argument.address)
        if callbacks.error is not None:
            raise callbacks.error
        if not status:
            raise OracleError(f"the oracle's kernel `{name}` has failed, as printed above")

    def _ask(self, query: Query) -> Node:
        node = self._own_search[0]
        if not np.array_equal(node.fixed, query.fixed):
            _set_fixings(node, query.fixed)
        node.costs[: self.size] = query.cost
        node.threshold = query.threshold - float(query.cost @ (query.fixed == 1))
        watch = node.watch
        watch.deadline, watch.stopped = query.deadline, False
        watch.next_report = time.monotonic() + REPORT_EVERY
        self._call("minimize", node)
        return node


def _set_fixings(node: Node, fixed: Binary) -> None:
    ones = np.flatnonzero(fixed == 1)
    node.fixed[:] = fixed
    node.order[:] = np.argsort(fixed != FREE, kind="stable")
    node.position[node.order] = np.arange(len(fixed))
    node.free_count = int(np.count_nonzero(fixed == FREE))
    node.ones[: len(ones)], node.one_count = ones, len(ones)
    node.version += 1
