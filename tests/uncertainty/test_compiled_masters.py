"""The kernels of the convex sets, driven as the search drives them, with no fallback."""

import numpy as np
import pytest
import small_problems as small
from hypothesis import given
from hypothesis import strategies as st
from internals import CVaR

import robustbench as rb
from robustbench.core.arrays import FREE
from robustbench.core.node.bindings import OPERATION, Callbacks
from robustbench.core.node.oracles import renumber
from robustbench.core.node.state import NONE, grow_node, make_node
from robustbench.uncertainty.polyhedral.master import MOST_ROWS
from robustbench.uncertainty.polyhedral.reference import ReferenceMaster

seeds = st.integers(0, 2**32).map(np.random.default_rng)


class Driver:
    def __init__(self, uncertainty):
        self.node, self.callbacks = make_node(uncertainty.size, uncertainty.size), Callbacks()
        self.binding = uncertainty.simplex_oracle().bind(self.node, self.callbacks)
        self.vertices = np.zeros((0, uncertainty.size))

    def call(self, name):
        return OPERATION(getattr(self.binding, name))(self.binding.state, self.node.address)

    def free_ones(self, x):
        return np.flatnonzero((x == 1) & (self.node.fixed == FREE))

    def hold(self, vertices):
        node, self.vertices = self.node, vertices
        node.vertex_count = len(vertices)
        grow_node(node)
        for v, ones in enumerate(map(self.free_ones, vertices)):
            node.vertices[v, : len(ones)], node.sizes[v] = ones, len(ones)

    def keep(self, kept):
        self.node.new_number[: len(kept)] = np.where(kept, np.cumsum(kept) - 1, NONE)
        self.hold(self.vertices[kept])
        renumber(self.binding, self.node)

    def fix(self, variable, value):
        node = self.node
        node.fixed[variable], node.ones[node.one_count] = value, variable
        node.one_count, node.version = node.one_count + value, node.version + 1
        self.keep(self.vertices[:, variable] == value)

    def evaluate(self, x):
        node, ones = self.node, self.free_ones(x)
        node.candidate[: len(ones)], node.candidate_size, node.to_beat = ones, len(ones), np.inf
        assert self.call("evaluate")
        return node.worst_case

    def heights(self, points):
        """Their costs under the subgradient."""
        free = self.node.fixed == FREE
        return points[:, free] @ self.node.costs[: len(free)][free] + self.node.constant


def stages(driver, rng):
    """Vertices come, go and fall to fixings. Each stage yields the points that obey the latter."""
    points = rng.permutation(small.cube(len(driver.node.fixed))).astype(float)
    for variable in rng.permutation(points.shape[1])[:4]:
        for count in (1, 1, 3, rng.choice([2, 40])):
            driver.hold(np.vstack([driver.vertices, rng.permutation(points)[:count]]))
            yield points
            driver.keep(rng.random(len(driver.vertices)) < 0.8)
        driver.fix(variable, int(rng.integers(2)))
        points = small.obeying(points, driver.node.fixed)


@pytest.mark.parametrize("build", small.CONVEX_SETS)
@given(rng=seeds)
def test_a_warm_master_gives_saddle_points_and_valid_bounds(build, rng):
    uncertainty, _ = build(rng, rng.integers(4, 9), *small.random_units(rng))
    driver, size, tolerance = (
        Driver(uncertainty),
        small.magnitude(uncertainty),
        uncertainty.tolerance,
    )
    noise = 1e-13 * size + 1e-4 * tolerance
    for points in stages(driver, rng):
        x = points[rng.integers(len(points))]
        exact = uncertainty.worst_case(x)
        assert exact - noise <= driver.evaluate(x) <= exact + noise + tolerance / 100
        if not driver.call("minimize"):
            assert size > 1e8 * uncertainty.scale, "only prohibitive costs may need the fallback"
            continue
        weights = driver.node.weights[: len(driver.vertices)]
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        assert driver.heights(x[None])[0] <= exact + noise
        value = pytest.approx(driver.node.value, abs=noise + tolerance / 10, rel=0)
        assert uncertainty.worst_case(weights @ driver.vertices) == value
        assert driver.heights(driver.vertices).min() == value


@pytest.mark.parametrize("build", small.CONVEX_SETS)
@given(rng=seeds)
def test_the_kernels_find_as_low_a_worst_case_as_highs_or_clarabel(build, rng):
    uncertainty, _ = build(rng, rng.integers(2, 30), *small.random_units(rng))
    vertices = 1.0 * (rng.random((rng.integers(1, 30), uncertainty.size)) < 0.4)
    ours, theirs = (
        uncertainty.worst_case(oracle.minimize(vertices).weights @ vertices)
        for oracle in (uncertainty.simplex_oracle(), uncertainty.reference_oracle())
    )
    assert ours <= theirs + uncertainty.tolerance + 1e-13 * small.magnitude(uncertainty)


@given(rng=seeds)
def test_a_subgradient_lies_in_its_polytope_up_to_rounding(rng):
    polytope, _ = small.polytope(rng, rng.integers(4, 9), *small.random_units(rng))
    driver, A = Driver(polytope), polytope.A
    for _ in stages(driver, rng):
        if driver.call("minimize"):
            costs = driver.node.costs[: polytope.size]
            rounding = 1e-14 * (abs(A) @ np.abs(costs)) + 1e-3 * polytope.tolerance
            assert np.all(A @ costs <= polytope.b + rounding)


def test_highs_takes_over_a_polytope_with_many_rows():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(MOST_ROWS + 1, 6))
    polytope, points = rb.Polytope(rows, rows @ rng.random(6) + 5), small.cube(6)
    assert isinstance(polytope.simplex_oracle(), ReferenceMaster)
    best = min(map(polytope.worst_case, points[points.sum(axis=1) == 3]))
    assert rb.solve(rb.Selection(6, 3), polytope).objective == pytest.approx(best)


@pytest.mark.parametrize(("count", "tail"), [(300, 0.1), (5000, 1)])
def test_scenarios_that_all_tie_or_all_count_need_no_fallback(count, tail):
    """With three factors, a mixture of a few vertices costs the same in every scenario."""
    rng = np.random.default_rng(1)
    costs = rng.random(60) + rng.normal(size=(count, 3)) @ rng.normal(size=(3, 60))
    cvar = CVaR(rb.Scenarios(costs), tail)
    driver = Driver(cvar)
    for _ in range(40):
        driver.hold(1.0 * (rng.random((30, 60)) < 0.2))
        driver.binding.holds.vertices = 0
        assert driver.call("minimize")
        point = driver.node.weights[:30] @ driver.vertices
        assert driver.node.value == pytest.approx(cvar.worst_case(point), abs=cvar.tolerance)
