"""Small path problems with all their simple paths, and sets without negative costs."""

import numpy as np
from internals import Graph, ShortestPath

import robustbench as rb


def grid(side, directed):
    number = np.arange(side * side).reshape(side, side)
    edges = np.vstack([np.c_[n[:-1].ravel(), n[1:].ravel()] for n in (number, number.T)])
    return Graph(side * side, np.vstack([edges, edges[:, ::-1]]) if directed else edges)


def random_path(rng, directed):
    """Small grids, and graphs with loops, parallel edges and unreachable nodes."""
    if rng.random() < 0.3:
        graph = grid(int(rng.integers(2, 5)), directed)
    else:
        nodes = int(rng.integers(1, 8))
        graph = Graph(nodes, rng.integers(nodes, size=(rng.integers(1, 3 * nodes + 2), 2)))
    source, target = rng.integers(graph.nodes, size=2).tolist()
    return ShortestPath(graph, source, target, directed)


def all_paths(problem):
    arcs = [(k, *ends) for k, ends in enumerate(problem.graph.edges.tolist())]
    arcs += [] if problem.directed else [(k, head, tail) for k, tail, head in arcs]

    def extend(nodes, edges):
        if nodes[-1] == problem.target:
            yield np.isin(np.arange(problem.size), edges)
            return
        for k, tail, head in arcs:
            if tail == nodes[-1] and head not in nodes:
                yield from extend([*nodes, head], [*edges, k])

    return np.array(list(extend([problem.source], [])), np.int8).reshape(-1, problem.size)


def nonnegative_set(kind, rng, size):
    """Many costs can fall to exactly 0."""
    least, rise = rng.integers(0, 3, size), rng.integers(0, 9, size)
    if kind == "scenarios":
        return rb.Scenarios(least + rng.integers(0, 1 + rise, (5, size)))
    if kind == "budgeted":
        return rb.Budgeted(least, rise, rng.choice([1, 2.5]))
    if kind == "ellipsoid":
        loadings = rng.normal(size=(3, size)) * rise
        return rb.Ellipsoid(least + np.linalg.norm(loadings, axis=0), loadings.T @ loadings, 1)
    shared = rng.random((3, size))
    A = np.vstack([np.eye(size), -np.eye(size), shared])
    return rb.Polytope(A, np.r_[least + rise, -least, shared @ least + 4])
