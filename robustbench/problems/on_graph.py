"""The base of the problems whose variables are a graph's edges."""

from typing import Any, Self

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, texts
from robustbench.core.table import Table, numbered
from robustbench.core.text import Note
from robustbench.core.variables import Variables, labelled_pairs, shown
from robustbench.problems.base import Problem
from robustbench.problems.graph import Graph, complete_graph


class GraphProblem(Problem):
    """Unless a subclass says otherwise, edges have no direction and the graph is all there is."""

    noun = "edges"
    directed = False

    def __init__(self, graph: Graph) -> None:
        self.graph, self.size = graph, len(graph.edges)

    def variables(self) -> Variables:
        edges = labelled_pairs(self.graph.edges, self.graph.labels, self.graph.labels)
        return Variables(edges, "edge", are_edges=True, undirected=not self.directed)

    def summary(self) -> str:
        return f"{self.kind} on {self.graph.nodes} nodes and {self.size} edges"

    def stored(self) -> Fields:
        graph = self.graph
        own = {"nodes": graph.nodes, "edges": graph.edges, "labels": texts(graph.labels)}
        return own | super().stored()

    @classmethod
    def restore(cls, nodes: int, edges: Any, labels: Any, **others: Any) -> Self:  # type: ignore[override]
        # Nothing else in a file bounds the number of nodes.
        if labels is None and nodes > 2 * len(edges) + 2:
            raise InputError(f"the graph is disconnected: {nodes} nodes have {len(edges)} edges")
        return cls(Graph(nodes, edges, labels), **others)

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> Self:
        return cls(graph_of(table, note)[0])

    @classmethod
    def generated_variables(cls, size: int) -> int:
        return size * (size - 1) // 2

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> Self:
        """On the complete graph with `size` nodes."""
        return cls(complete_graph(size))


def graph_of(table: Table, note: Note, directed: bool = False) -> tuple[Graph, dict[Any, int]]:
    """The graph that has the table's rows as its edges, and each node's number."""
    if not directed and (repeats := repeated_edges(table)):
        note(
            f"{describe_repeat(table, *repeats[0])}; edges have no direction, "
            f"so {len(repeats)} such repeat(s) are read as parallel edges"
        )
    numbers, ends = numbered((end for label in table.labels for end in label[:2]), *table.members)
    return Graph(len(numbers), ends.reshape(-1, 2), texts(numbers)), numbers


def repeated_edges(table: Table) -> list[tuple[int, int]]:
    """Each row that joins the same two nodes as an earlier one, after that earlier one."""
    seen: dict[tuple[Any, ...], int] = {}
    firsts = (
        seen.setdefault((frozenset(label[:2]), label[2:]), index)
        for index, label in enumerate(table.labels)
    )
    return [(first, index) for index, first in enumerate(firsts) if first != index]


def describe_repeat(table: Table, first: int, second: int) -> str:
    return f"{table.where(first)} and {table.where(second)} both join {shown(table.labels[first])}"
