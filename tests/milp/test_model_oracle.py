"""The 0/1 model's oracle against enumeration in exact arithmetic, at any size of cost."""

from fractions import Fraction

import numpy as np
import pytest
import small_problems

from robustbench.core.oracles import Query

COSTS = {
    "offset": lambda rng, n: 10.0 ** rng.integers(9, 16) + rng.integers(-50, 50, n),
    "offset with decimals": lambda rng, n: 10.0 ** rng.integers(9, 14) + rng.normal(0, 30, n),
    "multiples": lambda rng, n: 1e13 * rng.integers(-3, 4, n) + rng.integers(0, 50, n),
    "prohibitive": lambda rng, n: np.where(
        rng.random(n) < 0.4, 10.0 ** rng.integers(9, 31, n), rng.normal(0, 5, n)
    ),
    "long whole numbers": lambda rng, n: rng.integers(-1e15, 1e15, n).astype(float),
    "every size": lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-20, 21, n),
}


@pytest.mark.parametrize("kind", COSTS)
def test_the_solution_is_cheapest_and_the_bound_meets_it(kind):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        model, solutions = small_problems.model(rng)
        oracle = model.oracle()
        for _ in range(2):
            cost = COSTS[kind](rng, model.size)
            fixed = np.where(rng.random(model.size) < 0.1, solutions[0], -1).astype(np.int8)
            allowed = [x for x in solutions if np.all((fixed == -1) | (fixed == x))]
            least = min(sum(map(Fraction, cost[x == 1])) for x in allowed)
            x, bound = oracle.minimize(Query(cost, fixed))
            assert model.is_feasible(x) and np.all((fixed == -1) | (fixed == x))
            assert sum(map(Fraction, cost[x == 1])) - least <= 1e-7
            assert bound == pytest.approx(float(least), abs=1e-7 + 1e-15 * (np.abs(cost) @ x))
