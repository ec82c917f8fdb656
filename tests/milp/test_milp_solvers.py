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
from strategies import COST_KINDS, connected_graphs, scenario_sets

from robustbench.core.errors import InputError, OracleError
from robustbench.core.result import Limits
from robustbench.instances.instance import Instance
from robustbench.instances.suite import build
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.mst import SpanningTree
from robustbench.problems.path import ShortestPath
from robustbench.problems.selection import Selection
from robustbench.problems.tsp import Tour
from robustbench.solvers import gurobi, scip
from robustbench.solvers.milp.attempt import Ending
from robustbench.solvers.milp.options import Options
from robustbench.solvers.milp.search import search
from robustbench.uncertainty.budgeted import Budgeted
from robustbench.uncertainty.ellipsoid import Ellipsoid
from robustbench.uncertainty.intervals.regret import IntervalRegret
from robustbench.uncertainty.scenarios import Scenarios

REFERENCE = (Path(__file__).parents[1] / "data" / "mst_optima.csv").read_text().splitlines()
OPTIMA = {row["instance"]: float(row["optimum"]) for row in csv.DictReader(REFERENCE)}
EASY, HARD = "mst-n20-m10-b1-d1", "mst-n20-m10-b3-d1"
separations = st.sampled_from([{}, {"separation": "lazy"}])


@pytest.fixture(scope="module", params=[scip, gurobi], ids=["scip", "gurobi"])
def solver(request):
    try:
        request.param.prepare(build(EASY), {}, print)
    except InputError as error:
        if request.param is scip:
            raise
        pytest.skip(str(error))
    return request.param


def assert_exact(solver, problem, uncertainty, optimum, options):
    result = solver.solve(Instance("small", problem, uncertainty), options, Limits())
    slack = uncertainty.tolerance + 1e-14 * abs(optimum)
    assert result.status == "optimal"
    assert problem.is_feasible(result.x)
    assert result.objective == uncertainty.worst_case(result.x)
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
        result = solver.solve(Instance("no tour", problem, scenarios), options, Limits())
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
    result = solver.solve(build(name), {}, Limits(progress=seen.append))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(OPTIMA[name], abs=2e-6)
    assert seen == result.history
    assert seen[-1] == (result.time, result.bound, result.objective)
    times, bounds, objectives = np.array(seen).T
    assert all(list(values) == sorted(values) for values in (times, bounds, -objectives))
    assert capfd.readouterr() == ("", "")


def test_the_root_alone(solver):
    result = solver.solve(build(HARD), {"root_only": True}, Limits())
    assert result.status == "optimal"
    assert 19.77 < result.bound < OPTIMA[HARD] - 0.01


def test_stopping_at_a_bound(solver):
    result = solver.solve(build(HARD), {"stop_at_bound": 19.82}, Limits())
    assert result.status == "optimal"
    assert 19.82 - 2e-6 <= result.bound < OPTIMA[HARD] - 0.01


def test_the_gap_is_relative_to_the_users_costs(solver):
    result = solver.solve(build(HARD), {}, Limits(gap=0.02))
    assert result.status == "optimal"
    assert 1e-4 < result.gap <= 0.02


@pytest.mark.parametrize("seconds", [0, 0.2])
def test_a_time_limit_leaves_a_valid_bound(solver, seconds):
    name = "mst-n30-m100-b2-d1"
    result = solver.solve(build(name), {}, Limits(time_limit=seconds))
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
        result = solver.solve(build(HARD), {}, Limits(progress=press))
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
        solver.solve(Instance("x", Broken(easy.problem.graph), easy.uncertainty), options, Limits())


def test_a_single_node_has_the_empty_tree(solver):
    problem = SpanningTree(Graph(1, np.array([[0, 0]])))
    assert_exact(solver, problem, Scenarios([[-1.0]], [2.0]), 2.0, {})


@pytest.mark.parametrize("solver_bound", [-1e3, 1e3])
def test_a_claim_that_the_data_contradict_is_never_optimal(solver_bound):
    instance = Instance("pick", Selection(2, 1), Scenarios([[1.5, 2.25]]))
    ending = Ending("solved", solver_bound, np.array([0.0, 1.0, 0.0]))
    with pytest.raises(OracleError, match="pick: the MILP solver"):
        search(lambda _: ending, instance, Options(), Limits())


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
        scip.prepare(build(EASY), options, print)


def test_a_black_box_is_refused():
    problem, _ = small_problems.function(np.random.default_rng(0))
    with pytest.raises(InputError, match="black-box oracle has no constraints"):
        scip.prepare(Instance("box", problem, Scenarios(np.ones((1, problem.size)))), {}, print)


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
        assert solver is gurobi
        assert "small: the model is too large" in str(error)


def test_a_missing_gurobi_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(InputError, match=r"pip install gurobipy"):
        gurobi.prepare(build(EASY), {}, print)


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
        solver.solve(build(EASY), {}, Limits(checkpoint="unused"))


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
        results = list(pool.map(lambda _: gurobi.solve(build(EASY), {}, Limits()), range(4)))
    assert {result.status for result in results} == {"optimal"}
    assert [result.objective for result in results] == pytest.approx([OPTIMA[EASY]] * 4)
    assert capfd.readouterr() == ("", "")


def test_gurobis_first_bound_meets_the_regret_of_a_long_path():
    """With Gurobi's default tolerances, the errors of the 600 rows add up to more than ours."""
    gurobi_model = pytest.importorskip("robustbench.solvers.milp.gurobi_model")
    inner = [(node, node + 2 - (node + 1) % 2 + k) for node in range(1, 299) for k in (0, 1)]
    edges = np.array([(0, 1), (0, 2), *inner, (299, 301), (300, 301)])
    rng = np.random.default_rng(1)
    middle = rng.uniform(1, 20, len(edges))
    lower = rng.uniform(0.1 * middle, 1.9 * middle)
    regret = IntervalRegret(lower.round(3), rng.uniform(lower, 1.9 * middle).round(3))
    instance = Instance("layers", ShortestPath(Graph(302, edges), 0, 301, True), regret)

    def first_attempt_only(attempt):
        assert not attempt.careful
        return gurobi_model.run(attempt)

    result = search(first_attempt_only, instance, Options(), Limits())
    assert (result.status, result.objective) == ("optimal", pytest.approx(238.551))
