"""LIN-O for spanning trees."""

from robustbench.core.node.bindings import Callbacks
from robustbench.core.simplex.node_lp.cuts import Cuts
from robustbench.core.simplex.node_lp.oracle import OracleWithCuts
from robustbench.problems.graph import Graph
from robustbench.problems.mst.cycles import exchanges, price
from robustbench.problems.mst.kruskal import Forest, make_forest, minimize
from robustbench.problems.mst.shrinking import Shrinking, separate, subtour_cuts


class Kruskal(OracleWithCuts):
    """Exact on any graph, for costs of any sign."""

    state_type = Forest
    kernels = {"minimize": minimize, "price": price, "exchanges": exchanges}
    separation = (separate, Shrinking)

    def __init__(self, graph: Graph) -> None:
        super().__init__(len(graph.edges))
        self.graph = graph

    def make_state(self, callbacks: Callbacks) -> Forest:
        return make_forest(self.graph.nodes, self.graph.edges)

    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        return subtour_cuts(self.graph.nodes, self.graph.edges, callbacks)
