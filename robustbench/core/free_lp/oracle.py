"""The base of a LIN-O that offers the LP."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

from robustbench.core.arrays import Floats
from robustbench.core.compiled.bindings import Callbacks, OuterBinding
from robustbench.core.compiled.jit import c_function
from robustbench.core.compiled.node import Node
from robustbench.core.compiled.oracle import CompiledOracle
from robustbench.core.compiled.state import State, operation
from robustbench.core.free_lp.bound import refine
from robustbench.core.free_lp.cuts import Cuts
from robustbench.core.free_lp.state import FreeLP, make_lp

FEWEST_VARIABLES = 24
"""SD solves a smaller problem at once, so its user need not wait for the LP to compile."""


class OracleWithCuts(CompiledOracle):
    """Its rows and the bounds 0 and 1 nearly give the hull of its solutions. It must `price`."""

    separation: ClassVar[tuple[Any, Any] | None] = None
    """The kernel for `Cuts.separate` and the type of its state, unless the cardinality says all."""

    @abstractmethod
    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        """With the kernel's `state`, for one search."""

    def bind_cuts(self, callbacks: Callbacks) -> Cuts:
        cuts = self.make_cuts(callbacks)
        cuts.separate = _address(*self.separation) if self.separation else 0
        return cuts

    def compile_outer(self) -> None:
        if self.size >= FEWEST_VARIABLES:
            _address(refine, FreeLP)
            if self.separation:
                _address(*self.separation)

    def bind_outer(self, costs: Floats, constants: Floats, callbacks: Callbacks) -> OuterBinding:
        if self.size < FEWEST_VARIABLES:
            return OuterBinding()
        lp = make_lp(costs, constants, self.bind(callbacks), self.bind_cuts(callbacks))
        return OuterBinding(state=callbacks.keep(lp), refine=_address(refine, FreeLP))


@cache
def _address(function: Callable[..., int], state_type: type[State]) -> int:
    return c_function(function, operation(state_type, Node)).address
