"""The built-in oracle alone: against enumeration, a MILP and TSPLIB's optima."""

import math
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import Graph, Tour, complete_graph
from scipy.optimize import Bounds, LinearConstraint, milp
from small_tours import awkward_costs, graphs_with_tours, obeying, some_fixings

from robustbench import InputError, Query
from robustbench.core.arrays import FREE
from robustbench.instances.tsplib import distances
from robustbench.problems.tsp import relaxation
from robustbench.problems.tsp.lp import CUT_OFF
from robustbench.problems.tsp.oracle import TourOracle

seeds = st.integers(0, 2**32)

# As published with TSPLIB by Gerhard Reinelt.
OPTIMA = {
    "att48": 10628,
    "bayg29": 1610,
    "berlin52": 7542,
    "brazil58": 25395,
    "dantzig42": 699,
    "fri26": 937,
    "gr120": 6942,
    "gr17": 2085,
    "gr21": 2707,
    "gr24": 1272,
    "gr48": 5046,
    "gr96": 55209,
    "hk48": 11461,
    "swiss42": 1273,
    "ulysses16": 6859,
}


def unfixed(cost, **options):
    return Query(np.asarray(cost, float), np.full(len(cost), FREE, np.int8), **options)


def queries(graph, tours, seed, count=8):
    """Each with the tours that obey it, their costs, and the rounding error of those."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        query = Query(awkward_costs(rng, len(graph.edges)), some_fixings(rng, len(graph.edges)))
        allowed = obeying(tours, query.fixed)
        lengths = allowed @ query.cost
        rounding = 1e-14 * allowed[np.argmin(lengths)] @ abs(query.cost) if len(allowed) else 0
        yield query, allowed, lengths, rounding


def check_exact(graph, tours, seed):
    oracle = TourOracle(graph)
    for query, allowed, lengths, rounding in queries(graph, tours, seed):
        x, bound = oracle.minimize(query)
        if not len(allowed):
            assert x is None and bound == math.inf
            continue
        assert (allowed == x).all(axis=1).any()
        assert abs(query.cost @ x - lengths.min()) <= rounding
        assert abs(bound - lengths.min()) <= rounding


@given(graphs_with_tours(), seeds)
def test_one_oracle_answers_unrelated_queries_exactly(problem, seed):
    check_exact(*problem, seed)


@given(graphs_with_tours(max_nodes=6), seeds)
def test_a_failing_simplex_costs_no_answer(problem, seed):
    optimise = relaxation.optimise

    def give_up(lp, noise, cutoff, _):
        optimise(lp, noise, cutoff, 2)
        return CUT_OFF

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(relaxation, "optimise", give_up)
        check_exact(*problem, seed)


@given(graphs_with_tours(), seeds)
def test_a_threshold_gives_a_cheaper_tour_or_a_proof(problem, seed):
    oracle = TourOracle(problem[0])
    for query, allowed, lengths, rounding in queries(*problem, seed):
        if not len(allowed):
            query.threshold = 0.5
            x, bound = oracle.minimize(query)
            assert x is None and bound >= 0.5
            continue
        least, margin = lengths.min(), 100 * rounding + 1e-18
        for query.threshold in (least - margin, math.inf, lengths.mean() + margin, least + margin):
            x, bound = oracle.minimize(query)
            assert bound <= least + rounding
            assert x is None or (allowed == x).all(axis=1).any()
            if query.threshold < least:
                assert bound >= query.threshold
            else:
                assert query.cost @ x < query.threshold


@given(graphs_with_tours(max_nodes=8), seeds)
def test_prices_are_lower_bounds(problem, seed):
    oracle = TourOracle(problem[0])
    for query, allowed, lengths, rounding in queries(*problem, seed, count=4):
        for value, prices in enumerate(oracle.price(query)):
            least = np.where(allowed == value, lengths[:, None], np.inf).min(0, initial=np.inf)
            free = query.fixed == FREE
            assert np.all(prices[free] <= least[free] + rounding + 1e-14 * abs(least[free]))


def test_prices_rule_out_most_edges():
    graph = complete_graph(30)
    query, oracle = unfixed(euclidean(graph, 0)), TourOracle(graph)
    assert np.mean(oracle.price(query)[1] > 1.02 * oracle.minimize(query).bound) > 0.7


@given(graphs_with_tours(max_nodes=7), seeds)
def test_exchanges_reach_the_tours_that_differ_by_a_2_opt_move(problem, seed):
    graph, tours = problem
    pairs = np.sort(graph.edges, axis=1) @ [graph.nodes, 1]
    for query, allowed, _, _ in queries(graph, tours, seed, count=3):
        for x in allowed[:2]:
            reached = set()
            for move in TourOracle(graph).exchanges(x, query.fixed):
                y = x.copy()
                y[move[move >= 0]] = [0, 1, 0, 1][: np.count_nonzero(move >= 0)]
                reached.add(y.tobytes())
            expected = {
                y.tobytes()
                for y in allowed
                if np.sum(y > x) == 1
                or np.sum(y > x) == 2 == len({*pairs[y > x]} - {*pairs[x > 0]})
            }
            assert reached == expected


def euclidean(graph, seed):
    points = np.random.default_rng(seed).random((graph.nodes, 2))
    return np.linalg.norm(points[graph.edges[:, 0]] - points[graph.edges[:, 1]], axis=1)


def milp_optimum(graph, query):
    degrees = (graph.edges[None] == np.arange(graph.nodes)[:, None, None]).sum(axis=2)
    rows, bounds = [LinearConstraint(degrees, 2, 2)], Bounds(query.fixed == 1, query.fixed != 0)
    while True:
        x = milp(
            query.cost, integrality=1, bounds=bounds, constraints=rows, options={"mip_rel_gap": 0}
        ).x
        if x is None:
            return math.inf
        labels = graph.components(x > 0.5)
        if not labels.any():
            return query.cost @ np.rint(x)
        inside = labels[graph.edges][None] == np.unique(labels)[:, None, None]
        rows.append(LinearConstraint(inside[..., 0] != inside[..., 1], 2))


@pytest.mark.parametrize("seed", range(3))
def test_a_long_run_of_queries_agrees_with_a_milp(seed):
    """Long enough for columns and cuts to be dropped, and for the inverse to be renewed."""
    graph, rng = complete_graph(32), np.random.default_rng(seed)
    oracle = TourOracle(graph)
    for call in range(120):
        noise = rng.random(len(graph.edges))
        cost = 1000 * (euclidean(graph, rng.integers(99)) + 0.3 * (call % 3) * noise)
        query = Query(cost, some_fixings(rng, len(cost)))
        x, bound = oracle.minimize(query)
        assert x is None or (Tour(graph).is_feasible(x) and len(obeying(x[None], query.fixed)))
        if call % 20 == 19:
            assert bound == pytest.approx(milp_optimum(graph, query), abs=1e-5)


@pytest.mark.parametrize(("side", "diagonals"), [(7, 1), (8, 0)])
def test_the_ties_of_a_grid_do_not_stall_it(side, diagonals):
    graph, points = complete_graph(side * side), np.argwhere(np.ones((side, side)))
    cost = 0.1 * np.linalg.norm(points[graph.edges[:, 0]] - points[graph.edges[:, 1]], axis=1)
    expected = 0.1 * (side * side + diagonals * (math.sqrt(2) - 1))
    assert TourOracle(graph).minimize(unfixed(cost)).bound == pytest.approx(expected, abs=1e-12)


def test_the_petersen_graph_has_no_tour():
    edges = [[(k, (k + 1) % 5), (k, k + 5), (k + 5, (k + 2) % 5 + 5)] for k in range(5)]
    oracle = TourOracle(Graph(10, np.reshape(edges, (-1, 2))))
    assert oracle.minimize(unfixed(np.ones(15))) == (None, math.inf)


def test_a_passed_deadline_gives_a_tour_and_a_valid_bound():
    graph = complete_graph(80)
    cost, oracle = euclidean(graph, 1), TourOracle(graph)
    x, bound = oracle.minimize(unfixed(cost, deadline=time.monotonic()))
    assert Tour(graph).is_feasible(x)
    assert bound < oracle.minimize(unfixed(cost)).bound <= cost @ x + 1e-12


@pytest.mark.parametrize("name", OPTIMA)
def test_proves_the_tsplib_optimum(name, tsplib_folder):
    pytest.importorskip("tsplib95")
    cost = distances(str(tsplib_folder / f"{name}.tsp"))
    graph = complete_graph(math.isqrt(2 * len(cost)) + 1)
    x, bound = TourOracle(graph).minimize(unfixed(cost))
    assert Tour(graph).is_feasible(x)
    assert cost @ x == bound == OPTIMA[name]


@pytest.mark.parametrize(
    ("cost", "message"),
    [([1, 2], "one cost"), ([1, np.nan, 2], "finite"), ([np.inf] * 3, "finite")],
)
def test_refuses_bad_costs(cost, message):
    with pytest.raises(InputError, match=message):
        TourOracle(complete_graph(3)).minimize(unfixed(cost))


@pytest.mark.parametrize("nodes", [2, 10**6])
def test_refuses_sizes_out_of_range(nodes):
    with pytest.raises(InputError, match=f"nodes, not {nodes}"):
        TourOracle(Graph(nodes, np.array([[0, 1]])))


def test_exchanges_refuses_what_is_no_tour():
    with pytest.raises(InputError, match="tour"):
        TourOracle(complete_graph(4)).exchanges(np.zeros(6), np.full(6, FREE))
