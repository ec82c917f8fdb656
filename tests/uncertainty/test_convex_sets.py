import pickle

import numpy as np
import pandas as pd
import pytest
import small_problems as small
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from robustbench import Budgeted, Ellipsoid, InputError, Polytope

seeds = st.integers(0, 2**32).map(np.random.default_rng)
BOX = np.vstack([np.eye(2), -np.eye(2)])


def rounding(uncertainty, x):
    terms = np.abs(uncertainty.worst_costs(x)) + np.abs(uncertainty.center)
    return 1e-14 * (terms.sum() + abs(uncertainty.worst_case(0 * x)))


@pytest.mark.parametrize("build", small.CONVEX_SETS)
@given(rng=seeds)
def test_the_worst_case_matches_an_independent_one(build, rng):
    size, (factor, offset) = rng.integers(1, 9), small.random_units(rng)
    uncertainty, worst_case = build(rng, size, factor, offset)
    uncertainty = pickle.loads(pickle.dumps(uncertainty))
    for x in rng.integers(2, size=(4, size), dtype=np.int8):
        slack = uncertainty.tolerance / 10 + 10 * rounding(uncertainty, x)
        expected = pytest.approx(factor * worst_case(x) + offset * int(x.sum()), abs=slack, rel=0)
        assert uncertainty.worst_case(x) == expected
        if build is not small.cvar or not uncertainty.scenarios.constants.any():
            assert uncertainty.worst_costs(x) @ x == expected


@pytest.mark.parametrize("build", small.CONVEX_SETS)
@given(rng=seeds)
def test_one_reference_oracle_gives_saddle_points_for_changing_vertices(build, rng):
    size, (factor, offset) = rng.integers(2, 9), small.random_units(rng)
    uncertainty, _ = build(rng, size, factor, offset)
    master, points = uncertainty.reference_oracle(), small.cube(size).astype(float)
    is_prohibitive = small.magnitude(uncertainty) - 2 * size * offset > 1e6 * uncertainty.scale
    for count in [1, 2, 8, 20, 3, 8, 1]:
        vertices = rng.permutation(points)[:count]
        weights, costs, constant = master.minimize(vertices)
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        noise = 10 * rounding(uncertainty, np.ones(size))
        for direction in rng.permutation(points)[:4]:
            limit = uncertainty.worst_case(direction) + noise + uncertainty.tolerance / 100
            assert costs @ direction + constant <= limit
        if is_prohibitive:
            continue  # HiGHS and Clarabel may then give up, and only their bound must hold.
        gap = uncertainty.worst_case(weights @ vertices) - (vertices @ costs).min() - constant
        asked_of_clarabel = 1e-11 * small.magnitude(uncertainty) * (build is small.ellipsoid)
        assert gap <= uncertainty.tolerance + noise + asked_of_clarabel


def test_risks_that_cancel_need_the_dual_solution():
    uncertainty = Ellipsoid([1.0, 1.5], [[1, -1], [-1, 1]])
    weights, costs, _ = uncertainty.simplex_oracle().minimize(np.eye(2))
    assert weights == pytest.approx([0.5, 0.5])
    assert costs == pytest.approx([1.25, 1.25])


def test_a_point_outside_the_polytope_is_pulled_in():
    polytope = Polytope(np.vstack([BOX, [1, 1]]), [1, 1, 0, 0, 1.5])
    polyhedron = polytope.polyhedron()
    outside = (np.array([1.1, 0.6]) - polyhedron.origin) / polyhedron.unit
    costs, _ = polyhedron.costs_at(polyhedron.repaired(outside))
    assert np.all(polytope.A @ costs <= polytope.b + 1e-10)
    assert costs.sum() == pytest.approx(1.5)


@pytest.mark.parametrize("build", small.CONVEX_SETS)
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_tolerance_follows_the_unit_of_the_costs(build, factor):
    plain, scaled = (build(np.random.default_rng(1), 8, f, 0)[0] for f in (1, factor))
    assert 0.09 < scaled.tolerance / plain.tolerance / factor < 11


def test_sums_that_differ_by_rounding_do_not_shrink_the_tolerance():
    assert Budgeted([0.1, 0.3], [0.2, 0.4], 1).tolerance > 1e-8


def test_the_factor_is_a_square_root_of_a_singular_covariance():
    covariance = np.cov(np.random.default_rng(0).normal(size=(6, 3)))
    factor = Ellipsoid(np.zeros(6), csr_array(covariance)).factor
    assert (factor.T @ factor).toarray() == pytest.approx(covariance)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize(
    ("A", "b", "message"),
    [
        (BOX, [1, 1, -2, 0], "empty"),
        (np.vstack([BOX, [-1, -1]]), [1, 1, 0, 0, -2.001], "empty"),
        (np.vstack([BOX, [0, 0]]), [1, 1, 0, 0, -1], "empty"),
        (BOX[:3], [1, 1, 0], "unbounded: cost 1 has no lower limit"),
        (BOX[1:], [1, 0, 0], "unbounded: cost 0 has no upper limit"),
        ([[1, -1], [-1, 1]], [1, 1], "unbounded"),
        ([[0, 0]], [1], "unbounded"),
        (BOX, [1, 1, 0], "4 rows, but b has 3"),
        (csr_array([[np.nan, 1]]), [1], "NaN"),
    ],
)
def test_bad_polytopes_are_refused_by_name(A, b, message, unit):
    with pytest.raises(InputError, match=message):
        Polytope(A, np.multiply(b, unit))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Ellipsoid([0, 0], [[1, 2], [2, 1]]), "not positive semidefinite"),
        (lambda: Ellipsoid([0, 0], [[1e18, 2], [2, 1e-18]]), "not positive semidefinite"),
        (lambda: Ellipsoid([0, 0], [[0, 1], [1, 1]]), "not positive semidefinite"),
        (lambda: Ellipsoid([0, 0], [1, -1]), "not positive semidefinite"),
        (lambda: Ellipsoid([0, 0], [[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: Ellipsoid([0, 0], np.eye(3)), "2 x 2"),
        (lambda: Ellipsoid([0, 0], [[1, 0], [1]]), "rows of equal length"),
        (lambda: Ellipsoid([0, 0], [1, 1], -1), "radius"),
        (lambda: Budgeted([1, 2], [1, -1], 1), "deviations must be at least 0"),
        (lambda: Budgeted([1, 2], [1], 1), "1 deviations for 2"),
        (lambda: Budgeted([1, 2], [1, 1], np.nan), "budget"),
        (lambda: Budgeted(pd.Series(1, list("ab")), pd.Series(1, list("ba")), 1), "same labels"),
    ],
)
def test_bad_sets_are_refused_by_name(build, message):
    with pytest.raises(InputError, match=message):
        build()
