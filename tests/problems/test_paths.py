"""Robust paths through the public ways in, against enumeration and SCIP."""

import networkx as nx
import numpy as np
import pytest
import small_problems as small
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import ShortestPath
from scipy.optimize import linprog
from small_paths import all_paths, grid, nonnegative_set, random_path

import robustbench as rb
from robustbench.uncertainty.formulation import stack

seeds = st.integers(0, 2**32).map(np.random.default_rng)
both_ways = pytest.mark.parametrize("directed", [True, False])
every_set = pytest.mark.parametrize("kind", ["scenarios", "budgeted", "polytope", "ellipsoid"])


@every_set
@pytest.mark.parametrize("solver", ["bb-sd-plus", "bb-sd", "scip"])
@settings(max_examples=15)
@given(rng=seeds)
def test_the_answer_is_the_best_simple_path(kind, solver, rng):
    problem = random_path(rng, directed=rng.random() < 0.5)
    paths, uncertainty = all_paths(problem), nonnegative_set(kind, rng, problem.size)
    result = rb.solve(problem, uncertainty, solver=solver)
    if len(paths) == 0:
        assert result.status == "infeasible"
        return
    best = min(map(uncertainty.worst_case, paths))
    assert result.status == "optimal" and result.x.tolist() in paths.tolist()
    assert [result.objective, result.bound] == pytest.approx([best] * 2, abs=1e-4)


@every_set
@both_ways
def test_a_grid_agrees_with_scip(kind, directed):
    problem = ShortestPath(grid(5, directed), 0, 24, directed)
    uncertainty = nonnegative_set(kind, np.random.default_rng(1), problem.size)
    ours, theirs = (rb.solve(problem, uncertainty, solver=name) for name in ("bb-sd-plus", "scip"))
    assert ours.status == theirs.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, abs=1e-4)


@both_ways
@given(rng=seeds)
def test_rows_admit_every_path_and_nothing_that_holds_none(directed, rng):
    problem = random_path(rng, directed)
    paths, rows = all_paths(problem), problem.constraints()
    some = np.vstack([paths[:4], np.zeros((1, problem.size), np.int8)])
    for x in np.vstack([some, some ^ (rng.random(some.shape) < 0.15)]):
        is_path, admitted = x.tolist() in paths.tolist(), all(row.holds(x) for row in rows)
        assert problem.is_feasible(x) == is_path
        assert is_path <= admitted <= (paths <= x).all(axis=1).any()


@both_ways
@settings(max_examples=20)
@given(rng=seeds)
def test_the_flow_lp_has_the_shortest_length(directed, rng):
    problem = random_path(rng, directed)
    paths, cost = all_paths(problem), np.abs(small.random_costs(rng, problem.size)).clip(0, 99)
    rows, edges = problem.exact_lp()
    matrix, sides, _ = stack(rows, len(edges))
    lp = linprog(cost[edges], A_eq=matrix, b_eq=sides, bounds=(0, 1))
    assert lp.fun == (pytest.approx((paths @ cost).min()) if len(paths) else None)


def test_a_graph_gives_its_edges_in_the_order_of_travel():
    graph = nx.MultiDiGraph()
    graph.add_edge("b", "c", dry=1, wet=9)
    graph.add_edge("b", "c", dry=4, wet=4)
    graph.add_edge("a", "b", dry=0, wet=0)
    graph.add_edge("c", "a", dry=0, wet=0)
    result = rb.solve(graph, ["dry", "wet"], problem="path", source="a", target="c")
    assert (result.objective, result.chosen) == (4, [("a", "b", 0), ("b", "c", 1)])


def test_a_negative_cost_is_refused_by_name():
    graph = nx.Graph([("a", "b", {"cost": 1}), ("b", "c", {"cost": -2})])
    with pytest.raises(rb.InputError, match=r"'b'.*'c'.*negative"):
        rb.solve(graph, ["cost"], problem="path", source="a", target="c")


@pytest.mark.parametrize("source", ["z", ["a"], ("a", ["b"]), np.array([0, 1])])
def test_an_end_that_is_no_node_is_refused_by_name(source):
    graph = nx.Graph([("a", "b", {"cost": 1})])
    with pytest.raises(rb.InputError, match=r"the source .* is no node"):
        rb.solve(graph, ["cost"], problem="path", source=source, target="b")
