"""What the problems on graphs share: the graph, its rows, and their base class."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Indices
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, texts
from robustbench.core.table import Table, Variables, labelled_pairs, numbered, shown
from robustbench.core.text import Note
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row

# --------------------------------------------------------------------------------------------------
# The undirected graph beneath the graph problems.


@dataclass(frozen=True, eq=False)
class Graph:
    """Variable k is edge k. Parallel edges and loops are allowed."""

    nodes: int
    edges: Indices
    """One row of two node numbers, from 0, for each edge."""
    labels: tuple[str, ...] | None = None
    """The user's names for the nodes."""

    def __post_init__(self) -> None:
        edges = np.asarray(self.edges)
        if edges.ndim != 2 or edges.shape[1] != 2 or edges.dtype.kind not in "iu":
            raise InputError("edges must be pairs of node numbers")
        if len(edges) == 0:
            raise InputError("the graph has no edges")
        if edges.min() < 0 or edges.max() >= self.nodes:
            raise InputError(f"an edge names a node outside 0 to {self.nodes - 1}")
        if self.labels is not None and len(self.labels) != self.nodes:
            raise InputError(f"there are {len(self.labels)} labels for {self.nodes} nodes")
        object.__setattr__(self, "edges", np.array(edges, dtype=np.int32, order="C"))

    def label(self, node: int) -> str:
        return self.labels[node] if self.labels else str(node)

    def components(self, chosen: np.ndarray | None = None) -> Indices:
        """Each node's component number, over all edges or those that the mask `chosen` marks.

        Importing SciPy for this would take a quarter of a small solve's whole run.
        """
        ends = (self.edges if chosen is None else self.edges[np.asarray(chosen, dtype=bool)]).T
        least = np.arange(self.nodes, dtype=np.int32)
        while ends.size:
            np.minimum.at(least, ends.max(axis=0), ends.min(axis=0))
            while (least != least[least]).any():
                least = least[least]
            ends = least[ends]
            ends = ends[:, ends[0] != ends[1]]
        is_first = least == np.arange(self.nodes)
        return is_first.cumsum(dtype=np.int32)[least] - 1

    def require_connected(self) -> None:
        component = self.components()
        if component.any():
            cut_off = self.label(int(np.argmax(component != component[0])))
            raise InputError(
                f"the graph is disconnected: no path joins nodes {self.label(0)!r} and {cut_off!r}"
            )


def complete_graph(nodes: int) -> Graph:
    """Edges in the order (1,0), (2,0), (2,1), (3,0), ..."""
    return Graph(nodes, np.column_stack(np.tril_indices(nodes, -1)).astype(np.int32))


# --------------------------------------------------------------------------------------------------
# The rows that the tree and tour formulations are made of.


VIOLATION = 1e-6
"""A row is violated if a point misses it by more than this."""
ZERO = 1e-10
"""An edge with a value up to this is not in a point's support."""


def edge_sum(chosen: NDArray[np.bool_], lower: float, upper: float) -> Row:
    indices = np.flatnonzero(chosen).astype(np.int32)
    return Row(indices, np.ones(len(indices)), lower, upper)


def no_loops(graph: Graph) -> list[Row]:
    loops = graph.edges[:, 0] == graph.edges[:, 1]
    return [edge_sum(loops, 0, 0)] if loops.any() else []


def degree_rows(graph: Graph, lower: float, upper: float) -> list[Row]:
    proper = np.flatnonzero(graph.edges[:, 0] != graph.edges[:, 1]).astype(np.int32)
    ends = graph.edges[proper].ravel()
    by_node = proper[np.argsort(ends, kind="stable") // 2]
    stars = np.split(by_node, np.cumsum(np.bincount(ends, minlength=graph.nodes))[:-1])
    return [Row(star, np.ones(len(star)), lower, upper) for star in stars]


def subtour_row(graph: Graph, inside: NDArray[np.bool_]) -> Row:
    """x(E(S)) <= |S| - 1"""
    within = inside[graph.edges[:, 0]] & inside[graph.edges[:, 1]]
    return edge_sum(within, -math.inf, np.count_nonzero(inside) - 1.0)


def cut_row(graph: Graph, inside: NDArray[np.bool_]) -> Row:
    """x(delta(S)) >= 2"""
    return edge_sum(inside[graph.edges[:, 0]] != inside[graph.edges[:, 1]], 2, math.inf)


def distinct(sets: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
    return list({inside.tobytes(): inside for inside in sets}.values())


# --------------------------------------------------------------------------------------------------
# The base of the problems whose variables are a graph's edges.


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
