"""Budgeted, polytopal and ellipsoidal sets around a graph's nominal costs.

All three start from the same deviations. The rules of `sampling` on exact arithmetic hold here too.
"""

import math
from collections.abc import Callable

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.oracles import UncertaintySet
from robustbench.instances.glibc import GlibcRandom
from robustbench.instances.sampling import six_digits
from robustbench.problems.graph import Graph


def random_set(kind: str, graph: Graph, nominal: Floats, beta: float, seed: int) -> UncertaintySet:
    """Each edge's deviation is uniform between 0 and `beta` quarters of the costs' range."""
    largest = beta * float(np.ptp(nominal) or 1.0) / 4
    deviation = six_digits(largest * GlibcRandom(seed).uniform(1, len(nominal))[0])
    return SETS[kind](graph, nominal, deviation, largest)


def _budgeted(graph: Graph, nominal: Floats, deviation: Floats, largest: float) -> UncertaintySet:
    """A quarter of a solution's edges may deviate in full."""
    from robustbench.uncertainty.budgeted import Budgeted

    return Budgeted(nominal, deviation, graph.nodes / 4)


def _polytope(graph: Graph, nominal: Floats, deviation: Floats, largest: float) -> UncertaintySet:
    """A box, with one budget for the edges at each node and one for all edges."""
    from scipy import sparse

    from robustbench.uncertainty.polytope import Polytope

    size = len(nominal)
    ends = (graph.edges.ravel(), np.repeat(np.arange(size), 2))
    incidence = sparse.csr_array((np.ones(2 * size), ends))
    stars = np.split(incidence.indices, incidence.indptr[1:-1])
    identity = sparse.eye_array(size, format="csr")
    rows = sparse.vstack([identity, -identity, incidence, sparse.csr_array(np.ones((1, size)))])
    at_nodes = [math.fsum(nominal[star]) + largest / 2 for star in stars]
    overall = math.fsum(nominal) + largest * graph.nodes / 5
    return Polytope(rows, np.concatenate([nominal + deviation, -nominal, at_nodes, [overall]]))


def _ellipsoid(graph: Graph, nominal: Floats, deviation: Floats, largest: float) -> UncertaintySet:
    """The deviations are standard deviations; edges that share a node have correlation 1/4."""
    from robustbench.uncertainty.ellipsoid import Ellipsoid

    covariance = np.diag(deviation * deviation)
    for node in range(graph.nodes):
        star = np.flatnonzero((graph.edges == node).any(axis=1))
        block = np.outer(deviation[star], deviation[star])
        covariance[np.ix_(star, star)] = np.where(np.eye(len(star)), block, block / 4)
    return Ellipsoid(nominal, covariance, 1.0)


SETS: dict[str, Callable[[Graph, Floats, Floats, float], UncertaintySet]] = {
    "budgeted": _budgeted,
    "polytope": _polytope,
    "ellipsoid": _ellipsoid,
}
