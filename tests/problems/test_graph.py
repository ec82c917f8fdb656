import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from robustbench.problems.graph import Graph


@given(st.integers(1, 60), st.integers(1, 70), st.integers(0, 10**6))
def test_components_are_those_of_scipy(nodes, size, seed):
    random = np.random.default_rng(seed)
    graph, chosen = Graph(nodes, random.integers(nodes, size=(size, 2))), random.random(size) < 0.9
    matrix = coo_array((np.ones(chosen.sum()), graph.edges[chosen].T), shape=(nodes, nodes))
    assert graph.components(chosen).tolist() == connected_components(matrix, False)[1].tolist()
