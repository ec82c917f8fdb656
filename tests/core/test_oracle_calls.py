"""`oracle_calls` is the number of cheapest solutions that were asked for."""

import numpy as np
import pytest

import robustbench as rb

COSTS = np.random.default_rng(0).uniform(1, 20, (6, 10))


class CountingOracle:
    """Chooses four items."""

    calls = 0

    def minimize(self, cost, fixed):
        self.calls += 1
        x, free = (fixed == 1).astype(int), np.flatnonzero(fixed == -1)
        if not 0 <= (missing := 4 - x.sum()) <= len(free):
            return None
        x[free[np.argsort(cost[free])[:missing]]] = 1
        return x


CASES = {
    "plain": (COSTS, {}),
    "bb-sd": (COSTS, {"solver": "bb-sd"}),
    "cvar": (COSTS, {"criterion": "cvar", "tail": 0.4}),
    "prohibitive": (COSTS + 1e7 * np.eye(6, 10), {}),
    "alternatives": (COSTS, {"alternatives": 2}),
    "regret": (COSTS, {"criterion": "regret"}),
    "rivals": (rb.Intervals(COSTS[0], COSTS[0] + COSTS[1]), {"criterion": "regret"}),
    "closed": (np.where(np.eye(6, 10)[0], np.inf, COSTS), {}),
    "thresholds": (rb.Budgeted(COSTS[0], COSTS[1], 2), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_each_call_of_a_users_oracle_is_counted(case):
    oracle, (uncertainty, options) = CountingOracle(), CASES[case]
    assert rb.solve(oracle, uncertainty, **options).oracle_calls == oracle.calls > 1


def test_a_node_that_the_lp_bounds_calls_the_oracle_too():
    costs = np.random.default_rng(0).uniform(1, 20, (10, 30))
    result = rb.solve(rb.Selection(30, 15), costs, local_search=False, listing=False)
    assert result.oracle_calls >= result.iterations > 100


def test_the_optima_of_a_regret_are_counted():
    knapsack = rb.Knapsack(np.ones(10), 4)
    optima = np.sort(-COSTS)[:, :4].sum(axis=1)
    regret = rb.solve(knapsack, -COSTS, criterion="regret")
    search = rb.solve(knapsack, -COSTS, constants=-optima)
    assert regret.oracle_calls - search.oracle_calls == len(COSTS)
