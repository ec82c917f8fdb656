"""The separation routines against every node set, and the rows against every solution."""

from itertools import product

import numpy as np
import pytest
from enumeration import all_trees
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import connected_graphs

from robustbench.problems.graph import complete_graph
from robustbench.problems.mst import SpanningTree
from robustbench.problems.tsp import Tour


def node_sets(graph):
    return np.array(list(product([False, True], repeat=graph.nodes)))[1:]


def holds(row, x):
    return row.lower - 1e-7 <= row.coefficients @ x[row.indices] <= row.upper + 1e-7


def random_point(seed, size, total):
    rng = np.random.default_rng(seed)
    x = rng.random(size) ** rng.choice([1, 3]) * (rng.random(size) < 0.8)
    x = np.minimum(1, x * total * rng.uniform(0.7, 1.6) / (x.sum() or 1))
    return [x, np.rint(x), np.rint(2 * x) / 2, np.rint(3 * x) / 3][rng.integers(4)]


@settings(max_examples=300)
@given(connected_graphs(max_nodes=9), st.integers(0, 2**32))
def test_a_subtour_is_found_exactly_if_there_is_one(graph, seed):
    x = random_point(seed, len(graph.edges), 0.7 * graph.nodes)
    sets = node_sets(graph)
    excess = sets[:, graph.edges].all(axis=2) @ x - sets.sum(axis=1) + 1
    assume(not 1e-9 < excess.max() < 1e-5)
    rows = SpanningTree(graph).separate(x)
    assert bool(rows) == (excess.max() > 1e-9)
    assert not any(holds(row, x) for row in rows)


@settings(max_examples=300)
@given(connected_graphs(max_nodes=9), st.integers(0, 2**32))
def test_a_light_cut_is_found_exactly_if_there_is_one(graph, seed):
    assume(graph.nodes > 2)
    ends = node_sets(graph)[:-1][:, graph.edges]
    crossing = ends[:, :, 0] != ends[:, :, 1]
    x = random_point(seed, len(graph.edges), 1.5 * graph.nodes)
    lightest = (crossing @ x).min()
    for point in (x, *(x * side / (lightest or 1) for side in (1.99, 2))):
        rows = Tour(graph).separate(point)
        assert bool(rows) == ((crossing @ point).min() < 2 - 1e-6)
        assert not any(holds(row, point) for row in rows)


def test_a_light_cut_is_found_where_every_degree_is_ample():
    rng, graph = np.random.default_rng(0), complete_graph(14)
    for _ in range(20):
        side = rng.permutation(14) < 7
        crossing = side[graph.edges[:, 0]] != side[graph.edges[:, 1]]
        x = rng.uniform(0.4, 0.6, len(crossing))
        x[crossing] *= 1.9 / x[crossing].sum()
        assert [len(row.indices) for row in Tour(graph).separate(x)] == [21]


@given(connected_graphs(max_nodes=5), st.integers(0, 2**32), st.sampled_from([SpanningTree, Tour]))
def test_the_rows_admit_the_solutions_and_nothing_else(graph, seed, kind):
    assume(graph.nodes > 2)
    problem, size = kind(graph), len(graph.edges)
    points = np.array(list(product([0, 1], repeat=size)), dtype=np.int8)
    listed = problem.constraints()
    cuts = problem.separate(random_point(seed, size, graph.nodes))
    for x in points[points.sum(axis=1) == problem.cardinality]:
        admitted = all(holds(row, x) for row in listed) and not problem.separate(x)
        assert admitted == problem.is_feasible(x)
        assert not admitted or all(holds(row, x) for row in cuts)


@pytest.mark.parametrize("seed", range(5))
def test_a_mixture_of_trees_violates_nothing(seed):
    rng, graph = np.random.default_rng(seed), complete_graph(5)
    x = rng.dirichlet(np.ones(4)) @ rng.choice(all_trees(graph), 4)
    assert SpanningTree(graph).separate(x) == []
