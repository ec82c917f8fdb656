"""Labels, columns and keywords become rows, and mistakes get a message that helps."""

import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array
from small_problems import cube

import robustbench as rb
from robustbench import Rule
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.rules.stated import stated_rules

ANY_ITEMS = rb.Knapsack([1, 1, 1, 1], 4)
ITEMS = pd.DataFrame(
    {"cost": 1.0, "toll": [3, None, 5.5, ""], "team": ["red", "blue", "red", np.nan]},
    pd.Index(["dam", "road", "port", "mill"], name="item"),
)
GRAPH = nx.MultiGraph([("A", "B"), ("A", "C, east"), ("B", "C, east"), ("C, east", "B")])
POINTS = cube(4)
a, b, c, d = POINTS.T.astype(int)


def solve_items(costs=1.0, table=ITEMS, **keywords):
    """The table keeps the columns that the rules name."""
    rules = keywords.get("constraints", [])
    named = [getattr(rule, "amounts", None) for rule in rules] if isinstance(rules, list) else []
    kept = ["cost", *(name for name in named if isinstance(name, str) and name in table)]
    return rb.solve(ANY_ITEMS, table.assign(cost=costs)[kept], **keywords)


def obeyed(solve):
    """Which points are solutions. The costs make each in turn the best of all 0/1 vectors."""
    return [np.array_equal(solve(1.0 - 2 * x).x, x) for x in POINTS]


@pytest.mark.parametrize(
    "keywords, expected",
    [
        ({"include": "road", "exclude": ["mill", 0]}, (b == 1) & (a + d == 0)),
        ({"include": np.array([2])}, c == 1),
        ({"constraints": [Rule("toll", at_most=5)]}, c == 0),
        ({"constraints": Rule([0, 0, 6, 0], at_most=5)}, c == 0),
        ({"constraints": [Rule("team", at_most=1)]}, a + c <= 1),
        ({"constraints": [Rule("team", at_least=1)]}, (a + c >= 1) & (b == 1)),
        ({"constraints": [Rule({"port": 1, "dam": -1}, 0, 0)]}, a == c),
        ({"constraints": [Rule(pd.Series({"mill": 2, "dam": np.nan}), 1)]}, d == 1),
        ({"constraints": [Rule(pd.Series({"mill": "red", "dam": "red"}), None, 1)]}, a + d <= 1),
        ({"constraints": [Rule([0.1, 0.2, 0.3, 0.4], 0.3, 0.3)]}, a + 2 * b + 3 * c + 4 * d == 3),
        ({"constraints": [Rule(np.full(4, 0.1, np.float32), 0.3, 0.3)]}, a + b + c + d == 3),
        ({"constraints": [Rule([4e9, 1, 0, 0], at_most=4e9)]}, a + b <= 1),
        ({"constraints": LinearConstraint(csr_array(np.eye(4)[:2]), [1, 0], [1, 0])}, a > b),
    ],
)
def test_rules_on_items(keywords, expected):
    assert obeyed(lambda costs: solve_items(costs, **keywords)) == list(expected)


@pytest.mark.parametrize(
    "keywords, expected",
    [
        ({"include": [("B", "A")]}, a == 1),
        ({"include": ["C, east,A"]}, b == 1),
        ({"include": ["B, C,east"]}, c + d >= 1),
        ({"exclude": [["B", "C, east"]]}, c + d == 0),
        ({"max_degree": 1}, a > 1),
    ],
)
def test_rules_on_edges_of_which_two_are_parallel(keywords, expected):
    is_tree = (a + b + c + d == 2) & (c + d < 2)
    assert obeyed(lambda costs: rb.solve(GRAPH, [costs], **keywords)) == list(expected & is_tree)


