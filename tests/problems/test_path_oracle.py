import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import Graph
from small_paths import all_paths, grid, random_path
from strategies import COST_KINDS

from robustbench import Query, Scenarios
from robustbench.core.search.pool.coordinator import branch_and_bound
from robustbench.core.settings import PLUS, Settings
from robustbench.problems.path import simple_path
from robustbench.problems.path.oracle import PathOracle

seeds = st.integers(0, 2**32).map(np.random.default_rng)
both_ways = pytest.mark.parametrize("directed", [True, False])


def random_costs(rng, shape):
    costs = np.abs(COST_KINDS[rng.choice(sorted(COST_KINDS))](rng, shape))
    factor, offset = [(1.0, 0), (1.0, 0), (1e-9, 0), (1e9, 0), (1.0, 1e7)][rng.integers(5)]
    return costs * factor + offset


def random_query(rng, paths):
    """Mostly the fixings are those of some path, since others are seldom feasible."""
    size = paths.shape[1]
    values = paths[rng.integers(len(paths))] if len(paths) else np.zeros(size)
    values = values if rng.random() < 0.7 else rng.random(size) < 0.3
    fixed = np.where(rng.random(size) < rng.choice([0, 0.2, 0.5, 1]), values, -1).astype(np.int8)
    return Query(random_costs(rng, size), fixed)


def obeying(paths, fixed):
    return paths[((paths == fixed) | (fixed < 0)).all(axis=1)]


def least(paths, cost):
    return float((paths.astype(np.longdouble) @ cost).min(initial=np.inf))


@both_ways
@settings(max_examples=100)
@given(rng=seeds)
def test_an_answer_holds_a_path_and_costs_no_more_than_any_that_obeys(directed, rng):
    oracle = random_path(rng, directed).oracle()
    paths = all_paths(oracle)
    for _ in range(6):
        query = random_query(rng, paths)
        allowed = obeying(paths, query.fixed)
        x, bound = oracle.minimize(query)
        if x is None:
            assert (len(allowed), bound) == (0, np.inf)
            continue
        assert len(obeying(x[None], query.fixed)) == 1
        assert bound == pytest.approx(query.cost @ x, rel=1e-14, abs=0)
        assert bound <= least(allowed, query.cost) * (1 + 1e-14)
        path = oracle.trimmed(x)
        assert path.tolist() in paths.tolist() and (path <= x).all()
        if not (query.fixed == 1).any():
            assert path.tolist() == x.tolist()


@both_ways
@settings(max_examples=100)
@given(rng=seeds)
def test_prices_bound_the_paths_under_one_more_fixing(directed, rng):
    oracle = random_path(rng, directed).oracle()
    paths = all_paths(oracle)
    for _ in range(3):
        query = random_query(rng, paths)
        allowed = obeying(paths, query.fixed)
        query.threshold = rng.choice([-np.inf, np.inf, 1.2 * least(allowed, query.cost)])
        for value, prices in enumerate(oracle.price(query)):
            for edge in np.flatnonzero(query.fixed < 0):
                truth = least(allowed[allowed[:, edge] == value], query.cost)
                assert prices[edge] <= truth * (1 + 1e-14)


@given(rng=seeds)
def test_without_cycles_forcing_an_arc_is_priced_exactly(rng):
    edges = np.sort(rng.integers(7, size=(18, 2)), axis=1)
    oracle = PathOracle(Graph(7, edges), 0, 6, True)
    paths, cost = all_paths(oracle), rng.integers(0, 9, 18).astype(float)
    _, if_one = oracle.price(Query(cost, np.full(18, -1, np.int8)))
    assert if_one.tolist() == [least(paths[paths[:, arc] == 1], cost) for arc in range(18)]


@both_ways
@pytest.mark.parametrize("options", [Settings(), PLUS], ids=["paper", "plus"])
@given(rng=seeds)
def test_the_search_finds_the_path_with_the_best_worst_case(directed, options, rng):
    oracle = random_path(rng, directed).oracle()
    paths = all_paths(oracle)
    scenarios = Scenarios(random_costs(rng, (rng.integers(1, 7), oracle.size)))
    result = branch_and_bound(oracle, scenarios, options)
    if len(paths) == 0:
        assert result.status == "infeasible"
        return
    best = (paths @ scenarios.costs.T).max(axis=1).min()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-14, abs=scenarios.tolerance)


@both_ways
def test_a_large_grid_agrees_with_networkx(directed):
    graph, rng = grid(40, directed), np.random.default_rng(0)
    oracle = PathOracle(graph, 0, graph.nodes - 1, directed)
    for _ in range(3):
        cost = rng.integers(0, 100, oracle.size).astype(float)
        peer = nx.DiGraph() if directed else nx.Graph()
        peer.add_weighted_edges_from(zip(*graph.edges.T.tolist(), cost, strict=True))
        x, bound = oracle.minimize(Query(cost, np.full(oracle.size, -1, np.int8)))
        assert bound == cost @ x == nx.dijkstra_path_length(peer, 0, graph.nodes - 1)


@both_ways
@given(rng=seeds)
def test_bounds_and_prices_hold_when_some_costs_are_negative(directed, rng):
    oracle = random_path(rng, directed).oracle()
    paths = all_paths(oracle)
    query = random_query(rng, paths)
    query.cost = rng.integers(-2, 9, oracle.size).astype(float)
    allowed = obeying(paths, query.fixed)
    assert oracle.minimize(query).bound <= least(allowed, query.cost)
    if_one = oracle.price(query)[1]
    for edge in np.flatnonzero(query.fixed < 0):
        assert if_one[edge] <= least(allowed[allowed[:, edge] == 1], query.cost)


def neighbours(oracle, x, fixed):
    for move in oracle.exchanges(x, fixed):
        moved = np.append(x, 0)
        np.add.at(moved, move, [-1, 1, -1, 1])
        yield moved[:-1]


@both_ways
@settings(max_examples=100)
@given(rng=seeds)
def test_exchanges_lead_from_a_path_to_paths_and_keep_one_beside_needless_edges(directed, rng):
    oracle = random_path(rng, directed).oracle()
    paths = all_paths(oracle)
    for x in paths[:3]:
        fixed = np.where(rng.random(oracle.size) < 0.2, x, -1).astype(np.int8)
        allowed = obeying(paths, fixed)
        reached = {tuple(y) for y in neighbours(oracle, x, fixed)}
        near = {tuple(y) for y in allowed if 0 < np.sum(y != x) <= 3}
        assert near <= reached <= {tuple(y) for y in allowed} - {tuple(x)}
        padded = x | (rng.random(oracle.size) < 0.2)
        for y in neighbours(oracle, padded, np.full(oracle.size, -1, np.int8)):
            assert set(y) <= {0, 1} and (paths <= y).all(axis=1).any()


def test_on_a_grid_a_corner_of_the_path_can_be_turned_over():
    oracle = PathOracle(grid(2, True), 0, 3, True)
    one, other = all_paths(oracle)
    assert np.array_equal(list(neighbours(oracle, one, np.full(8, -1, np.int8))), [other])


def test_a_path_is_listed_in_order_of_travel_without_its_cycles():
    graph = Graph(5, np.array([[2, 3], [1, 4], [1, 2], [4, 1], [0, 1], [3, 3]]))
    everything = np.ones(6, np.int8)
    assert simple_path(graph, 0, 3, True, everything) == [4, 2, 0]
    assert simple_path(graph, 3, 0, False, everything) == [0, 2, 4]
    assert simple_path(graph, 1, 1, True, everything) == []
    with pytest.raises(ValueError, match="no path"):
        simple_path(graph, 3, 0, True, everything)
