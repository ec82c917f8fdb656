"""The spanning tree problem."""

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.oracles import LinearOracle
from robustbench.problems.graph import (
    Graph,
    GraphProblem,
    complete_graph,
    degree_rows,
    edge_sum,
    no_loops,
)
from robustbench.problems.rows import Row


class SpanningTree(GraphProblem):
    kind = "mst"
    has_lazy_rows = True
    cardinality: int

    def __init__(self, graph: Graph) -> None:
        graph.require_connected()
        super().__init__(graph)
        self.cardinality = graph.nodes - 1

    def oracle(self) -> LinearOracle:
        from robustbench.problems.mst.oracle import Kruskal

        return Kruskal(self.graph)

    def is_feasible(self, x: Binary) -> bool:
        return bool(np.sum(x) == self.cardinality and not self.graph.components(x).any())

    def essential_constraints(self) -> list[Row]:
        count = edge_sum(np.ones(self.size, dtype=bool), self.cardinality, self.cardinality)
        return [count, *no_loops(self.graph)]

    def constraints(self) -> list[Row]:
        """Also an edge at every node, which the subtour constraints imply."""
        degrees = degree_rows(self.graph, 1, np.inf) if self.graph.nodes > 1 else []
        return [*self.essential_constraints(), *degrees]

    def degree_rules(self, most: int) -> list[tuple[str, Row]]:
        rows = enumerate(degree_rows(self.graph, -np.inf, most))
        return [(self.graph.label(node), row) for node, row in rows if len(row.indices) > most]

    def separate(self, x: Floats) -> list[Row]:
        """Violated subtour constraints, x(E(S)) <= |S| - 1."""
        from robustbench.problems.mst.subtours import violated_subtours

        return violated_subtours(self.graph, x)

    def first_solution(self, cost: Floats, deadline: float) -> Binary:
        """Not by the compiled oracle, so that the baselines stay an independent check of it."""
        from scipy.cluster.hierarchy import DisjointSet

        x = np.zeros(self.size, dtype=np.int8)
        components = DisjointSet(range(self.graph.nodes))
        for edge in np.argsort(cost, kind="stable"):
            x[edge] = components.merge(*self.graph.edges[edge].tolist())
            if components.n_subsets == 1:
                break
        return x

    def compile_for_milp(self, with_first_solution: bool) -> None:
        import scipy.cluster.hierarchy  # noqa: F401

        SpanningTree(complete_graph(3)).separate(np.ones(3))
