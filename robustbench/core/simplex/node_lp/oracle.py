"""The base of a LIN-O that offers the LP."""

from abc import abstractmethod
from functools import cache
from typing import Any, ClassVar

from robustbench.core.arrays import Floats
from robustbench.core.compiled.state import operation
from robustbench.core.node.bindings import Callbacks, OuterBinding
from robustbench.core.node.compiled_oracle import CompiledOracle
from robustbench.core.node.state import Node
from robustbench.core.simplex.node_lp.bound import conclude, propose
from robustbench.core.simplex.node_lp.cuts import Cuts
from robustbench.core.simplex.node_lp.state import NodeLP, make_lp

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
        cuts.separate = operation(*self.separation, Node) if self.separation else 0
        return cuts

    def compile_outer(self) -> None:
        if self.size >= FEWEST_VARIABLES:
            _operations()
            if self.separation:
                operation(*self.separation, Node)

    def bind_outer(self, costs: Floats, constants: Floats, callbacks: Callbacks) -> OuterBinding:
        if self.size < FEWEST_VARIABLES:
            return OuterBinding()
        lp = callbacks.keep(make_lp(costs, constants, self.bind_cuts(callbacks)))
        return OuterBinding(
            state=lp, costs=costs, constants=constants, oracle=self.bind(callbacks), **_operations()
        )


@cache
def _operations() -> dict[str, int]:
    return {each.__name__: operation(each, NodeLP, Node) for each in (propose, conclude)}
