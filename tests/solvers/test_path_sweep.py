"""The sweep for the regret of a path, against enumeration and SCIP."""

import os
import signal

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import Graph, ShortestPath, generated_instance

import robustbench as rb
from robustbench.solvers import path_sweep

seeds = st.integers(0, 2**32).map(np.random.default_rng)


def layered(nodes, width):
    instance = generated_instance(class_name="layered", size=nodes, shape=width)
    return instance.problem, instance.uncertainty


def without_cycles(rng):
    """It may have parallel arcs, dead ends, nodes before the source, and no path at all."""
    arcs = np.sort([rng.choice(8, 2, replace=False) for _ in range(rng.integers(6, 22))])
    names = rng.permutation(8)
    source, target = names[rng.integers(2)], names[-1 - rng.integers(2)]
    return ShortestPath(Graph(8, names[arcs]), source, target, directed=True)


def all_paths(path):
    graph = nx.MultiDiGraph([(u, v, k, {}) for k, (u, v) in enumerate(path.graph.edges.tolist())])
    graph.add_nodes_from(range(path.graph.nodes))
    routes = nx.all_simple_edge_paths(graph, path.source, path.target)
    return np.array([np.isin(range(path.size), [k for *_, k in route]) for route in routes])


def all_regrets(path, lower, upper):
    """In whole numbers of any size."""
    paths = all_paths(path).astype(object)
    costs = [np.where(x, upper, lower).astype(np.int64).astype(object) for x in paths]
    return sorted(c @ x - min(paths @ c) for c, x in zip(costs, paths, strict=True))


@settings(max_examples=150)
@given(rng=seeds, most=st.sampled_from([2, 100]), large=st.sampled_from([0, 10**6, 10**14]))
def test_optima_agree_with_enumeration(rng, most, large):
    path = without_cycles(rng)
    lower = rng.integers(most, size=path.size) + large * (rng.random(path.size) < 0.3)
    upper = lower + rng.integers(most, size=path.size) + large * (rng.random(path.size) < 0.1)
    result = rb.solve(path, rb.Intervals(lower, upper), criterion="regret", solver="path-sweep")
    if regrets := all_regrets(path, lower, upper):
        assert (result.status, result.objective, result.bound) == ("optimal", *regrets[:1] * 2)
        assert path.is_feasible(result.x)
    else:
        assert result.status == "infeasible"


@pytest.mark.parametrize(("nodes", "width"), [(60, 2), (60, 5)])
def test_layers_agree_with_scip(nodes, width):
    ours, theirs = (rb.solve(*layered(nodes, width), solver=name) for name in ("auto", "scip"))
    assert (ours.method, ours.status) == ("path-sweep", "optimal")
    assert ours.objective == pytest.approx(theirs.objective, abs=1e-6)


def test_a_path_from_a_node_to_itself_has_no_regret():
    path = ShortestPath(Graph(3, np.array([(0, 1), (1, 2)])), 1, 1, directed=True)
    result = rb.solve(path, rb.Intervals([1, 1], [2, 2]), criterion="regret", solver="path-sweep")
    assert (result.status, result.objective, result.chosen) == ("optimal", 0, [])


def test_a_stopped_sweep_has_a_solution_and_a_true_bound():
    def interrupt(point):
        if point.bound > 0 and not pressed:
            pressed.append(True)
            os.kill(os.getpid(), signal.SIGINT)

    pressed = []
    problem, regret = layered(3000, 2)
    optimum = rb.solve(problem, regret).objective
    stopped = rb.solve(problem, regret, progress=interrupt)
    assert stopped.status == "interrupted" and problem.is_feasible(stopped.x)
    assert 0 < stopped.bound < optimum <= stopped.objective <= 2 * optimum
    early = rb.solve(problem, regret, gap=0.5)
    assert early.status == "optimal" and early.objective / 2 <= early.bound < optimum
    assert rb.solve(problem, regret, time_limit=0).status == "time_limit"


def test_auto_goes_on_with_the_search_if_the_labels_are_too_many(monkeypatch):
    optimum = rb.solve(*layered(20, 2)).objective
    monkeypatch.setattr(path_sweep, "MOST_LABELS", 1)
    result = rb.solve(*layered(20, 2))
    assert (result.method, result.objective) == ("bb-sd-plus", pytest.approx(optimum))
    with pytest.raises(rb.OracleError, match="too wide for path-sweep"):
        rb.solve(*layered(20, 2), solver="path-sweep")


@pytest.mark.parametrize("solver", ["auto", "path-sweep"])
def test_alternatives_and_a_frontier_go_on_with_other_solvers(solver):
    path, rng = layered(8, 2)[0], np.random.default_rng(0)
    lower = rng.integers(50, size=path.size)
    upper = lower + rng.integers(50, size=path.size)
    given, regrets = rb.Intervals(lower, upper), all_regrets(path, lower, upper)
    best = rb.solve(path, given, criterion="regret", solver=solver, alternatives=3)
    assert [each.objective for each in (best, *best.alternatives)] == regrets[:4]
    assert rb.frontier(path, given, criterion="regret", solver=solver)[-1].objective == regrets[0]


@pytest.mark.parametrize(
    ("arcs", "keywords"),
    [
        ([(0, 1), (1, 2), (2, 0)], {"criterion": "regret"}),
        ([(0, 1), (1, 2), (0, 2)], {"criterion": "regret", "exclude": [(0, 2)]}),
        ([(0, 1), (1, 2), (0, 2)], {}),
    ],
    ids=["a cycle", "a rule", "no regret"],
)
def test_anything_else_is_refused(arcs, keywords):
    path, given = ShortestPath(Graph(3, np.array(arcs)), 0, 2, True), rb.Intervals([1] * 3, [4] * 3)
    with pytest.raises(rb.InputError, match="path-sweep needs the regret over intervals"):
        rb.solve(path, given, solver="path-sweep", **keywords)
    assert rb.solve(path, given, **keywords).method != "path-sweep"
