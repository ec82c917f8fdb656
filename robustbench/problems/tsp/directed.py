"""A directed tour as an undirected one on twice the nodes, after Jonker and Volgenant (1983).

Each node becomes an exit and an entrance, joined by an edge that every tour must take. An arc leads
from its tail's exit to its head's entrance, so a tour can take all its arcs in one direction only.
"""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import Answer, Query
from robustbench.problems.graph import Graph
from robustbench.problems.tsp.costs import MOST_NODES
from robustbench.problems.tsp.oracle import TourOracle


class DirectedTourOracle:
    def __init__(self, graph: Graph) -> None:
        self.nodes, self.size = graph.nodes, len(graph.edges)
        if 2 * self.nodes > MOST_NODES:
            raise InputError(
                f"a directed tour needs 3 to {MOST_NODES // 2} nodes, not {self.nodes}"
            )
        links = np.arange(self.nodes).repeat(2).reshape(-1, 2)
        edges = np.vstack([graph.edges, links]) + [0, self.nodes]
        self.doubled = TourOracle(Graph(2 * self.nodes, edges))

    def minimize(self, query: Query) -> Answer:
        x, bound = self.doubled.minimize(_WithLinks(query, self.nodes))
        return Answer(None if x is None else x[: self.size], bound)

    def price(self, query: Query) -> tuple[Floats, Floats]:
        if_zero, if_one = self.doubled.price(_WithLinks(query, self.nodes))
        return if_zero[: self.size], if_one[: self.size]

    def warm_up(self) -> None:
        self.doubled.warm_up()


class _WithLinks(Query):
    """The query for the doubled graph. It shares the deadline, which another thread may change."""

    def __init__(self, query: Query, nodes: int) -> None:
        self.query, self.threshold = query, query.threshold
        self.cost = np.append(query.cost, np.zeros(nodes))
        self.fixed = np.append(query.fixed, np.ones(nodes, np.int8))

    @property
    def deadline(self) -> float:  # type: ignore[override]
        return self.query.deadline