@pytest.mark.parametrize(
    "keywords, message",
    [
        (
            {"include": ["raod"]},
            "include: there is no variable 'raod'; the nearest names are 'road'",
        ),
        ({"exclude": [4]}, "there is no variable 4"),
        ({"exclude": [-1]}, "there is no variable -1"),
        ({"include": [True, False, False, True]}, "not a mask"),
        ({"constraints": [Rule("toll", 1), Rule("tol", 1)]}, "no column 'tol' .* names are 'toll'"),
        ({"constraints": [Rule({"prot": 1}, 1)]}, "nearest names are 'port'"),
        ({"constraints": [Rule({"dam": 1, 0: 2}, 1)]}, "'dam' has two amounts"),
        ({"constraints": [Rule([1, "x", 2, 3], 1)]}, "both numbers and words"),
        ({"constraints": [Rule([1, 2], 1)]}, "one amount for each of 4"),
        ({"constraints": [Rule([1, 2, np.inf, 0], 1)]}, "not a finite number"),
        ({"constraints": [LinearConstraint([1, 2], 0, 1)]}, "has 2 columns"),
        ({"constraints": [([1, 1, 1, 1], 2)]}, "must be a Rule"),
        ({"max_degree": 2}, "for spanning trees"),
    ],
)
def test_a_mistake_is_named(keywords, message):
    with pytest.raises(rb.InputError, match=message):
        solve_items(**keywords)


def test_a_number_is_no_position_where_the_labels_are_numbers():
    costs = pd.DataFrame([[1, 1, 1, 1]], ["dry"], [1, 2, 3, 4])
    assert rb.solve(ANY_ITEMS, costs, include=[1, "2"]).x.tolist() == [1, 1, 0, 0]
    with pytest.raises(rb.InputError, match="there is no variable 0"):
        rb.solve(ANY_ITEMS, costs, include=[0])


def test_a_function_without_negative_costs_is_refused_a_rule_that_it_cannot_serve():
    with pytest.raises(rb.InputError, match="minimize\\(cost, fixed\\)"):
        rb.solve(lambda cost: {cost.argmin()}, [[1, 2, 3, 4]], nonnegative=True, include=[1])


def test_many_groups_become_sparse_rows():
    size, groups = 20_000, 2_000
    rule = Rule([f"group {k % groups}" for k in range(size)], at_most=1)
    tracemalloc.start()
    try:
        rules = stated_rules(rb.Selection(size, 5), constraints=rule, note=print)
        assert tracemalloc.get_traced_memory()[1] < size * groups / 4
    finally:
        tracemalloc.stop()
    assert [row.indices.tolist() for row in rules.rows] == [
        list(range(first, size, groups)) for first in range(groups)
    ]


def test_the_search_s_form_of_the_rules_cuts_off_nothing_that_obeys_them():
    for rng in map(np.random.default_rng, range(300)):
        amounts = rng.integers(-3, 6, 4) * rng.choice([0.1, 1, 7, 1e15, 1e-12], rng.choice([1, 4]))
        side = sum(amounts[rng.random(4) < 0.5])
        rules = Rules(4, ["one"], [Row(np.arange(4), amounts, rng.choice([side, -np.inf]), side)])
        limits, allowed = rules.inequalities, POINTS[list(map(rules.hold, POINTS))]
        assert np.all(allowed @ limits.dense(4).T <= limits.sides)
        assert np.all((allowed == rules.fixed) | (rules.fixed < 0))


def test_a_smallest_conflict_is_named():
    rules = [Rule([1, 1, 1, 1], 1), Rule("toll", at_most=4), Rule([0, 0, 1, 0], 1, name="port")]
    result = solve_items(include=[0], constraints=rules)
    assert (result.status, result.conflict) == ("infeasible", ["toll at most 4", "port at least 1"])


def test_rules_on_a_mixed_model_speak_of_its_amounts(tmp_path):
    path = tmp_path / "fleet.lp"
    path.write_text("min\n trucks + fuel\nst\n trucks + fuel <= 9\ngeneral\n trucks\nend\n")
    rules = [Rule({"fuel": 3}, at_most=1), Rule({"trucks": 1}, at_most=2)]
    best = rb.solve(path, [[1, -1]], include="trucks", constraints=rules)
    assert best.x == pytest.approx([1, 1 / 3])
    (broken,) = rb.evaluate([3, 0.3333334], [[1, -1]], beside=best).breaks
    assert broken.endswith("constraint 2 at most 2")
