"""SCIP and Gurobi against enumeration and the reference optima, and their limits."""

import csv
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import small_paths
import small_problems
from enumeration import all_trees, robust_optimum
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from internals import Graph, ShortestPath, SpanningTree, Tour, build, complete_graph
from strategies import COST_KINDS, connected_graphs, scenario_sets

import robustbench as rb
from robustbench import Budgeted, Ellipsoid, InputError, Scenarios, Selection
from robustbench.solvers.registry import SOLVERS

REFERENCE = (Path(__file__).parents[1] / "data" / "mst_optima.csv").read_text().splitlines()
OPTIMA = {row["instance"]: float(row["optimum"]) for row in csv.DictReader(REFERENCE)}
EASY, HARD = "mst-n20-m10-b1-d1", "mst-n20-m10-b3-d1"
separations = st.sampled_from([{}, {"separation": "lazy"}])


@pytest.fixture(scope="module", params=["scip", "gurobi"])
def solver(request):
    try:
        rb.solve(Selection(2, 1), [[1, 2]], solver=request.param)
    except InputError as error:
        if request.param == "scip":
            raise
        pytest.skip(str(error))
    return request.param


def solve_named(name, solver, **options):
    instance = build(name)
    return rb.solve(instance.problem, instance.uncertainty, solver=solver, **options)


def as_in_an_experiment(solver, **options):
    """`solve` takes none of the options that end a search early."""
    return SOLVERS[solver].load().solve(build(HARD), options, rb.Limits())


def assert_exact(solver, problem, uncertainty, optimum, options):
    result = rb.solve(problem, uncertainty, solver=solver, **options)
    slack = uncertainty.tolerance + 1e-14 * abs(optimum)
    assert result.status == "optimal"
    assert problem.is_feasible(result.x)
    assert abs(result.objective - uncertainty.worst_case(result.x)) <= slack
    assert result.objective <= optimum + slack
    assert optimum - 2 * slack <= result.bound <= optimum + slack


@settings(max_examples=80)
@given(connected_graphs(), st.data(), separations)
def test_trees_agree_with_enumeration(solver, graph, data, options):
    scenarios = data.draw(scenario_sets(len(graph.edges)))
    optimum = robust_optimum(all_trees(graph), scenarios)
    assert_exact(solver, SpanningTree(graph), scenarios, optimum, options)


@given(connected_graphs(), st.data(), separations)
def test_tours_agree_with_enumeration(solver, graph, data, options):
    assume(graph.nodes > 2)
    problem, size = Tour(graph), len(graph.edges)
    scenarios = data.draw(scenario_sets(size))
    chosen = [
        np.bincount(edges, minlength=size)
        for edges in combinations(range(size), graph.nodes)
        if np.bincount(graph.edges[list(edges)].ravel()).max() == 2
    ]
    if tours := [x for x in chosen if problem.is_feasible(x)]:
        optimum = robust_optimum(np.array(tours), scenarios)
        assert_exact(solver, problem, scenarios, optimum, options)
    else:
        result = rb.solve(problem, scenarios, solver=solver, **options)
        assert (result.status, result.x) == ("infeasible", None)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["prohibitive", "heavy tail"])
def test_costs_of_many_magnitudes_agree_with_enumeration(solver, kind, seed):
    rng, graph = np.random.default_rng(seed), complete_graph(5)
    sample = COST_KINDS.get(kind, lambda rng, shape: np.exp(rng.normal(0, 5, shape)))
    scenarios = Scenarios(sample(rng, (12, 10)))
    optimum = robust_optimum(all_trees(graph), scenarios)
    assert_exact(solver, SpanningTree(graph), scenarios, optimum, {})


@pytest.mark.parametrize("make_set", [small_problems.scenarios, *small_problems.CONVEX_SETS])
@pytest.mark.parametrize("name", ["selection", "assignment", "model", "tree", "tour"])
def test_every_problem_with_every_set(solver, name, make_set):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        problem, solutions = getattr(small_problems, name)(rng)
        factor, offset = small_problems.random_units(rng)
        uncertainty, _ = make_set(rng, problem.size, factor, offset)
        optimum = min(map(uncertainty.worst_case, solutions))
        assert_exact(solver, problem, uncertainty, optimum, {})


