from dataclasses import replace

import numpy as np
import pytest
from enumeration import all_trees, game_value, robust_optimum
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import SpanningTree
from strategies import connected_graphs, scenario_sets

from robustbench import Limits, Query, Scenarios
from robustbench.core.arrays import FREE
from robustbench.core.oracles import Answer
from robustbench.core.search.pool.coordinator import branch_and_bound, relax
from robustbench.core.settings import DROP_RULES, PARTS, PLUS, Settings

VARIANTS = {
    **{rule: Settings(drop=rule) for rule in DROP_RULES},
    **{f"{rule}-cold": Settings(drop=rule, warm_start=False) for rule in DROP_RULES},
    **{f"plus-{rule}": replace(PLUS, drop=rule) for rule in DROP_RULES},
    **{f"without-{part}": replace(PLUS, **{part: False}) for part in PARTS},
    **{f"with-{part}": Settings(**{part: True}) for part in PARTS},
    "with-pseudo_costs": Settings(branch="pseudo-costs"),
    "with-weakest_first": Settings(order="mixed"),
    "perturbed": Settings(drop="d1", perturbation=1e-3),
    "plus-perturbed": replace(PLUS, perturbation=0.1),
    "plus-cold": replace(PLUS, warm_start=False),
}


@st.composite
def cases(draw):
    problem = SpanningTree(draw(connected_graphs()))
    return problem, draw(scenario_sets(problem.size))


def check(result, problem, scenarios):
    optimum = robust_optimum(all_trees(problem.graph), scenarios)
    rounding = 4e-15 * abs(optimum)
    assert result.status == "optimal"
    assert problem.is_feasible(result.x)
    assert result.objective == scenarios.worst_case(result.x)
    assert result.objective <= optimum + max(scenarios.tolerance, rounding)
    assert result.bound <= optimum + max(1e-6 * scenarios.tolerance, rounding)
    assert result.objective - result.bound <= 1.01 * max(scenarios.tolerance, 2 * rounding)


@pytest.mark.parametrize("variant", VARIANTS)
@given(cases())
def test_search_finds_the_optimum(variant, case):
    problem, scenarios = case
    result = branch_and_bound(
        problem.oracle(), scenarios, VARIANTS[variant], cardinality=problem.cardinality
    )
    check(result, problem, scenarios)


@given(cases())
def test_search_with_the_highs_master(case):
    problem, scenarios = case
    master = scenarios.reference_oracle()
    check(branch_and_bound(problem.oracle(), scenarios, simplex_oracle=master), problem, scenarios)


class Lazy:
    """An oracle that does the least its contract allows."""

    def __init__(self, solutions):
        self.solutions = solutions

    def minimize(self, query):
        obeys = ((self.solutions == query.fixed) | (query.fixed == FREE)).all(axis=1)
        allowed = self.solutions[obeys]
        if not len(allowed):
            return Answer(None, np.inf)
        costs = allowed @ query.cost
        if costs.min() >= query.threshold:
            return Answer(None, query.threshold)
        return Answer(
            allowed[np.argmax(np.where(costs < query.threshold, costs, -np.inf))], -np.inf
        )


@pytest.mark.parametrize("variant", ["d0", "d2", "plus-d2"])
@given(cases())
def test_heuristic_answers_give_no_bound(variant, case):
    problem, scenarios = case
    oracle = Lazy(all_trees(problem.graph))
    check(branch_and_bound(oracle, scenarios, VARIANTS[variant]), problem, scenarios)


@given(cases(), st.sampled_from([0.01, 0.3]))
def test_a_gap_is_met_with_a_valid_bound(case, gap):
    problem, scenarios = case
    result = branch_and_bound(problem.oracle(), scenarios, PLUS, Limits(gap=gap))
    optimum = robust_optimum(all_trees(problem.graph), scenarios)
    slack = max(scenarios.tolerance, 4e-15 * abs(optimum))
    assert result.bound <= optimum + slack
    assert result.objective - result.bound <= gap * abs(result.objective) + 2 * slack


@pytest.mark.parametrize("variant", [*DROP_RULES, "perturbed"])
@given(connected_graphs(5), st.integers(0, 2**32), st.sampled_from([1, 3, 40]))
def test_root_bound_is_the_lp_over_all_trees(variant, graph, seed, count):
    problem, rng = SpanningTree(graph), np.random.default_rng(seed)
    scenarios = Scenarios(rng.integers(-3, 4, (count, problem.size)), rng.integers(3, size=count))
    payoffs = scenarios.costs @ all_trees(graph).T + scenarios.constants[:, None]
    value = game_value(payoffs)
    result = relax(problem.oracle(), scenarios, VARIANTS[variant])
    assert result.status == "optimal"
    assert result.bound == pytest.approx(value, abs=2e-6)
    assert scenarios.worst_case(result.point) == pytest.approx(value, abs=2e-6)
    assert all(map(problem.is_feasible, result.vertices))


@settings(max_examples=150)
@given(cases(), st.integers(0, 2**32))
def test_kruskal_obeys_fixings(case, seed):
    problem, scenarios = case
    fixed = np.random.default_rng(seed).choice([FREE] * 4 + [0, 1], problem.size).astype(np.int8)
    trees, cost = all_trees(problem.graph), scenarios.costs[0]
    allowed = trees[((trees == fixed) | (fixed == FREE)).all(axis=1)]
    x, bound = problem.oracle().minimize(Query(cost, fixed))
    if len(allowed):
        assert (allowed == x).all(axis=1).any()
        assert bound == pytest.approx((allowed @ cost).min(), rel=1e-14, abs=1e-9 * scenarios.scale)
    else:
        assert (x, bound) == (None, np.inf)
