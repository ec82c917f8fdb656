"""LIN-O for spanning trees."""

from functools import cache
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE
from robustbench.core.bindings import OPERATION, Callbacks, LinearBinding, Walk
from robustbench.core.jit import c_function
from robustbench.core.node import NONE, Node, make_node
from robustbench.core.oracles import Answer, Query
from robustbench.core.state import operation
from robustbench.problems.graph import Graph
from robustbench.problems.trees.cycles import exchanges, price
from robustbench.problems.trees.kruskal import Forest, make_forest, minimize


@cache
def _operations() -> dict[str, Any]:
    return {
        "minimize": c_function(minimize, operation(Forest, Node)),
        "price": c_function(price, operation(Forest, Node)),
        "exchanges": c_function(exchanges, operation(Forest, Walk)),
    }


class Kruskal:
    """Exact on any graph, for costs of any sign. The search calls it without Python."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def warm_up(self) -> None:
        _operations()

    def bind(self, callbacks: Callbacks) -> LinearBinding:
        forest = make_forest(self.graph.nodes, self.graph.edges)
        addresses = {name: function.address for name, function in _operations().items()}
        return LinearBinding(state=callbacks.keep(forest), **addresses)

    def minimize(self, query: Query) -> Answer:
        node = make_node(len(query.cost), self.graph.nodes - 1, free_only=False)
        node.fixed[:], node.subgradient[: len(query.cost)] = query.fixed, query.cost
        node.order[:] = np.argsort(query.fixed != FREE, kind="stable")
        node.free_count = int(np.count_nonzero(query.fixed == FREE))
        ones = np.flatnonzero(query.fixed == 1)
        node.ones[: len(ones)], node.one_count = ones, len(ones)
        forest = make_forest(self.graph.nodes, self.graph.edges)
        OPERATION(_operations()["minimize"].address)(forest.address, node.address)
        if node.candidate_size == NONE:
            return Answer(None, np.inf)
        x = np.where(query.fixed == FREE, 0, query.fixed).astype(np.int8)
        x[node.candidate[: node.candidate_size]] = 1
        return Answer(x, float(query.cost @ x))
