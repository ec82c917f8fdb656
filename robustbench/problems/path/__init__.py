"""The shortest path problem, with its check and its linear models."""

import math
from collections import Counter, defaultdict, deque
from numbers import Integral
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.errors import InputError
from robustbench.core.kinds import Parameter
from robustbench.core.oracles import LinearOracle
from robustbench.core.table import Table, shown
from robustbench.core.text import Note
from robustbench.problems.graph import (
    VIOLATION,
    ZERO,
    Graph,
    GraphProblem,
    degree_rows,
    graph_of,
    no_loops,
)
from robustbench.problems.rows import Row

# --------------------------------------------------------------------------------------------------
# The simple path among a set of edges.


def simple_path(graph: Graph, source: int, target: int, directed: bool, x: Binary) -> list[int]:
    """The edges of a path among the ones of `x`, in order of travel.

    It has the fewest edges of all such paths. A ValueError says that there is none.
    """
    leaving = defaultdict(list)
    chosen = np.flatnonzero(x)
    for edge, (tail, head) in zip(chosen.tolist(), graph.edges[chosen].tolist(), strict=True):
        leaving[tail].append((edge, head))
        if not directed:
            leaving[head].append((edge, tail))
    came_by = {source: (-1, source)}
    waiting = deque([source])
    while waiting:
        tail = waiting.popleft()
        for edge, head in leaving[tail]:
            if head not in came_by:
                came_by[head] = (edge, tail)
                waiting.append(head)
    if target not in came_by:
        raise ValueError("the chosen edges hold no path from the source to the target")
    path, here = [], target
    while here != source:
        edge, here = came_by[here]
        path.append(edge)
    return path[::-1]


# --------------------------------------------------------------------------------------------------
# Linear models of a path. Each also admits cycles beside it, which cost at least 0.
#
# Only a side rule can make such a cycle useful. `degree_limits` and `cycle_rows` then forbid it.


def flow_rows(graph: Graph, source: int, target: int) -> list[Row]:
    """One unit flows from the source to the target, along each edge from its first node."""
    rows = []
    for node, star in enumerate(degree_rows(graph, 0, 0)):
        signs = np.where(graph.edges[star.indices, 0] == node, 1.0, -1.0)
        supply = float(node == source) - float(node == target)
        rows.append(Row(star.indices, signs, supply, supply))
    return rows + no_loops(graph)


def both_ways(graph: Graph) -> tuple[Graph, Indices]:
    """The graph with two opposite arcs for each edge, and each arc's edge."""
    edges = np.arange(len(graph.edges), dtype=np.int32)
    return Graph(graph.nodes, np.vstack([graph.edges, graph.edges[:, ::-1]])), np.tile(edges, 2)


def parity_rows(graph: Graph, source: int, target: int) -> list[Row]:
    """Each end of the path has one edge, and any other node two or none."""
    rows = []
    for node, star in enumerate(degree_rows(graph, 0, 2)):
        if (node == source) != (node == target):
            rows.append(star._replace(lower=1.0, upper=1.0))
            continue
        rows.append(star)
        for edge in star.indices:  # It is not the node's only one.
            rows.append(Row(star.indices, np.where(star.indices == edge, -1.0, 1.0), 0, math.inf))
    return rows + no_loops(graph)


def degree_limits(graph: Graph, source: int, target: int) -> list[Row]:
    """With these, no cycle touches the path or another cycle, and none has only two edges."""
    rows = []
    for node, star in enumerate(degree_rows(graph, -math.inf, 2)):
        rows.append(star._replace(upper=2.0 - (node == source) - (node == target)))
        if node in (source, target):
            continue
        # A path that meets this node by one neighbour must also meet it by another.
        neighbours = graph.edges[star.indices].sum(axis=1) - node
        for neighbour in [v for v, count in Counter(neighbours.tolist()).items() if count > 1]:
            rows.append(
                Row(star.indices, np.where(neighbours == neighbour, -1.0, 1.0), 0, math.inf)
            )
    return rows


def cycle_rows(graph: Graph, source: int, target: int, x: Floats) -> list[Row]:
    """For each set S of nodes that `x` joins to neither end, and its busiest node v, the row
    x(delta(S)) >= x(delta(v)): a path that visits v must enter S and leave it again.
    """
    component, (tails, heads) = graph.components(x > ZERO), graph.edges.T
    degrees = np.bincount(graph.edges.ravel(), np.repeat(x, 2), graph.nodes)
    rows = []
    for number in set(component[degrees > VIOLATION]) - {component[source], component[target]}:
        inside = component == number
        busiest = np.argmax(degrees * inside)
        signs = 1.0 * (inside[tails] != inside[heads]) - ((tails == busiest) != (heads == busiest))
        used = np.flatnonzero(signs).astype(np.int32)
        rows.append(Row(used, signs[used], 0.0, math.inf))
    return rows


# --------------------------------------------------------------------------------------------------
# The shortest path problem.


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
