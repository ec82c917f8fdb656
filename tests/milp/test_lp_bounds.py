"""The LP bounds against the whole LP written out, and against the reference tables."""

import csv
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import small_problems
from enumeration import all_trees, robust_optimum
from hypothesis import given
from hypothesis import strategies as st
from internals import Graph, SpanningTree, Tour, build, complete_graph, solve_as_a_run
from scipy.optimize import linprog
from strategies import connected_graphs, scenario_sets

from robustbench import Ellipsoid, InputError, Instance, OracleError, Scenarios, Selection

DATA = Path(__file__).parents[1] / "data"


def reference(name):
    return list(csv.DictReader((DATA / name).read_text().splitlines()))


def bound(solver, instance):
    result = solve_as_a_run(instance, solver)
    assert result.status == "optimal"
    return result.bound


def mean_bound(solver, name, scenarios):
    return np.mean([bound(solver, build(f"tsp-{name}-m{scenarios}-b{b}")) for b in (1, 2, 3)])


@pytest.mark.usefixtures("tsplib_folder")
@pytest.mark.parametrize(
    "row", reference("tsp_subtour_bounds.csv")[:12], ids=lambda r: r["instance"]
)
def test_both_bounds_match_the_reference(row):
    for solver, column in (("lp-degree", "degree_lp_bound"), ("lp-subtour", "subtour_lp_bound")):
        mean = mean_bound(solver, row["instance"], row["scenarios"])
        assert mean == pytest.approx(float(row[column]), abs=0.06)


@pytest.mark.usefixtures("tsplib_folder")
@pytest.mark.parametrize(
    ("name", "scenarios", "paper"),
    [("gr17", 1000, 3925.4), ("gr24", 1000, 2318.3), ("gr48", 100, 7668.2), ("gr120", 10, 9564.9)],
)
def test_the_degree_bound_is_the_papers_cplex_root(name, scenarios, paper):
    assert mean_bound("lp-degree", name, scenarios) == pytest.approx(paper, rel=1e-4)


@pytest.mark.parametrize("row", reference("mst_optima.csv")[:20:2], ids=lambda r: r["instance"])
def test_the_subtour_bound_of_a_tree_is_the_convex_hulls(row):
    found = bound("lp-subtour", build(row["instance"]))
    assert found == pytest.approx(float(row["root_bound"]), abs=2e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_subtour_bound_equals_the_lp_with_every_cut(seed):
    graph = complete_graph(10)
    rng = np.random.default_rng(seed)
    places = rng.random((10, 2))[graph.edges]
    costs = np.linalg.norm(places[:, 0] - places[:, 1], axis=1) + 0.3 * rng.random((30, 45))
    sets = np.array(list(product([0, 1], repeat=10)))[1:-1]
    cuts = np.abs(np.diff(sets[:, graph.edges]))[:, :, 0]
    stars = cuts[sets.sum(axis=1) == 1]
    whole = linprog(
        np.r_[np.zeros(45), 1],
        np.block([[costs, -np.ones((30, 1))], [-cuts, np.zeros((len(cuts), 1))]]),
        np.r_[np.zeros(30), np.full(len(cuts), -2)],
        np.c_[stars, np.zeros(10)],
        np.full(10, 2),
    )
    instance = Instance("tour", Tour(graph), Scenarios(costs))
    assert bound("lp-subtour", instance) == pytest.approx(whole.fun, abs=1e-6)


@given(connected_graphs(), st.data())
def test_awkward_costs_give_ordered_bounds(graph, data):
    scenarios = data.draw(scenario_sets(len(graph.edges)))
    instance = Instance("tree", SpanningTree(graph), scenarios)
    optimum = robust_optimum(all_trees(graph), scenarios)
    slack = scenarios.tolerance + 1e-9 * abs(optimum)
    try:
        degree, subtour = bound("lp-degree", instance), bound("lp-subtour", instance)
    except OracleError:
        # Beside a cost of 1e9, a variable's value of 1e-9 counts, which HiGHS cannot resolve.
        assert np.ptp(scenarios.costs) > 1e7 * scenarios.scale
    else:
        assert degree - slack <= subtour <= optimum + slack


@pytest.mark.parametrize("make", [small_problems.budgeted, small_problems.polytope])
@pytest.mark.parametrize("seed", range(6))
def test_convex_sets_give_a_bound_below_the_optimum(make, seed):
    rng = np.random.default_rng(seed)
    problem, solutions = small_problems.selection(rng)
    uncertainty, worst_case = make(rng, problem.size, 1, 0)
    found = bound("lp-degree", Instance("convex", problem, uncertainty))
    assert found <= min(map(worst_case, solutions)) + 1e-5
    assert found >= (solutions @ uncertainty.center).min() - 1e-5


def test_a_graph_without_a_tour_is_infeasible():
    bridged = Graph(6, np.array([[0, 1], [1, 2], [2, 0], [3, 4], [4, 5], [5, 3], [2, 3]]))
    instance = Instance("bridged", Tour(bridged), Scenarios(np.ones((2, 7))))
    assert bound("lp-degree", instance) == pytest.approx(6)
    assert solve_as_a_run(instance, "lp-subtour").status == "infeasible"


def test_no_time_gives_no_claim():
    result = solve_as_a_run(build("mst-n20-m10-b1-d1"), "lp-subtour", time_limit=0)
    assert result.status == "time_limit"
    assert -np.inf < result.bound < 19.7


def test_an_ellipsoid_is_refused():
    instance = Instance("round", Selection(3, 1), Ellipsoid(np.ones(3), np.ones(3)))
    with pytest.raises(InputError, match="round.*cone program"):
        solve_as_a_run(instance, "lp-degree")
