"""A problem's rows as a MILP solver or a file gets them."""

import math
from typing import Any, NamedTuple

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.problems.base import Domain, Problem
from robustbench.problems.graph import degree_rows
from robustbench.problems.path import both_ways, flow_rows
from robustbench.problems.rows import Row
from robustbench.uncertainty.formulation import Formulation

# --------------------------------------------------------------------------------------------------
# A model as a MILP solver or a file gets it, and the forms that a problem's rows take in it.


class Program(NamedTuple):
    """Minimise `costs @ v` over the v in `domain` that satisfy all rows.

    v holds the problem's variables, then those of the set's formulation, then any flows.
    """

    costs: Floats
    domain: Domain
    problem_rows: list[Row]
    cost_rows: list[Row]
    """The rows of the set's formulation, in its order."""

    @classmethod
    def of(cls, formulation: Formulation, domain: Domain, rows: list[Row], flows: int) -> "Program":
        costs = np.append(formulation.objective, np.zeros(flows))
        columns = domain.with_continuous(np.append(formulation.lower, np.zeros(flows)))
        return cls(costs, columns, rows, formulation.rows())

    @property
    def rows(self) -> list[Row]:
        return [*self.problem_rows, *self.cost_rows]


# --------------------------------------------------------------------------------------------------
# Flows, which say with further continuous columns what would otherwise take very many rows.


def path_flows(problem: Problem, first: int) -> tuple[list[Row], int]:
    """Rows with further columns, numbered from `first`, and how many there are. Mostly none.

    An undirected path needs a column for each direction of an edge, or its LP bound is near 0.
    """
    if (lp := problem.exact_lp()) is None:
        return [], 0
    rows, owners = lp
    if len(owners) <= problem.size:
        return [], 0
    rows = [row._replace(indices=row.indices + first) for row in rows]
    ends = np.cumsum(np.bincount(owners, minlength=problem.size))
    for variable, own in enumerate(np.split(first + np.argsort(owners), ends[:-1])):
        rows.append(Row(np.append(own, variable), np.append(np.ones(len(own)), -1.0), 0.0, 0.0))
    return rows, len(owners)


def connecting_flows(problem: Any, first: int) -> tuple[list[Row], int]:
    """As `path_flows`, for rows that join all chosen edges of a graph to one node, the root.

    The root sends goods along the chosen edges. Each node of a tree or tour keeps one unit, and
    each node of a path half a unit for each of its edges.
    """
    graph, count, visits_all = problem.graph, problem.size, problem.has_lazy_rows
    root = 0 if visits_all else problem.source
    rows = [
        Row(
            np.array([first + edge, first + count + edge, edge]),
            np.array([1, 1, 1.0 - graph.nodes]),
            -math.inf,
            0.0,
        )
        for edge in range(count)
    ]
    for node, star in enumerate(degree_rows(graph, 0, 0)):
        if node == root:
            continue
        inwards = np.where(graph.edges[star.indices, 1] == node, 1.0, -1.0)
        flows, signs = first + np.r_[star.indices, count + star.indices], np.r_[inwards, -inwards]
        if visits_all:
            rows.append(Row(flows, signs, 1.0, 1.0))
        else:
            rows.append(
                Row(np.r_[flows, star.indices], np.r_[signs, -star.coefficients / 2], 0.0, 0.0)
            )
    return rows, 2 * count


def tree_lp(problem: Any) -> tuple[list[Row], Indices]:
    """As `exact_lp`, for spanning trees. A column of the variable `size` costs nothing.

    The first columns choose arcs. Node 0 then sends one unit to each other node along them.
    """
    arcs, edges = both_ways(problem.graph)
    count, nodes, own = len(edges), arcs.nodes, np.arange(len(edges), dtype=np.int32)
    rows = [Row(own, np.ones(count), nodes - 1.0, nodes - 1.0)]
    for target in range(1, nodes):
        first = target * count
        rows += [row._replace(indices=row.indices + first) for row in flow_rows(arcs, 0, target)]
        rows += [
            Row(np.array([first + arc, arc]), np.array([1.0, -1.0]), -math.inf, 0.0) for arc in own
        ]
    return rows, np.r_[edges, np.full((nodes - 1) * count, problem.size)].astype(np.int32)
