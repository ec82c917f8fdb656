"""The LP over a node's free variables, which bb-sd-plus tries before SD."""

from itertools import product

import numpy as np
import pytest
import small_problems as small
from enumeration import all_trees, robust_optimum
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import SpanningTree, build
from outer_relaxations import Relaxation
from scipy.optimize import linprog
from strategies import connected_graphs, scenario_sets

import robustbench as rb
from robustbench.core.node.bindings import OPERATION, SOLVED, Callbacks
from robustbench.core.node.state import fix, make_node, unfix
from robustbench.core.simplex import cuts as lp_cuts

seeds = st.integers(0, 2**32).map(np.random.default_rng)


@pytest.fixture(autouse=True, scope="module")
def at_any_size():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lp_cuts, "FEWEST_VARIABLES", 0)
        yield


def sparse_assignment(rng):
    """Five members a side. Some pairs are missing, and some occur twice."""
    pairs = np.vstack([np.c_[range(5), range(5)], rng.integers(5, size=(14, 2))])
    choices = product(*(np.flatnonzero(pairs[:, 0] == member) for member in range(5)))
    solutions = [np.isin(range(19), each) for each in choices if len({*pairs[[*each], 1]}) == 5]
    return rb.Assignment(pairs), np.array(solutions, dtype=np.int8)


@st.composite
def problems(draw):
    kind = draw(st.sampled_from(["mst", "selection", "knapsack", "assignment"]))
    rng = draw(seeds)
    if kind == "assignment":
        return sparse_assignment(rng)
    if kind == "mst":
        graph = draw(connected_graphs())
        return SpanningTree(graph), all_trees(graph)
    points, weights = small.cube(11), rng.integers(0, 20, 11)
    if kind == "selection":
        return rb.Selection(11, 5), points[points.sum(axis=1) == 5]
    return rb.Knapsack(weights / 10, 4.2), points[points @ weights <= 42]


@settings(max_examples=120)
@given(data=st.data(), case=problems(), sign=st.sampled_from([1, -1]), walks=st.booleans())
def test_optima_agree_with_enumeration(data, case, sign, walks):
    problem, solutions = case
    drawn = data.draw(scenario_sets(problem.size))
    scenarios = rb.Scenarios(sign * drawn.costs, drawn.constants)
    result = rb.solve(problem, scenarios, solver="bb-sd-plus", local_search=walks, listing=False)
    optimum = robust_optimum(solutions, scenarios)
    slack = scenarios.tolerance + 1e-14 * abs(optimum)
    assert result.status == "optimal" and result.x.tolist() in solutions.tolist()
    assert result.objective == pytest.approx(optimum, rel=0, abs=slack)
    assert result.bound <= optimum + 1e-14 * abs(optimum) + 1e-3 * slack


def selection_lp(costs, count, fixed):
    bounds = [(0, 1) if value < 0 else (value, value) for value in fixed] + [(None, None)]
    rows = np.c_[costs, -np.ones(len(costs))]
    last = np.eye(len(bounds))[-1]
    return linprog(last, rows, np.zeros(len(costs)), [1 - last], [count], bounds).fun


@settings(max_examples=10)
@given(rng=seeds)
def test_bounds_agree_with_highs_at_nodes_in_any_order(rng):
    costs = rng.normal(size=(60, 30))
    relaxation = Relaxation(rb.Selection(30, 15).oracle(), rb.Scenarios(costs))
    node = relaxation.node
    for _ in range(10):
        unfix(node, int(rng.integers(max(node.free_count, 20), 31)))
        for variable in rng.permutation(node.order[: node.free_count])[: rng.integers(1, 4)]:
            fix(node, int(variable), int(rng.integers(2)))
        expected = selection_lp(costs, 15, node.fixed)
        assert relaxation.solve(1e3)[1] <= expected + 1e-9  # Far from the cutoff, it is rough.
        for _ in range(30):  # Each visit adds one round of rows.
            relaxation.solve(expected + 1e-6)
        assert relaxation.solve(expected + 1e-6) == (SOLVED, pytest.approx(expected, abs=1e-5))
        assert (costs @ (node.point + (node.fixed == 1))).max() == pytest.approx(expected, abs=1e-5)


@settings(max_examples=10)
@given(rng=seeds)
def test_an_assignments_bound_is_that_of_its_lp(rng):
    costs, problem = rng.normal(size=(4, 36)), rb.Assignment.generate(6, None)
    relaxation = Relaxation(problem.oracle(), rb.Scenarios(costs))
    fix(relaxation.node, 0, 1)
    fix(relaxation.node, int(rng.integers(1, 36)), 0)
    members = np.vstack([np.equal.outer(range(6), side) for side in problem.pairs.T])
    bounds = [(0, 1) if value < 0 else (value, value) for value in relaxation.node.fixed]
    inequalities = np.c_[costs, -np.ones(4)], np.zeros(4)
    equations = np.c_[members, np.zeros(12)], np.ones(12)
    expected = linprog(np.eye(37)[-1], *inequalities, *equations, [*bounds, (None, None)]).fun
    assert relaxation.solve(expected + 1e-6) == (SOLVED, pytest.approx(expected, abs=1e-5))


@given(graph=connected_graphs(), rng=seeds)
def test_subtour_cuts_are_valid_and_find_every_cycle(graph, rng):
    size, trees, callbacks = len(graph.edges), all_trees(graph), Callbacks()
    cuts, node = SpanningTree(graph).oracle().bind_cuts(callbacks), make_node(size, size)
    picks = [np.isin(range(size), rng.permutation(size)[: graph.nodes - 1]) for _ in range(3)]
    for point in (picks[0], np.mean(picks[:2], axis=0), np.mean(picks, axis=0)):
        node.point[:], node.support_size, cuts.count = point, np.count_nonzero(point), 0
        node.support[: node.support_size] = np.flatnonzero(point)
        OPERATION(cuts.separate)(cuts.state, node.address)
        for row, slack in zip(cuts.coefficients[: cuts.count], cuts.slacks, strict=False):
            assert slack < 0 and (trees @ row).max() <= row @ point + slack + 1e-9
        if point is picks[0]:
            assert (cuts.count == 0) == (point.tolist() in trees.tolist())


def test_it_spares_most_iterations_on_a_paper_tree():
    instance = build("mst-n20-m100-b2-d2")
    with_lp, without = (
        rb.solve(instance.problem, instance.uncertainty, outer_relaxation=on)
        for on in (True, False)
    )
    assert with_lp.objective == pytest.approx(without.objective, abs=1e-6)
    assert with_lp.iterations < without.iterations / 4
    assert with_lp.tree_nodes < 1.5 * without.tree_nodes
