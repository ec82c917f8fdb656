"""Directed tours against enumeration, and TSPLIB's ATSP files."""

from itertools import permutations, product

import numpy as np
import pytest
from internals import DirectedTour, Graph
from small_problems import obeying

import robustbench as rb
from robustbench import Query


def random_problem(rng):
    """Connected, with missing and parallel arcs and loops. Some have no tour."""
    nodes = int(rng.integers(3, 7))
    chain = np.c_[np.arange(nodes - 1), np.arange(1, nodes)]
    arcs = np.vstack([chain, rng.integers(nodes, size=(rng.integers(2, 5) * nodes, 2))])
    tours = []
    for rest in permutations(range(1, nodes)):
        steps = zip((0, *rest), (*rest, 0), strict=True)
        choices = [np.flatnonzero((arcs == step).all(axis=1)) for step in steps]
        tours += [np.bincount(chosen, minlength=len(arcs)) for chosen in product(*choices)]
    return DirectedTour(Graph(nodes, arcs)), np.array(tours, np.int8).reshape(-1, len(arcs))


def test_the_oracle_and_its_prices_agree_with_enumeration():
    for rng in map(np.random.default_rng, range(40)):
        problem, tours = random_problem(rng)
        oracle = problem.oracle()
        for share in (0, 0.1, 0.3):
            cost = 1.0 * rng.integers(-5, 9, problem.size)
            fixed = rng.choice([-1, 0, 1], problem.size, p=[1 - share, 0.7 * share, 0.3 * share])
            query, allowed = Query(cost, fixed.astype(np.int8)), obeying(tours, fixed)
            x, bound = oracle.minimize(query)
            assert bound == pytest.approx((allowed @ cost).min(initial=np.inf))
            if x is not None:
                assert bytes(x) in set(map(bytes, allowed)) and cost @ x == pytest.approx(bound)
                prices = np.where(allowed, *oracle.price(query)[::-1])[:, fixed < 0]
                assert (prices <= (allowed @ cost)[:, None] + 1e-6).all()


@pytest.mark.parametrize("solver", ["bb-sd-plus", "scip"])
def test_the_robust_tour_is_the_best_one_and_is_given_in_order(solver):
    for rng in map(np.random.default_rng, range(15)):
        problem, tours = random_problem(rng)
        costs = rng.integers(1, 50, (4, problem.size))
        result = rb.solve(problem, costs, solver=solver)
        assert result.status == ("optimal" if len(tours) else "infeasible")
        if len(tours):
            assert result.objective == (tours @ costs.T).max(axis=1).min()
            tails, heads = np.array([edge[:2] for edge in result.chosen], int).T.tolist()
            assert [*map(int, result.tour), 0] == [*tails, 0] == [0, *heads]


def test_an_atsp_file_gives_each_direction_its_own_distance():
    tsplib = pytest.importorskip("robustbench.instances.tsplib_format")
    data = (
        b"TYPE: ATSP\nDIMENSION: 3\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: FULL_MATRIX\n"
        b"EDGE_WEIGHT_SECTION\n9999999999999 1 2\n3 9999 4 5\n6 0\nEOF\n"
    )
    assert tsplib.is_directed(data, "three")
    assert tsplib.parse_distances(data, "three", 1000, directed=True).tolist() == [1, 2, 3, 4, 5, 6]
