"""Random graphs and cost scenarios, as in the paper's experiments.

Checksums must agree on every platform. So nothing here calls BLAS, a transcendental function or a
sum whose order is NumPy's choice: only operations that IEEE 754 rounds in one way.
"""

from collections.abc import Iterator

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.instances.glibc import GlibcRandom
from robustbench.problems.graph import Graph, complete_graph

SQUARE_SIDE = 1000
_BLOCK = 1 << 17
"""Values made at a time: temporaries stay in the cache."""
_POWERS = np.array([float(10**exponent) for exponent in range(23)])
"""The powers of ten that a double holds exactly."""


def random_tree_costs(nodes: int, draw: int) -> tuple[Graph, Floats]:
    return drawn_tree_costs(nodes, _generator(draw))


def drawn_tree_costs(nodes: int, generator: np.random.RandomState) -> tuple[Graph, Floats]:
    """A complete graph with shuffled edges, and nominal costs between 1 and 2."""
    edges = complete_graph(nodes).edges
    nominal = np.round(1 + generator.rand(len(edges)), 5)
    return Graph(nodes, edges[generator.permutation(len(edges))]), nominal


def random_distances(nodes: int, draw: int) -> Floats:
    """Rounded distances between points in a square, in the order of `complete_graph`."""
    points = SQUARE_SIDE * _generator(draw).rand(nodes, 2)
    first, second = complete_graph(nodes).edges.T
    across, up = (points[first] - points[second]).T
    return np.floor(np.sqrt(across * across + up * up) + 0.5)


def tree_scenarios(nominal: Floats, count: int, beta: float, seed: int) -> Floats:
    """The nominal costs plus `beta` times a random unit vector, to six digits."""
    costs = np.empty((count, len(nominal)))
    for rows, uniform in _uniform_blocks(seed, *costs.shape):
        costs[rows] = six_digits(nominal + beta * _normalised(2 * uniform - 1))
    return costs


def literal_scenarios(distances: Floats, count: int, beta: float, seed: int) -> Floats:
    """The tour scenarios of the paper's text: `beta` times a non-negative unit vector is added."""
    costs = np.empty((count, len(distances)))
    for rows, uniform in _uniform_blocks(seed, *costs.shape):
        costs[rows] = distances + beta * _normalised(uniform)
    return costs


def scaled_scenarios(nodes: int, distances: Floats, count: int, beta: float, seed: int) -> Floats:
    """The tour scenarios that give Table 5: a non-negative unit vector times the distances' range.

    The vector has entries for the matrix's diagonal too, which count towards its norm.
    """
    row, column = np.tril_indices(nodes)
    off_diagonal = row != column
    length = beta * np.ptp(distances)
    costs = np.empty((count, len(distances)))
    for rows, uniform in _uniform_blocks(seed, count, len(row)):
        costs[rows] = np.floor(distances + length * _normalised(uniform)[:, off_diagonal])
    return costs


def six_digits(values: Floats) -> Floats:
    """`float(f"{value:.6g}")` of each value, as if it had been printed by C and read again."""
    # The power of ten that brings a value from 1e-16 to 1e6 into the range from 1e5 to 1e6.
    decade = np.searchsorted(_POWERS, np.abs(values) * 1e16, side="right")
    factor = _POWERS[np.clip(22 - decade, 0, 22)]
    scaled = values * factor
    digits = np.rint(scaled)
    rounded = digits / factor
    # The product's own rounding may decide a near tie wrongly, or the factor be out of range.
    size = np.abs(digits)
    doubtful = (np.abs(scaled - digits) > 0.499999) | (size <= 1e5) | (size >= 1e6)
    rounded[doubtful] = [float(f"{value:.6g}") for value in values[doubtful]]
    return rounded


def _generator(draw: int) -> np.random.RandomState:
    """NumPy promises never to change this generator's stream."""
    return np.random.RandomState(draw if draw < 2**32 else divmod(draw, 2**32))


def _uniform_blocks(seed: int, count: int, width: int) -> Iterator[tuple[slice, Floats]]:
    stream = GlibcRandom(seed)
    step = max(1, _BLOCK // width)
    for start in range(0, count, step):
        stop = min(start + step, count)
        yield slice(start, stop), stream.uniform(stop - start, width)


def _normalised(rows: Floats) -> Floats:
    return rows / np.sqrt(np.cumsum(rows * rows, axis=1)[:, -1:])
