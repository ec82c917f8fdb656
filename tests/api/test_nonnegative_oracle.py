"""The user's own oracle where it cannot take negative costs, or answers with positions."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
import small_problems as small
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import BlackBox
from small_paths import nonnegative_set

import robustbench as rb

seeds = st.integers(0, 2**32).map(np.random.default_rng)


def dijkstra_on(graph, source, target):
    nx.set_edge_attributes(graph, {edge: k for k, edge in enumerate(graph.edges)}, "position")

    def shortest(cost):
        nodes = nx.dijkstra_path(graph, source, target, lambda u, v, data: cost[data["position"]])
        return {graph.edges[step]["position"] for step in pairwise(nodes)}

    return shortest


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("side", [4, 6])
def test_networkx_dijkstra_finds_the_robust_path(kind, side):
    graph, ends = kind(nx.grid_2d_graph(side, side)), ((0, 0), (side - 1, side - 1))
    costs = np.random.default_rng(side).integers(1, 100, (6, len(graph.edges)))
    result = rb.solve(dijkstra_on(graph, *ends), costs, nonnegative=True)
    built_in = rb.solve(graph, costs, problem="path", source=ends[0], target=ends[1])
    assert (result.status, result.objective) == ("optimal", built_in.objective)
    assert result.x.tolist() == built_in.x.tolist()


@pytest.mark.parametrize("kind", ["scenarios", "budgeted", "polytope", "ellipsoid"])
@settings(max_examples=25)
@given(rng=seeds, takes_fixings=st.booleans(), solver=st.sampled_from(["bb-sd-plus", "bb-sd"]))
def test_it_sees_no_negative_cost_and_one_of_its_solutions_wins(kind, rng, takes_fixings, solver):
    points = (rng.random((20, 9)) < 0.5).astype(np.int8)

    class Strict(small.ListOracle):
        def minimize(self, cost, fixed=-1):
            assert cost.min() >= 0
            return super().minimize(cost, fixed)

    oracle, uncertainty = Strict(points), nonnegative_set(kind, rng, 9)
    given = oracle if takes_fixings else oracle.minimize
    result = rb.solve(given, uncertainty, nonnegative=True, solver=solver)
    best = min(map(uncertainty.worst_case, points))
    assert result.status == "optimal" and result.x.tolist() in points.tolist()
    assert [result.objective, result.bound] == pytest.approx([best] * 2, abs=1e-4)


def test_a_cost_that_rounding_left_below_zero_is_withheld_but_counted_in_the_bound():
    seen = []
    oracle = BlackBox(lambda cost: seen.append(cost) or {np.argmin(cost)}, 3, True).oracle()
    x, bound = oracle.minimize(rb.Query(np.array([0, -1e-17, 5]), np.full(3, -1, np.int8)))
    assert (x.tolist(), bound, np.min(seen)) == ([1, 0, 0], -1e-17, 0)


def test_any_superset_can_be_trimmed():
    points = np.array([[1, 1, 0, 0], [0, 0, 1, 1]])
    oracle = BlackBox(lambda cost: points[np.argmin(points @ cost)], 4, True).oracle()
    assert oracle.trimmed(np.array([1, 0, 1, 1], np.int8)).tolist() == [0, 0, 1, 1]


def test_without_the_option_the_error_names_it():
    graph = nx.grid_2d_graph(5, 5)
    costs = np.random.default_rng(0).integers(1, 100, (6, len(graph.edges)))
    with pytest.raises(rb.OracleError, match=r"supplied it with negative costs.*nonnegative=True"):
        rb.solve(dijkstra_on(graph, (0, 0), (4, 4)), costs)
    with pytest.raises(rb.OracleError, match=r"division by zero$"):
        rb.solve(lambda cost: 1 / 0, costs)


def test_negative_data_is_refused():
    with pytest.raises(rb.InputError, match="can be negative"):
        rb.solve(lambda cost: {0}, [[1, -1]], nonnegative=True)


@pytest.mark.parametrize("position", [-1, 2, 1.0, True, "a", (0, 1)])
def test_a_set_must_hold_positions(position):
    with pytest.raises(rb.OracleError, match="positions from 0 to 1"):
        rb.solve(lambda cost: {position}, [[1, 2]])
