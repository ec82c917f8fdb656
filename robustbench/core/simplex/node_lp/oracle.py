"""The base of a LIN-O that offers the LP."""

from abc import abstractmethod
from functools import cache
from typing import Any, ClassVar

from robustbench.core.arrays import Floats
from robustbench.core.compiled.state import operation
from robustbench.core.node.bindings import Callbacks, LinearBinding, OuterBinding
from robustbench.core.node.compiled_oracle import CompiledOracle
from robustbench.core.node.state import Node
from robustbench.core.simplex.node_lp.bound import conclude, propose
from robustbench.core.simplex.node_lp.cuts import Cuts
from robustbench.core.simplex.node_lp.state import MOST_FREE, NodeLP, make_lp

FEWEST_VARIABLES = 24
"""SD solves a smaller problem at once, so its user need not wait for the LP to compile."""


class OracleWithCuts(CompiledOracle):
    """Its rows and the bounds 0 and 1 nearly give the hull of its solutions. It must `price`."""

    separation: ClassVar[tuple[Any, Any] | None] = None
    """The kernel for `Cuts.separate` and the type of its state, unless the groups say all."""

    @abstractmethod
    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        """With the kernel's `state`, for one search."""

    def bind_cuts(self, callbacks: Callbacks) -> Cuts:
        cuts = self.make_cuts(callbacks)
        cuts.separate = operation(*self.separation, Node) if self.separation else 0
        return cuts

    @property
    def has_lp(self) -> bool:
        return self.size >= FEWEST_VARIABLES

    def compile_outer(self) -> None:
        if self.has_lp:
            _operations()
            if self.separation:
                operation(*self.separation, Node)

    def bind_outer(
        self, costs: Floats, constants: Floats, own: LinearBinding, callbacks: Callbacks
    ) -> OuterBinding:
        """The LP is built at the first node that asks for it, since many searches end at the root.

        That callback's success reads as REFINING, so the search then asks again.
        """
        if not self.has_lp:
            return OuterBinding()
        outer = OuterBinding(costs=costs, constants=constants, oracle=own)
        outer.takes_root = self.size <= MOST_FREE

        def build() -> None:
            outer.state = callbacks.keep(make_lp(costs, constants, self.bind_cuts(callbacks)))
            outer.propose, outer.conclude = _operations()

        outer.propose = callbacks.address(build)
        return outer


@cache
def _operations() -> list[int]:
    return [operation(each, NodeLP, Node) for each in (propose, conclude)]
