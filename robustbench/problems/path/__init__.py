"""The shortest path problem."""

from numbers import Integral
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.errors import InputError
from robustbench.core.kinds import Parameter
from robustbench.core.oracles import LinearOracle
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.core.variables import shown
from robustbench.problems.graph import Graph
from robustbench.problems.on_graph import GraphProblem, graph_of
from robustbench.problems.path.route import simple_path
from robustbench.problems.path.rows import (
    both_ways,
    cycle_rows,
    degree_limits,
    flow_rows,
    parity_rows,
)
from robustbench.problems.rows import Row


class ShortestPath(GraphProblem):
    """The simple paths from node number `source` to node number `target`."""

    kind = "path"
    nonnegative = has_route = admits_cycles = True
    parameters = (
        Parameter("source", str, "the node where the path starts", required=True),
        Parameter("target", str, "the node where the path ends", required=True),
        Parameter("directed", bool, "each edge leads only from its first node to its second"),
    )
    stored_fields = ("source", "target", "directed")

    def __init__(self, graph: Graph, source: int, target: int, directed: bool = False) -> None:
        for name, node in (("source", source), ("target", target)):
            if not isinstance(node, Integral) or not 0 <= node < graph.nodes:
                raise InputError(f"the {name} must be a node from 0 to {graph.nodes - 1}")
        super().__init__(graph)
        self.source, self.target, self.directed = int(source), int(target), bool(directed)

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> Self:
        directed = parameters.get("directed", False)

        def note_with_advice(message: str) -> None:
            note(f"{message}; give --directed if each leads one way")

        graph, numbers = graph_of(table, note_with_advice, directed)

        def number_of(end: str) -> int:
            try:
                return numbers[parameters[end]]
            except (KeyError, TypeError):  # A list or an array cannot even be looked up.
                node = shown(parameters[end])
                raise InputError(f"the {end} {node} is no node of the graph") from None

        return cls(graph, number_of("source"), number_of("target"), directed)

    @classmethod
    def generated_variables(cls, size: int) -> int:
        return 4 * size * (size - 1)

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> Self:
        """Between opposite corners of a `size` by `size` grid, with arcs in both directions."""
        nodes = np.arange(size * size).reshape(size, size)
        tails = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
        heads = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
        arcs = np.column_stack([np.r_[tails, heads], np.r_[heads, tails]])
        return cls(Graph(size * size, arcs), 0, size * size - 1, directed=True)

    def oracle(self) -> LinearOracle:
        from robustbench.problems.path.oracle import PathOracle

        return PathOracle(self.graph, self.source, self.target, self.directed)

    def route(self, x: Binary) -> list[int]:
        return simple_path(self.graph, self.source, self.target, self.directed, x)

    def stops(self, x: Binary) -> list[str]:
        nodes = [self.source]
        for u, v in self.graph.edges[self.route(x)].tolist():
            nodes.append(v if u == nodes[-1] else u)
        return list(map(self.graph.label, nodes))

    def trimmed(self, x: Binary) -> Binary:
        return np.bincount(self.route(x), minlength=self.size).astype(np.int8)

    def is_feasible(self, x: Binary) -> bool:
        try:
            return len(self.route(x)) == np.count_nonzero(x)
        except ValueError:
            return False

    def constraints(self) -> list[Row]:
        """A flow in an undirected graph needs more columns; `exact_lp` has that model."""
        return (flow_rows if self.directed else parity_rows)(self.graph, self.source, self.target)

    def as_directed(self) -> tuple["ShortestPath", Indices]:
        """The same problem on arcs, whose rows are much tighter, and each arc's variable."""
        if self.directed:
            return self, np.arange(self.size, dtype=np.int32)
        arcs, edges = both_ways(self.graph)
        return ShortestPath(arcs, self.source, self.target, directed=True), edges

    def degree_limits(self) -> list[Row]:
        return degree_limits(self.graph, self.source, self.target)

    def cycle_rows(self, x: Floats) -> list[Row]:
        """For an integral `x` within `degree_limits`, the list is empty only if it has no cycle."""
        return cycle_rows(self.graph, self.source, self.target, x)

    def exact_lp(self) -> tuple[list[Row], Indices]:
        """The flow model, and the edge of each of its columns."""
        on_arcs, edges = self.as_directed()
        return on_arcs.constraints(), edges
