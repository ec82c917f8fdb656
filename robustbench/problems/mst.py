"""The spanning tree problem."""

from dataclasses import dataclass

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.oracles import LinearOracle
from robustbench.problems.graph import Graph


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
        from robustbench.problems.trees.oracle import Kruskal

        return Kruskal(self.graph)

    def is_feasible(self, x: Binary) -> bool:
        return bool(np.sum(x) == self.cardinality and not self.graph.components(x).any())