@pytest.mark.parametrize("name", [EASY, "mst-n30-m10-b1-d1", "mst-n20-m100-b1-d1"])
def test_reference_optima_in_silence_with_a_history(solver, name, capfd):
    seen = []
    result = solve_named(name, solver, progress=seen.append)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(OPTIMA[name], abs=2e-6)
    assert seen == result.history
    # The postsolve adds the plan's costs up again, in another order.
    assert seen[-1] == pytest.approx((result.time, result.bound, result.objective), rel=1e-14)
    times, bounds, objectives = np.array(seen).T
    assert all(list(values) == sorted(values) for values in (times, bounds, -objectives))
    assert capfd.readouterr() == ("", "")


def test_the_root_alone(solver):
    result = as_in_an_experiment(solver, root_only=True)
    assert result.status == "optimal"
    assert 19.77 < result.bound < OPTIMA[HARD] - 0.01


def test_stopping_at_a_bound(solver):
    result = as_in_an_experiment(solver, stop_at_bound=19.82)
    assert result.status == "optimal"
    assert 19.82 - 2e-6 <= result.bound < OPTIMA[HARD] - 0.01


def test_the_gap_is_relative_to_the_users_costs(solver):
    result = solve_named(HARD, solver, gap=0.02)
    assert result.status == "optimal"
    assert 1e-4 < result.gap <= 0.02


@pytest.mark.parametrize("seconds", [0, 0.2])
def test_a_time_limit_leaves_a_valid_bound(solver, seconds):
    name = "mst-n30-m100-b2-d1"
    result = solve_named(name, solver, time_limit=seconds)
    assert result.status == "time_limit"
    assert -np.inf < result.bound < OPTIMA[name] <= result.objective + 2e-6


def test_ctrl_c_returns_what_is_known(solver, capfd):
    pressed = []

    def press(progress):
        if progress.bound > 0 and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = solve_named(HARD, solver, progress=press)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert result.status == "interrupted"
    assert 0 < result.bound < OPTIMA[HARD] <= result.objective + 2e-6
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("options", [{}, {"separation": "lazy"}])
def test_an_error_in_the_separation_is_raised_as_it_is(solver, options):
    class Broken(SpanningTree):
        def separate(self, x):
            raise ZeroDivisionError("broken")

    easy = build(EASY)
    with pytest.raises(ZeroDivisionError, match="broken"):
        rb.solve(Broken(easy.problem.graph), easy.uncertainty, solver=solver, **options)


def test_a_single_node_has_the_empty_tree(solver):
    problem = SpanningTree(Graph(1, np.array([[0, 0]])))
    assert_exact(solver, problem, Scenarios([[-1.0]], [2.0]), 2.0, {})


@pytest.mark.parametrize("prohibitive", [1e5, 1e7])
def test_a_moderately_prohibitive_cost_may_have_to_be_paid(solver, prohibitive):
    rng = np.random.default_rng(1)
    costs = rng.random((4, 40))
    costs[rng.random(costs.shape) < 0.5] = prohibitive
    searched = rb.solve(Selection(40, 20), costs, solver="scenario-generation", milp="highs")
    assert_exact(solver, Selection(40, 20), Scenarios(costs), searched.objective, {})


