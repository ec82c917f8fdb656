"""LIN-O for shortest paths."""

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.node.bindings import Callbacks
from robustbench.core.node.compiled_oracle import CompiledOracle
from robustbench.problems.graph import Graph
from robustbench.problems.path.exchanges import exchanges
from robustbench.problems.path.flow import Network, make_network, minimize
from robustbench.problems.path.pricing import price
from robustbench.problems.path.route import simple_path


class PathOracle(CompiledOracle):
    """A negative cost counts as 0.

    With no edge fixed to one, the answer is a shortest simple path. Forcing edges into one is
    NP-hard, so then the answer may have further edges beside its path. It costs no more than any
    simple path that obeys the fixings, and all bounds and prices hold for those.
    """

    state_type = Network
    kernels = {"minimize": minimize, "price": price, "exchanges": exchanges}

    def __init__(self, graph: Graph, source: int, target: int, directed: bool) -> None:
        super().__init__(len(graph.edges))
        self.graph, self.source, self.target, self.directed = graph, source, target, directed

    def make_state(self, callbacks: Callbacks) -> Network:
        return make_network(self.graph, self.source, self.target, self.directed)

    def trimmed(self, x: Binary) -> Binary:
        path = np.zeros(self.size, np.int8)
        path[simple_path(self.graph, self.source, self.target, self.directed, x)] = 1
        return path
