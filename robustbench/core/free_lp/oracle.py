"""The base of a LIN-O that offers the LP."""

from abc import abstractmethod

from robustbench.core.arrays import Floats
from robustbench.core.compiled.bindings import Callbacks, OuterBinding
from robustbench.core.compiled.jit import c_function
from robustbench.core.compiled.node import Node
from robustbench.core.compiled.oracle import CompiledOracle
from robustbench.core.compiled.state import operation
from robustbench.core.free_lp.bound import refine
from robustbench.core.free_lp.cuts import Cuts
from robustbench.core.free_lp.state import FreeLP, make_lp

FEWEST_VARIABLES = 24
"""SD solves a smaller problem at once, so its user need not wait for the LP to compile."""


class OracleWithCuts(CompiledOracle):
    """Its rows and the bounds 0 and 1 nearly give the hull of its solutions. It must `price`."""

    @abstractmethod
    def bind_cuts(self, callbacks: Callbacks) -> Cuts:
        """For one search."""

    def compile_outer(self) -> None:
        if self.size >= FEWEST_VARIABLES:
            self.bind_cuts(Callbacks())
            _refine_address()

    def bind_outer(self, costs: Floats, constants: Floats, callbacks: Callbacks) -> OuterBinding:
        if self.size < FEWEST_VARIABLES:
            return OuterBinding()
        lp = make_lp(costs, constants, self.bind(callbacks), self.bind_cuts(callbacks))
        return OuterBinding(state=callbacks.keep(lp), refine=_refine_address())


def _refine_address() -> int:
    return c_function(refine, operation(FreeLP, Node)).address