@pytest.mark.parametrize(
    "options",
    [
        {"separation": "eager"},
        {"root_only": "yes"},
        {"stop_at_bound": np.nan},
        {"stop_at_bound": "1"},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        as_in_an_experiment("scip", **options)


def test_a_black_box_is_refused():
    problem, _ = small_problems.function(np.random.default_rng(0))
    with pytest.raises(InputError, match="black-box oracle has no constraints"):
        rb.solve(problem, np.ones((1, problem.size)), solver="scip")


@pytest.mark.parametrize("budget", [0, 0.4, 2])
def test_prohibitive_deviations_agree_with_enumeration(solver, budget):
    rng, graph = np.random.default_rng(1), complete_graph(5)
    budgeted = Budgeted(rng.random(10), np.r_[1e9, 1e9, rng.random(8)], budget)
    optimum = min(map(budgeted.worst_case, all_trees(graph)))
    assert_exact(solver, SpanningTree(graph), budgeted, optimum, {})


def test_a_model_past_gurobis_licence_is_solved_or_refused_by_name(solver):
    ellipsoid = Ellipsoid(np.arange(210.0), np.ones(210))
    try:
        assert_exact(solver, Selection(210, 1), ellipsoid, 1.0, {})
    except InputError as error:
        assert solver == "gurobi"
        assert "the model is too large" in str(error)


def test_a_missing_gurobi_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(InputError, match=r"pip install gurobipy"):
        solve_named(EASY, "gurobi")


@pytest.mark.parametrize("kind", ["scenarios", "ellipsoid"])
def test_undirected_paths_agree_with_enumeration(solver, kind):
    rng = np.random.default_rng(0)
    for _ in range(8):
        problem = small_paths.random_path(rng, directed=False)
        uncertainty = small_paths.nonnegative_set(kind, rng, problem.size)
        if len(paths := small_paths.all_paths(problem)):
            assert_exact(solver, problem, uncertainty, min(map(uncertainty.worst_case, paths)), {})


def test_a_checkpoint_is_refused(solver):
    with pytest.raises(InputError, match="cannot use a checkpoint"):
        solve_named(EASY, solver, checkpoint="unused")


class LazyScenarios(Scenarios):
    """Lists the first scenario's row, and gives the others when they are violated."""

    def reformulate(self, frame):
        whole = super().reformulate(frame)
        return replace(
            whole,
            matrix=whole.matrix[:1],
            row_lower=whole.row_lower[:1],
            row_upper=whole.row_upper[:1],
            separate=lambda point, _: [row for row in whole.rows() if row.violation(point) > 0],
        )


@pytest.mark.parametrize("name", ["model", "tree"])
def test_a_set_may_give_its_rows_lazily(solver, name):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        problem, solutions = getattr(small_problems, name)(rng)
        scenarios = LazyScenarios(rng.normal(size=(8, problem.size)))
        assert_exact(solver, problem, scenarios, min(map(scenarios.worst_case, solutions)), {})


def test_gurobi_heeds_no_stray_settings_and_runs_in_two_threads(tmp_path, monkeypatch, capfd):
    pytest.importorskip("gurobipy")
    (tmp_path / "gurobi.env").write_text("SolutionLimit 1\nCutoff -1e6\nBestObjStop 1e6\n")
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: solve_named(EASY, "gurobi"), range(4)))
    assert {result.status for result in results} == {"optimal"}
    assert [result.objective for result in results] == pytest.approx([OPTIMA[EASY]] * 4)
    assert capfd.readouterr() == ("", "")


def test_gurobis_first_bound_meets_the_regret_of_a_long_path(monkeypatch):
    """With Gurobi's default tolerances, the errors of the 600 rows add up to more than ours."""
    gurobi_model = pytest.importorskip("robustbench.solvers.milp.gurobi_model")
    inner = [(node, node + 2 - (node + 1) % 2 + k) for node in range(1, 299) for k in (0, 1)]
    edges = np.array([(0, 1), (0, 2), *inner, (299, 301), (300, 301)])
    rng = np.random.default_rng(1)
    middle = rng.uniform(1, 20, len(edges))
    lower = rng.uniform(0.1 * middle, 1.9 * middle)
    costs = rb.Intervals(lower.round(3), rng.uniform(lower, 1.9 * middle).round(3))
    path = ShortestPath(Graph(302, edges), 0, 301, True)
    runs, run = [], gurobi_model.run
    monkeypatch.setattr(gurobi_model, "run", lambda attempt: runs.append(1) or run(attempt))
    result = rb.solve(path, costs, criterion="regret", solver="gurobi")
    assert len(runs) == 1
    assert (result.status, result.objective) == ("optimal", pytest.approx(238.551))
