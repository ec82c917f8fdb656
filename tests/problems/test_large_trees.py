"""Kruskal's oracle on graphs beyond the size at which it changes to a union-find."""

import numpy as np
import pytest
from internals import Graph, SpanningTree
from strategies import COST_KINDS

from robustbench import Query
from robustbench.core.arrays import FREE


def least_cost(graph, cost, fixed):
    """Kruskal in plain Python, with the edges fixed to one first."""
    component, total = np.arange(graph.nodes), 0.0
    for edge in np.lexsort((cost, fixed != 1)):
        a, b = component[graph.edges[edge]]
        if a != b and fixed[edge] != 0:
            component[component == a] = b
            total += cost[edge]
    return total if len(set(component)) == 1 else np.inf


@pytest.mark.parametrize("kind", sorted(COST_KINDS))
@pytest.mark.parametrize("nodes", [256, 257, 700])
def test_successive_trees_are_minimal(nodes, kind):
    rng = np.random.default_rng(nodes)
    backbone = [(node, rng.integers(node)) for node in range(1, nodes)]
    graph = Graph(nodes, np.vstack([backbone, rng.integers(nodes, size=(3 * nodes, 2))]))
    problem = SpanningTree(graph)
    oracle, fixed = problem.oracle(), np.full(problem.size, FREE, np.int8)
    for step in range(4):
        cost = COST_KINDS[kind](rng, problem.size) * (1.0 + step % 2)
        x, bound = oracle.minimize(Query(cost, fixed))
        expected = least_cost(graph, cost, fixed)
        assert bound == pytest.approx(expected, rel=1e-12)
        assert problem.is_feasible(x) and cost @ x == pytest.approx(expected, rel=1e-12)
        chosen = rng.integers(problem.size, size=nodes // 4)
        fixed[chosen] = x[chosen]
