"""The travelling salesman problem, on edges or on arcs."""

import math
import time
from functools import cache
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle, Query
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.problems.graph import (
    Graph,
    GraphProblem,
    complete_graph,
    degree_rows,
    describe_repeat,
    graph_of,
    no_loops,
    repeated_edges,
)
from robustbench.problems.rows import Row

_FIRST_TOUR_SECONDS = 1.0
"""In a sparse graph, even a first tour can be hard to find."""


class Tour(GraphProblem):
    kind = "tsp"
    has_lazy_rows = has_route = True

    def __init__(self, graph: Graph) -> None:
        if graph.nodes < 3:
            raise InputError(f"a tour needs at least 3 nodes, not {graph.nodes}")
        graph.require_connected()
        super().__init__(graph)
        self.cardinality = graph.nodes

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> Self:
        for first, second in repeated_edges(table):
            backwards = table.labels[first] != table.labels[second]
            if backwards and np.any(table.values[first] != table.values[second]):
                raise InputError(
                    f"{describe_repeat(table, first, second)} with a different cost each way, but "
                    "tsp is symmetric; give --directed (directed=True in Python) if each leads one "
                    "way, or write both in the same direction if they are two roads"
                )
        return super().from_table(table, note)

    def oracle(self) -> LinearOracle:
        from robustbench.problems.tsp.oracle import TourOracle

        return TourOracle(self.graph)

    def concorde_oracle(self) -> LinearOracle:
        from robustbench.problems.tsp.concorde import ConcordeOracle

        return ConcordeOracle(self.graph)

    def is_feasible(self, x: Binary) -> bool:
        ends = self.graph.edges[np.asarray(x, dtype=bool)].ravel()
        degrees = np.bincount(ends, minlength=self.graph.nodes)
        return bool(np.all(degrees == 2) and not self.graph.components(x).any())

    def stops(self, x: Binary) -> list[str]:
        edges = self.graph.edges[np.asarray(x, dtype=bool)].tolist()
        neighbours: dict[int, list[int]] = {}
        for u, v in edges:
            neighbours.setdefault(u, []).append(v)
            neighbours.setdefault(v, []).append(u)
        order = list(edges[0])
        while len(order) <= len(edges):
            order.append(next(node for node in neighbours[order[-1]] if node != order[-2]))
        return list(map(self.graph.label, order))

    def constraints(self) -> list[Row]:
        """Two edges at every node."""
        return [*no_loops(self.graph), *degree_rows(self.graph, 2, 2)]

    def separate(self, x: Floats) -> list[Row]:
        """Violated cut constraints, x(delta(S)) >= 2, each in its sparsest form."""
        from robustbench.problems.tsp.min_cut import violated_cuts

        return violated_cuts(self.graph, x)

    def first_solution(self, cost: Floats, deadline: float) -> Binary | None:
        free = np.full(self.size, FREE, dtype=np.int8)
        deadline = min(deadline, time.monotonic() + _FIRST_TOUR_SECONDS)
        return self.oracle().minimize(Query(cost, free, math.inf, deadline)).x

    def compile_for_milp(self, with_first_solution: bool) -> None:
        Tour(complete_graph(3)).separate(np.ones(3))
        if with_first_solution:
            _compile_oracle()


class DirectedTour(Tour):
    """A tour that takes each edge from its first node to its second."""

    kind = "atsp"
    directed = True

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> Self:
        return cls(graph_of(table, note, directed=True)[0])

    @classmethod
    def generated_variables(cls, size: int) -> int:
        return size * (size - 1)

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> Self:
        """With an arc from each of `size` nodes to each other one."""
        return cls(Graph(size, np.argwhere(~np.eye(size, dtype=bool)).astype(np.int32)))

    def oracle(self) -> LinearOracle:
        from robustbench.problems.tsp.oracle import DirectedTourOracle

        return DirectedTourOracle(self.graph)

    def concorde_oracle(self) -> LinearOracle:
        raise InputError("Concorde is not used for directed tours; take the built-in oracle")

    def is_feasible(self, x: Binary) -> bool:
        tails = self.graph.edges[np.asarray(x, dtype=bool), 0]
        return super().is_feasible(x) and len(np.unique(tails)) == self.graph.nodes

    def route(self, x: Binary) -> list[int]:
        """From the first node."""
        ends, chosen = self.graph.edges, np.flatnonzero(x)
        leaving = dict(zip(ends[chosen, 0].tolist(), chosen.tolist(), strict=True))
        arcs = [leaving[0]]
        while len(arcs) < len(chosen):
            arcs.append(leaving[ends[arcs[-1], 1]])
        return arcs

    def stops(self, x: Binary) -> list[str]:
        return list(map(self.graph.label, [0, *self.graph.edges[self.route(x), 1].tolist()]))

    def constraints(self) -> list[Row]:
        """One arc out of every node, and one into it. The cuts of `separate` serve as they are."""
        rows = no_loops(self.graph)
        for node, star in enumerate(degree_rows(self.graph, 1, 1)):
            leaves = self.graph.edges[star.indices, 0] == node
            for arcs in (star.indices[leaves], star.indices[~leaves]):
                rows.append(Row(arcs, np.ones(len(arcs)), 1, 1))
        return rows


@cache
def _compile_oracle() -> None:
    from robustbench.problems.tsp.oracle import TourOracle

    TourOracle(complete_graph(4)).warm_up()
