"""Small graphs with all their tours, and awkward queries on them."""

from functools import cache
from itertools import permutations, product

import numpy as np
from hypothesis import strategies as st
from internals import Graph, complete_graph
from strategies import COST_KINDS

FREE = -1


def all_tours(graph):
    """One 0/1 row for each tour."""
    between = {}
    for edge, (u, v) in enumerate(graph.edges.tolist()):
        between.setdefault(frozenset((u, v)), []).append(edge)
    tours = [
        tour
        for inner in permutations(range(1, graph.nodes))
        if inner[0] < inner[-1]
        for legs in [zip((0, *inner), (*inner, 0), strict=True)]
        for tour in product(*(between.get(frozenset(leg), ()) for leg in legs))
    ]
    rows = np.zeros((len(tours), len(graph.edges)), np.int8)
    np.put_along_axis(rows, np.array(tours, int).reshape(-1, graph.nodes), 1, axis=1)
    return rows


@cache
def complete_with_tours(nodes):
    graph = complete_graph(nodes)
    return graph, all_tours(graph)


@st.composite
def graphs_with_tours(draw, max_nodes=9):
    """Complete graphs, and sparse ones with parallel edges and loops, which may have no tour."""
    nodes = draw(st.sampled_from(range(max_nodes, 2, -1)))
    if draw(st.booleans()):
        return complete_with_tours(nodes)
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    path = rng.permutation(nodes)
    extra = rng.integers(nodes, size=(draw(st.sampled_from([3, 2, 1])) * nodes, 2))
    graph = Graph(nodes, rng.permutation(np.vstack([np.c_[path[1:], path[:-1]], extra])))
    return graph, all_tours(graph)


def awkward_costs(rng, size):
    cost = COST_KINDS[rng.choice(sorted(COST_KINDS))](rng, size).astype(float)
    factor, offset = [(1, 0), (0.1, 0), (1e-9, 0), (1e9, 0), (1, 1e7), (-1, 0)][rng.integers(6)]
    return cost * factor + offset


def some_fixings(rng, size):
    fixed = np.full(size, FREE, np.int8)
    fixed[rng.random(size) < rng.choice([0, 0.1, 0.4])] = 0
    fixed[rng.integers(size, size=rng.choice([0, 0, 1, 2, 4]))] = 1
    return fixed


def obeying(tours, fixed):
    return tours[(tours[:, fixed != FREE] == fixed[fixed != FREE]).all(axis=1)]
