"""The rule for rows, and the rows and cuts that a MILP solver gets in their place."""

import math
import random
import sys
from itertools import product

import numpy as np
import pytest
from wide_models import constraint

from robustbench.problems.rows import LARGEST_HINT, LARGEST_INTEGER, Row, cuts, integer_rows


def row_of(coefficients, lower, upper):
    return Row(np.arange(len(coefficients)), np.array(coefficients, dtype=float), lower, upper)


def admitted(rows, points):
    """For rows of small integers, whose sums are exact."""
    inside = np.ones(len(points), dtype=bool)
    for row in rows:
        sums = points[:, row.indices] @ row.coefficients
        inside &= (row.lower <= sums) & (sums <= row.upper)
    return inside


@pytest.mark.parametrize(
    ("row", "holds"),
    [
        (row_of([0.1, 0.2], 0.3, 0.3), True),
        (row_of([2e9, 2e9 + 1], -math.inf, 4e9), False),
        (row_of([8e-10, 7e-10], -math.inf, 1e-9), False),
        (row_of([1e-12, 1e-12], 2.000000001e-12, math.inf), False),
        (row_of([1.0, 1.0], -sys.float_info.max, sys.float_info.max), True),
    ],
)
def test_a_row_holds_up_to_the_rounding_of_doubles(row, holds):
    assert row.holds(np.ones(2)) is holds


def test_no_solution_is_lost_and_every_other_point_can_be_cut_off():
    rng, points = random.Random(0), np.array(list(product((0, 1), repeat=6)))
    for _ in range(400):
        written = constraint(rng, rng.choice(points).tolist())
        row, solutions = written.row(), list(written.holding(points.tolist()))
        holds = np.array([x in solutions for x in points.tolist()])
        assert [row.holds(x) for x in points] == holds.tolist()
        rows, admit_more = integer_rows(row)
        for part in rows:
            assert np.array_equal(part.coefficients, part.coefficients.round())
            # A longer row may come only where every point is checked anyway.
            most = LARGEST_HINT if admit_more and part is rows[-1] else 2 * LARGEST_INTEGER
            assert np.abs(part.coefficients).max(initial=0) <= most
        inside = admitted(rows, points)
        assert inside[holds].all()
        assert admit_more or np.array_equal(inside, holds)
        for number in rng.sample(range(len(points)), 4):
            inside = admitted(cuts([row], points[number]), points)
            assert inside[holds].all() and inside[number] == holds[number]


@pytest.mark.parametrize(
    "row",
    [
        row_of([0.1, 0.2, -0.3, 12.5], 0, 0),
        row_of([1 / 3, 2 / 3, 1], 1, 1),
        row_of([1e9 + k for k in range(30)], -math.inf, 15e9 + 200),
        row_of([6.16e10 * (1 + k % 3) + 1e6 * k for k in range(9)], 4.928e11, 4.92823e11),
        row_of([*range(1, 30), 1e12], -math.inf, 1e12 + 100),
        row_of([*range(1, 30), -123456789012.34], -math.inf, 0),
    ],
    ids=["decimals", "thirds", "nearly equal", "near multiples", "large switch", "large allowance"],
)
def test_common_rows_need_no_cuts(row):
    assert not integer_rows(row).admit_more
