"""The spanning tree problem."""

from dataclasses import dataclass

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.oracles import LinearOracle
from robustbench.problems.graph import Graph
from robustbench.problems.graph_rows import degree_rows, edge_sum, no_loops
from robustbench.problems.rows import Row


@dataclass(frozen=True, eq=False)
class SpanningTree:
    graph: Graph
    kind = "mst"

    def __post_init__(self) -> None:
        self.graph.require_connected()

    @property
    def size(self) -> int:
        return len(self.graph.edges)

    @property
    def cardinality(self) -> int:
        return self.graph.nodes - 1

    def oracle(self) -> LinearOracle:
        from robustbench.problems.mst.oracle import Kruskal

        return Kruskal(self.graph)

    def is_feasible(self, x: Binary) -> bool:
        return bool(np.sum(x) == self.cardinality and not self.graph.components(x).any())

    def constraints(self) -> list[Row]:
        """The number of edges, and an edge at every node."""
        count = edge_sum(np.ones(self.size, dtype=bool), self.cardinality, self.cardinality)
        degrees = degree_rows(self.graph, 1, np.inf) if self.graph.nodes > 1 else []
        return [count, *no_loops(self.graph), *degrees]

    def separate(self, x: Floats) -> list[Row]:
        """Violated subtour constraints, x(E(S)) <= |S| - 1."""
        from robustbench.problems.mst.subtours import violated_subtours

        return violated_subtours(self.graph, x)
