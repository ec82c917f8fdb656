"""The dual simplex of the polyhedral sets' master against HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from robustbench.uncertainty.polyhedral.simplex import Region, add_row, make_program, solve, start


def random_region(rng, equations, is_empty):
    """Small whole numbers, rows that are tight at one corner and flat sides make it degenerate."""
    size, count = rng.integers(2, 25), rng.integers(1, 6)
    upper = 1.0 * rng.integers(0, 4, size)
    rows = 1.0 * rng.integers(-1, 3, (count, size))
    limits = rows @ (upper * rng.choice([0, 0.5, 1], size))
    if not equations:
        limits += rng.integers(0, 2, count)
    if is_empty:
        limits[0] = rows[0].clip(max=0) @ upper - 1
    rounding, idle = np.full(count, 1e-10), np.zeros(size, bool)
    return Region(np.zeros(size), upper, rows, limits, equations, rounding, idle)


def by_highs(region, vertices):
    """The greatest t below the cost of each vertex, over the points of the region."""
    rows, limits = np.c_[region.rows, np.zeros(len(region.rows))], region.limits
    if region.equations:
        rows, limits = np.vstack([rows, -rows]), np.r_[limits, -limits]
    return linprog(
        np.r_[np.zeros(vertices.shape[1]), -1],
        np.vstack([rows, np.c_[-vertices, np.ones(len(vertices))]]),
        np.r_[limits, np.zeros(len(vertices))],
        bounds=[*zip(region.lower, region.upper, strict=True), (None, None)],
    )


@pytest.mark.parametrize("is_empty", [False, True])
@pytest.mark.parametrize("equations", [False, True])
def test_it_follows_each_new_vertex(equations, is_empty):
    for seed in range(5 if is_empty else 20):
        rng = np.random.default_rng(seed)
        region = random_region(rng, equations, is_empty)
        count, size = region.rows.shape
        vertices = rng.integers(0, 2, (6, size)) * (1.0 if seed % 2 else rng.normal(size=size))
        program = make_program(region, len(vertices), 1e-9)
        for known, vertex in enumerate(vertices, 1):
            program.matrix[count + known - 1, : size + 1] = np.r_[-vertex, 1]
            (add_row if known > 1 else start)(program)
            bound, highs = solve(program), by_highs(region, vertices[:known])
            if is_empty:
                assert highs.status == 2 and bound == np.inf
                break
            attained = (vertices[:known] @ program.values[:size]).min()
            assert [bound, attained] == pytest.approx([-highs.fun] * 2, abs=1e-7)
            assert np.all(region.rows @ program.values[:size] <= region.limits + 1e-7)
