"""Budgeted, polytopal and ellipsoidal sets around a graph's nominal costs.

The rules of `sampling` on exact arithmetic hold here too.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Floats
from robustbench.instances.glibc import GlibcRandom
from robustbench.instances.sampling import six_digits
from robustbench.problems.graph import Graph
from robustbench.uncertainty.base import Uncertainty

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
