import signal
from dataclasses import replace

import highspy
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import Graph, SpanningTree, build, complete_graph

from robustbench import InputError, Limits, OracleError, Query, Scenarios
from robustbench.core.arrays import FREE
from robustbench.core.oracles import Answer, SimplexOracle, SimplexSolution
from robustbench.core.search.pool.coordinator import branch_and_bound, relax
from robustbench.core.settings import PLUS, Settings
from robustbench.core.tolerance import cost_scale
from robustbench.uncertainty.scenarios import dense

NAME, OPTIMUM = "mst-n20-m100-b2-d1", 20.860304


def solve(settings=PLUS, name=NAME, **limits):
    instance = build(name)
    problem = instance.problem
    return branch_and_bound(
        problem.oracle(),
        instance.uncertainty,
        settings,
        Limits(**limits),
        cardinality=problem.cardinality,
    )


@pytest.mark.parametrize("settings", [Settings(), PLUS])
def test_a_time_limit_leaves_a_solution_and_a_valid_bound(settings):
    result = solve(settings, time_limit=0)
    assert result.status == "time_limit"
    assert -np.inf < result.bound < OPTIMUM < result.objective
    assert build(NAME).problem.is_feasible(result.x)


def test_history_closes_in_on_the_optimum():
    _, bounds, objectives = np.transpose(solve().history)
    assert (bounds[1:] >= bounds[:-1]).all() and (np.diff(objectives) <= 1e-12).all()
    assert bounds[-1] == pytest.approx(OPTIMUM, abs=2e-6)


def test_ctrl_c_leaves_a_solution_and_a_valid_bound():
    reports = []

    def progress(report):
        reports.append(report)
        if len(reports) == 3:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = solve(progress=progress)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert result.status == "interrupted"
    assert result.bound < OPTIMUM < result.objective


def test_the_same_seed_gives_the_same_tree():
    first, second = (solve(replace(PLUS, seed=7)) for _ in range(2))
    assert (first.tree_nodes, first.iterations) == (second.tree_nodes, second.iterations)
    assert (first.x == second.x).all()


@pytest.mark.parametrize(
    ("low", "high", "factor", "offset"), [(1, 100, 1, 0), (0, 3, 1, 0), (0, 50, 2, 1)]
)
def test_anti_correlated_integer_costs_do_not_stall(low, high, factor, offset):
    problem = SpanningTree(complete_graph(150))
    first = np.random.default_rng(1).integers(low, high + 1, problem.size)
    scenarios = Scenarios(factor * np.array([first, low + high - first]) + offset)
    result = branch_and_bound(problem.oracle(), scenarios, PLUS, Limits(60), cardinality=149)
    assert result.status == "optimal"
    assert result.objective == factor * np.ceil(149 * (low + high) / 2) + 149 * offset
    assert result.tree_nodes < 1000


@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(1, 90), st.sampled_from([2, 1000]))
def test_dense_master_agrees_with_highs(seed, vertex_count, scenario_count, levels):
    rng = np.random.default_rng(seed)
    scenarios = Scenarios(rng.integers(levels, size=(scenario_count, 40)) / levels)
    vertices = np.unique(rng.integers(2, size=(vertex_count, 40)), axis=0).astype(float)
    ours = scenarios.simplex_oracle().minimize(vertices)
    value = scenarios.worst_case(scenarios.reference_oracle().minimize(vertices).weights @ vertices)
    assert scenarios.worst_case(ours.weights @ vertices) == pytest.approx(value, abs=1e-7)
    assert (vertices @ ours.subgradient).min() + ours.constant == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize("tolerance", [0.05, np.nan])
def test_a_broken_simplex_costs_time_but_no_answer(monkeypatch, tolerance):
    make_game = dense.make_game
    monkeypatch.setattr(dense, "make_game", lambda *data: make_game(*data[:3], tolerance))
    result = solve(name="mst-n20-m10-b1-d1")
    assert (result.status, result.objective) == ("optimal", pytest.approx(20.029614, abs=2e-6))


def test_the_highs_master_works_beside_other_users_of_highs():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.setOptionValue("threads", 2)
    other.run()
    answer = Scenarios(np.eye(2)).reference_oracle().minimize(np.eye(2))
    assert answer.weights == pytest.approx([0.5, 0.5])


def test_a_stuck_master_is_replaced_or_else_not_called_optimal():
    instance = build(NAME)

    class Stuck(SimplexOracle):
        def minimize(self, vertices):
            return SimplexSolution(np.eye(len(vertices))[0], instance.uncertainty.center, 0.0)

    result = relax(instance.problem.oracle(), instance.uncertainty, simplex_oracle=Stuck())
    assert (result.status, result.bound) == ("optimal", pytest.approx(20.640254, abs=2e-6))
    instance.uncertainty.reference_oracle = Stuck
    result = relax(instance.problem.oracle(), instance.uncertainty, simplex_oracle=Stuck())
    assert result.status == "error" and result.bound < OPTIMUM


