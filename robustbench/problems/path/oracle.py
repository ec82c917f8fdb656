"""LIN-O for shortest paths."""

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.compiled.state import State
from robustbench.core.node.bindings import Callbacks
from robustbench.core.node.rules import SparseRules
from robustbench.core.oracles import Mixtures
from robustbench.core.search.listing import OracleWithLister
from robustbench.problems.graph import Graph
from robustbench.problems.path import simple_path
from robustbench.problems.path.lister import Corridor, list_paths, make_corridor
from robustbench.problems.path.network import Network, exchanges, make_network, minimize, price


class PathOracle(OracleWithLister):
    """A negative cost counts as 0.

    With no edge fixed to one, the answer is a shortest simple path. Forcing edges into one is
    NP-hard, so then the answer may have further edges beside its path. It costs no more than any
    simple path that obeys the fixings, and all bounds and prices hold for those.
    """

    state_type = Network
    kernels = {"minimize": minimize, "price": price, "exchanges": exchanges}
    listing = (list_paths, Corridor)

    def __init__(self, graph: Graph, source: int, target: int, directed: bool) -> None:
        super().__init__(len(graph.edges))
        self.graph, self.source, self.target, self.directed = graph, source, target, directed

    def make_state(self, callbacks: Callbacks) -> Network:
        return make_network(self.graph, self.source, self.target, self.directed)

    def make_lister(self, state: Network, mixtures: Mixtures, rules: SparseRules) -> State:
        return make_corridor(state, mixtures, rules)

    def trimmed(self, x: Binary) -> Binary:
        path = np.zeros(self.size, np.int8)
        path[simple_path(self.graph, self.source, self.target, self.directed, x)] = 1
        return path
