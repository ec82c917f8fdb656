"""Regret over intervals where each rival is a hard problem, against enumeration."""

import math
from itertools import product

import numpy as np
import pytest
from internals import BinaryModel

import robustbench as rb
from robustbench.problems.rows import Row
from robustbench.solvers.milp import dual_substitution

SIZE = 10


def posed(seed, as_rules):
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 30, (3, SIZE)) * 1.0
    room, cube = weights.sum(axis=1) // 2, np.array(list(product((0, 1), repeat=SIZE)))
    lower = rng.integers(10, 40, SIZE) * 1.0
    upper = lower + rng.integers(0, 30, SIZE)
    plans = cube[(cube @ weights.T <= room).all(axis=1)]
    regrets = (np.where(plans, lower, upper) @ plans.T).max(axis=1) - plans @ lower
    if as_rules:
        rules = [rb.Rule(weights[k], at_most=room[k]) for k in (1, 2)]
        return rb.Knapsack(weights[0], room[0]), lower, upper, {"constraints": rules}, regrets
    rows = [Row(np.arange(SIZE), weights[k], -math.inf, room[k]) for k in range(3)]
    return BinaryModel([f"x{k}" for k in range(SIZE)], rows), lower, upper, {}, regrets


@pytest.mark.parametrize(
    ("seed", "as_rules", "unit", "solver"),
    [
        (0, False, 1, "auto"),
        (1, True, 1, "auto"),
        (2, False, 1e-7, "auto"),
        (3, True, 1e9, "auto"),
        (4, True, 0.37, "highs"),
    ],
)
def test_the_optimum_and_an_early_bound(seed, as_rules, unit, solver, monkeypatch):
    monkeypatch.setattr(dual_substitution, "FEWEST_VARIABLES", 0)
    problem, lower, upper, keywords, regrets = posed(seed, as_rules)
    seen, least = [], unit * regrets.min()
    keywords |= {"criterion": "regret", "maximize": True, "progress": seen.append}
    result = rb.solve(problem, rb.Intervals(unit * lower, unit * upper), solver=solver, **keywords)
    assert result.status == "optimal" and result.objective == pytest.approx(least, abs=0, rel=1e-9)
    assert max(point.bound for point in seen) <= least * (1 + 1e-9)
    assert next(point.bound for point in seen if point.bound > 0) >= 0.499 * least