@pytest.mark.parametrize(
    "answer",
    [
        Answer(None, 0.0),
        Answer(np.array([2, 0]), 0.0),
        Answer(np.ones(3), 0.0),
        Answer(np.array([0.5, 0]), 0.0),
        Answer(None, np.nan),
    ],
)
def test_an_impossible_answer_is_an_error(answer):
    class Oracle:
        def minimize(self, query):
            return answer

    with pytest.raises(OracleError):
        branch_and_bound(Oracle(), Scenarios([[1, 2]]))


@pytest.mark.parametrize("kind", ["real", "tied", "outlier"])
def test_kruskal_agrees_with_networkx(kind):
    rng, graph = np.random.default_rng(0), complete_graph(70)
    cost = rng.integers(-2, 2, 2415).astype(float) if kind == "tied" else rng.normal(size=2415)
    cost[0] = -1e9 if kind == "outlier" else cost[0]
    other = nx.Graph(
        (u, v, {"weight": c}) for (u, v), c in zip(graph.edges.tolist(), cost, strict=True)
    )
    answer = SpanningTree(graph).oracle().minimize(Query(cost, np.full(2415, FREE, np.int8)))
    assert answer.bound == pytest.approx(nx.minimum_spanning_tree(other).size("weight"), abs=1e-5)


@pytest.mark.parametrize("settings", [Settings(), PLUS])
def test_mostly_prohibitive_costs_do_not_hide_the_ordinary_ones(settings):
    rng, graph = np.random.default_rng(3), complete_graph(150)
    usable = np.flatnonzero((graph.edges[:, 1] == graph.edges[:, 0] - 1) | (graph.edges[:, 0] < 9))
    costs = rng.uniform(1e9, 2e9, (5, len(graph.edges)))
    costs[:, usable] = rng.uniform(1, 2, (5, len(usable)))
    sparse = SpanningTree(Graph(150, graph.edges[usable]))
    optimum = branch_and_bound(sparse.oracle(), Scenarios(costs[:, usable])).objective
    result = branch_and_bound(SpanningTree(graph).oracle(), Scenarios(costs), settings)
    assert result.objective == pytest.approx(optimum, abs=1e-5)
    assert Scenarios(costs).tolerance <= 1e-6


@pytest.mark.parametrize("never", [1e4, 1e9, 1e20])
def test_costs_that_say_never_act_as_missing_edges(never):
    instance = build("mst-n20-m100-b1-d1")
    costs, edges = instance.uncertainty.costs, instance.problem.graph.edges
    forbidden = np.random.default_rng(0).random(costs.shape) < 0.002
    left = ~forbidden.any(axis=0)
    sparse = SpanningTree(Graph(20, edges[left]))
    optimum = branch_and_bound(sparse.oracle(), Scenarios(costs[:, left])).objective
    scenarios = Scenarios(np.where(forbidden, never, costs))
    result = branch_and_bound(instance.problem.oracle(), scenarios, PLUS, Limits(60))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=2e-6))
    assert result.tree_nodes < 1000


def test_the_tolerance_stays_small_beside_the_solution():
    scenarios = Scenarios([[0, 2.5, 1e9], [3.5, 0, 1e9]])
    scenarios.tolerance = 1e3
    problem = SpanningTree(Graph(2, np.array([[0, 1]] * 3)))
    result = branch_and_bound(problem.oracle(), scenarios)
    assert (result.objective, result.bound) == (2.5, pytest.approx(2.5, abs=1e-5))


def test_the_scale_ignores_offsets_and_prohibitive_costs():
    costs = np.random.default_rng(0).uniform(1, 2, (50, 200))
    assert cost_scale(costs) == cost_scale(costs + 1e9) == 1
    assert cost_scale(np.where(costs > 1.3, 1e9, costs)) <= 1
    assert cost_scale(np.array([0.5, 0.5, 1e9])) == 1
    assert cost_scale(np.array([0.1 + 0.2, 0.3, 1.3])) == 1
    assert cost_scale(costs * 1e-9) == pytest.approx(1e-9)
    assert build(NAME).uncertainty.tolerance == 1e-6


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Scenarios([[1, np.nan]]), "NaN"),
        (lambda: Scenarios([[1, 2], [3]]), "equal length"),
        (lambda: Scenarios([[1, 2]], [0, 0]), "2 constants for 1"),
        (lambda: SpanningTree(Graph(4, np.array([[0, 1], [2, 3]]))), "disconnected"),
        (lambda: Settings(drop="d3"), "d0, d1, d2"),
        (lambda: Limits(time_limit=np.nan), "time limit"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
