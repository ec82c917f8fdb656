"""Drawing random graphs, scenarios and sets, the same on every platform."""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustbench.core.arrays import Floats
from robustbench.problems.graph import Graph, complete_graph
from robustbench.uncertainty.base import Uncertainty

# --------------------------------------------------------------------------------------------------
# The numbers of glibc's `rand()`, the same on every platform.


RAND_MAX = 2**31 - 1
_LONG_LAG, _SHORT_LAG = 31, 3
_DISCARDED = 310
_LANE = 240
"""Values to a lane: a multiple of the short lag."""

Words = NDArray[np.uint32]


class GlibcRandom:
    """r[i] = r[i-31] + r[i-3] mod 2^32, after `srand(seed)`.

    Only three values at a time are independent of each other. But the recurrence is linear, so a
    matrix power jumps ahead, and many lanes of the stream then advance side by side.
    """

    def __init__(self, seed: int) -> None:
        start = [seed * pow(16807, i, RAND_MAX) % RAND_MAX for i in range(_LONG_LAG)]
        self._state = np.array(start[_SHORT_LAG:] + start[:_SHORT_LAG], dtype=np.uint32)
        self.integers(_DISCARDED)

    def integers(self, count: int) -> Words:
        """The next `count` results of `rand()`."""
        lanes = -(-count // _LANE)
        starts = self._state[:, None]
        while (known := starts.shape[1]) < lanes:
            starts = np.hstack([starts, _jump(known) @ starts[:, : lanes - known]])
        words = _advance(starts).T.ravel()[:count]
        self._state = np.concatenate([self._state, words[-_LONG_LAG:]])[-_LONG_LAG:]
        return words >> np.uint32(1)

    def uniform(self, rows: int, columns: int) -> Floats:
        """`rand() / RAND_MAX`, row by row."""
        return self.integers(rows * columns).reshape(rows, columns) / RAND_MAX


def _advance(states: Words) -> Words:
    """One lane of new values below each column of 31 earlier ones."""
    words = np.empty((_LONG_LAG + _LANE, states.shape[1]), dtype=np.uint32)
    words[:_LONG_LAG] = states
    for row in range(_LONG_LAG, len(words), _SHORT_LAG):
        far = row - _LONG_LAG
        words[row : row + _SHORT_LAG] = (
            words[far : far + _SHORT_LAG] + words[row - _SHORT_LAG : row]
        )
    return words[_LONG_LAG:]


@cache
def _jump(lanes: int) -> Words:
    """The matrix that moves a state on by `lanes` lanes, a power of two. Products wrap around."""
    if lanes == 1:
        return _advance(np.eye(_LONG_LAG, dtype=np.uint32))[-_LONG_LAG:]
    return _jump(lanes // 2) @ _jump(lanes // 2)


# --------------------------------------------------------------------------------------------------
# Random graphs and cost scenarios, as in the paper's experiments.
#
# Checksums must agree on every platform. So nothing here calls BLAS, a transcendental function or a
# sum whose order is NumPy's choice: only operations that IEEE 754 rounds in one way.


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


# --------------------------------------------------------------------------------------------------
# Budgeted, polytopal and ellipsoidal sets around a graph's nominal costs.
#
# The rules of `sampling` on exact arithmetic hold here too.


SHARES = {"mst": 1 / 8, "tsp": 1 / 3}
"""An edge's reach at beta 1, as a share of its cost. Distances differ far more than the trees'
costs do, so it takes more to change the best tour."""
FACTORS = 5


def random_set(
    kind: str, problem: str, graph: Graph, nominal: Floats, beta: float, seed: int
) -> Uncertainty:
    reach = beta * SHARES[problem] * np.abs(nominal)
    return SETS[kind](graph, nominal, reach, GlibcRandom(seed))


def _deviations(reach: Floats, stream: GlibcRandom) -> Floats:
    return six_digits(reach * stream.uniform(1, len(reach))[0])


def _budgeted(graph: Graph, nominal: Floats, reach: Floats, stream: GlibcRandom) -> Uncertainty:
    """A quarter of a solution's edges may deviate in full."""
    from robustbench.uncertainty.budgeted import Budgeted

    return Budgeted(nominal, _deviations(reach, stream), graph.nodes / 4)


def _polytope(graph: Graph, nominal: Floats, reach: Floats, stream: GlibcRandom) -> Uncertainty:
    """A box, with one budget for the edges at each node and one for all edges."""
    from scipy import sparse

    from robustbench.uncertainty.polytope import Polytope

    size = len(nominal)
    ends = (graph.edges.ravel(), np.repeat(np.arange(size), 2))
    incidence = sparse.csr_array((np.ones(2 * size), ends))
    identity = sparse.eye_array(size, format="csr")
    rows = sparse.vstack([identity, -identity, incidence, sparse.csr_array(np.ones((1, size)))])
    stars = np.split(incidence.indices, incidence.indptr[1:-1])
    # Good solutions use cheap edges, so only budgets on their scale bind.
    budgets = [reach[star].min() for star in stars]
    limits: list[ArrayLike] = [
        nominal + _deviations(reach, stream),
        -nominal,
        [math.fsum([*nominal[star], budget]) for star, budget in zip(stars, budgets, strict=True)],
        [math.fsum(nominal) + math.fsum(budgets) / 3],
    ]
    return Polytope(rows, np.concatenate(limits))


def _ellipsoid(graph: Graph, nominal: Floats, reach: Floats, stream: GlibcRandom) -> Uncertainty:
    """A factor model: the first factor raises every cost, the others raise some and lower some."""
    from robustbench.uncertainty.ellipsoid import Ellipsoid

    loadings = stream.uniform(FACTORS, len(nominal))
    loadings[0] /= 4
    loadings[1:] = 2 * loadings[1:] - 1
    covariance = np.zeros((len(nominal), len(nominal)))
    for factor in reach * loadings:
        covariance += np.outer(factor, factor)
    return Ellipsoid(nominal, covariance, 1.0)


SETS: dict[str, Callable[[Graph, Floats, Floats, GlibcRandom], Uncertainty]] = {
    "budgeted": _budgeted,
    "polytope": _polytope,
    "ellipsoid": _ellipsoid,
}
