"""The symmetric travelling salesman problem."""

from dataclasses import dataclass

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle
from robustbench.problems.graph import Graph
from robustbench.problems.graph_rows import degree_rows, no_loops
from robustbench.problems.rows import Row


@dataclass(frozen=True, eq=False)
class Tour:
    graph: Graph
    kind = "tsp"

    def __post_init__(self) -> None:
        if self.graph.nodes < 3:
            raise InputError(f"a tour needs at least 3 nodes, not {self.graph.nodes}")
        self.graph.require_connected()

    @property
    def size(self) -> int:
        return len(self.graph.edges)

    @property
    def cardinality(self) -> int:
        return self.graph.nodes

    def oracle(self) -> LinearOracle:
        from robustbench.problems.tsp.oracle import TourOracle

        return TourOracle(self.graph)

    def is_feasible(self, x: Binary) -> bool:
        ends = self.graph.edges[np.asarray(x, dtype=bool)].ravel()
        degrees = np.bincount(ends, minlength=self.graph.nodes)
        return bool(np.all(degrees == 2) and not self.graph.components(x).any())

    def constraints(self) -> list[Row]:
        """Two edges at every node."""
        return [*no_loops(self.graph), *degree_rows(self.graph, 2, 2)]

    def separate(self, x: Floats) -> list[Row]:
        """Violated cut constraints, x(delta(S)) >= 2, each in its sparsest form."""
        from robustbench.problems.tsp.min_cut import violated_cuts

        return violated_cuts(self.graph, x)
