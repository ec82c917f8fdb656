"""The LP that bounds tree nodes for tours: against enumeration, HiGHS and SD."""

import ctypes
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import build, complete_graph, solve_as_a_run
from outer_relaxations import Relaxation
from small_tours import graphs_with_tours, obeying, some_fixings
from strategies import scenario_sets

import robustbench as rb
from robustbench import Limits, Scenarios
from robustbench.core.arrays import FREE
from robustbench.core.node.bindings import DECLINED, OPERATION, REFINING, SOLVED
from robustbench.core.node.state import fix, unfix
from robustbench.core.search.pool.coordinator import branch_and_bound
from robustbench.core.settings import PLUS
from robustbench.problems.tsp import min_max
from robustbench.problems.tsp.oracle import TourOracle

WITHOUT = replace(PLUS, outer_relaxation=False)


def solve_node(relaxation, fixed, cutoff):
    unfix(relaxation.node, len(fixed))
    for edge in np.flatnonzero(fixed != FREE):
        fix(relaxation.node, int(edge), int(fixed[edge]))
    return relaxation.solve(cutoff)


def solve(graph, scenarios, settings=PLUS, limits=Limits()):  # noqa: B008
    return branch_and_bound(TourOracle(graph), scenarios, settings, limits, cardinality=graph.nodes)


@given(problem=graphs_with_tours(max_nodes=8), data=st.data())
def test_bounds_and_prices_hold_under_any_fixings(problem, data):
    graph, tours = problem
    scenarios = data.draw(scenario_sets(len(graph.edges)))
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    relaxation, ceiling = (
        Relaxation(TourOracle(graph), scenarios),
        99 * np.abs(scenarios.costs).max() + 1,
    )
    for _ in range(6):
        fixed = some_fixings(rng, scenarios.size)
        allowed = obeying(tours, fixed)
        sizes = (allowed @ np.abs(scenarios.costs).T + np.abs(scenarios.constants)).max(axis=1)
        worst = (allowed @ scenarios.costs.T + scenarios.constants).max(axis=1)
        worst += 1e-14 * sizes + scenarios.tolerance / 100
        cutoff = rng.choice(worst) if len(worst) else ceiling
        status, bound = solve_node(relaxation, fixed, cutoff)
        assert bound <= worst.min(initial=math.inf)
        if status == SOLVED:
            node = relaxation.node
            assert relaxation.call(relaxation.outer.oracle, "price")
            prices = node.constant + np.where(allowed, node.if_one, node.if_zero)
            assert np.all(prices[:, fixed == FREE] <= worst[:, None])


@pytest.mark.parametrize("name", ["tsp-n12-m5-b3-d1", "tsp-n25-m100-b3-d2"])
def test_the_bound_is_that_of_the_subtour_lp(name):
    instance = build(name)
    graph, costs = instance.problem.graph, instance.uncertainty.costs
    expected = solve_as_a_run(instance, "lp-subtour").bound
    status, bound = Relaxation(TourOracle(graph), Scenarios(costs)).solve(2 * expected)
    assert status == SOLVED
    assert bound == pytest.approx(expected, rel=1e-7)


@given(data=st.data(), nodes=st.integers(9, 12))
def test_the_optimum_is_the_one_that_sd_alone_proves(data, nodes):
    graph = complete_graph(nodes)
    scenarios = data.draw(scenario_sets(len(graph.edges)))
    ours, theirs = solve(graph, scenarios), solve(graph, scenarios, WITHOUT)
    assert ours.status == theirs.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-14, abs=scenarios.tolerance)


def replace_lp(monkeypatch, propose):
    function = OPERATION(lambda *_: propose())
    monkeypatch.setattr(
        min_max, "operations", lambda: 5 * [ctypes.cast(function, ctypes.c_void_p).value]
    )


def test_the_lp_spares_the_oracle_and_sd_takes_over_where_it_fails(monkeypatch):
    instance = build("tsp-n15-m30-b3-d1")
    ours = solve(instance.problem.graph, instance.uncertainty)
    replace_lp(monkeypatch, lambda: DECLINED)
    failing = solve(instance.problem.graph, instance.uncertainty)
    assert ours.status == failing.status == "optimal"
    assert ours.objective == failing.objective
    assert 3 * ours.oracle_calls < failing.oracle_calls


def test_ctrl_c_between_two_rounds_leaves_a_tour_and_a_bound(monkeypatch):
    instance, rounds = build("tsp-n15-m30-b3-d1"), []
    graph, scenarios = instance.problem.graph, instance.uncertainty
    optimum = solve(graph, scenarios).objective

    def never_done():
        rounds.append(1)
        return REFINING

    def interrupt(_):
        if rounds and not pressed:
            pressed.append(True)
            raise KeyboardInterrupt

    pressed = []
    replace_lp(monkeypatch, never_done)
    monkeypatch.setattr(min_max, "_MOST_NODES_FOR_THE_ROOT", 0)  # The root's bound comes first.
    result = solve(graph, scenarios, limits=Limits(progress=interrupt))
    assert result.status == "interrupted"
    assert 0.9 * optimum < result.bound < optimum <= result.objective


def test_two_threads_prove_the_same_optimum():
    instance = build("tsp-n20-m100-b3-d2")
    result = rb.solve(instance.problem, instance.uncertainty, solver="bb-sd-plus", threads=2)
    assert (result.status, result.objective) == ("optimal", 7235)  # as Gurobi proves
