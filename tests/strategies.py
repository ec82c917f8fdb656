"""Hypothesis strategies for small, awkward instances."""

import numpy as np
from hypothesis import strategies as st
from internals import Graph, complete_graph

from robustbench import Scenarios

COST_KINDS = {
    "real": lambda rng, shape: rng.uniform(1, 2, shape),
    "tied": lambda rng, shape: rng.integers(0, 3, shape),
    "integer": lambda rng, shape: rng.integers(1, 50, shape),
    "odd": lambda rng, shape: 2 * rng.integers(0, 9, shape) + 1,
    "negative": lambda rng, shape: rng.normal(0, 1, shape),
    "equal": lambda rng, shape: np.full(shape, rng.integers(-1, 2)),
    "prohibitive": lambda rng, shape: np.where(rng.random(shape) < 0.1, 1e9, rng.random(shape)),
}


@st.composite
def connected_graphs(draw, max_nodes=6):
    """Complete graphs, and sparse ones with parallel edges and loops."""
    nodes = draw(st.integers(2, max_nodes))
    if draw(st.booleans()):
        return complete_graph(nodes)
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    tree = [(node, rng.integers(node)) for node in range(1, nodes)]
    extra = rng.integers(nodes, size=(draw(st.integers(0, 8)), 2))
    return Graph(nodes, rng.permutation(np.vstack([tree, extra])))


@st.composite
def scenario_sets(draw, size):
    """Ties, negative costs, duplicates, one scenario, extreme scales, offsets and constants."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.sampled_from([3, 2, 1, 5, 12]))
    sample = COST_KINDS[draw(st.sampled_from(sorted(COST_KINDS)))]
    costs = sample(rng, (count, size)).astype(float)
    constants = sample(rng, count).astype(float) * draw(st.sampled_from([0, 0, 1]))
    if draw(st.booleans()):
        again = np.r_[0:count, rng.integers(count, size=2)]
        costs, constants = costs[again], constants[again]
    factor, offset = draw(st.sampled_from([(1, 0), (1, 0), (1e-9, 0), (1e9, 0), (1, 1e7)]))
    return Scenarios(costs * factor + offset, constants * factor)
