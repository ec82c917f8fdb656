"""Labels, columns and keywords become rows, and mistakes get a message that helps."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array
from small_problems import cube

import robustbench as rb
from robustbench.core.errors import InputError
from robustbench.core.variables import Variables
from robustbench.problems.black_box import BlackBox
from robustbench.problems.graph import Graph
from robustbench.problems.model.mixed import MixedModel
from robustbench.problems.mst import SpanningTree
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.rules.conflict import conflicting_rules
from robustbench.rules.ruled import broken_rules, with_rules
from robustbench.rules.stated import Rule, stated_rules

ITEMS, NAMES = rb.Selection(4, 2), Variables(["dam", "road", "port", "mill"], "item")
COLUMNS = {
    "toll": [3, None, 5.5, ""],
    "team": ["red", "blue", "red", np.nan],
    "odd": [1, "x", 2, 3],
}
TREE = SpanningTree(Graph(3, np.array([[0, 1], [1, 2], [0, 2], [2, 1]]), ("A", "B", "C, east")))
POINTS = cube(4)
a, b, c, d = POINTS.T.astype(int)


def obeyed(rules):
    return [rules.hold(x) for x in POINTS]


@pytest.mark.parametrize(
    "keywords, expected",
    [
        ({"include": "road", "exclude": ["mill", 0]}, (b == 1) & (a + d == 0)),
        ({"include": np.array([2])}, c == 1),
        ({"constraints": Rule("toll", at_most=5)}, c == 0),
        ({"constraints": [Rule("team", at_most=1)]}, a + c <= 1),
        ({"constraints": [Rule("team", at_least=1)]}, (a + c >= 1) & (b == 1)),
        ({"constraints": [Rule({"port": 1, "dam": -1}, 0, 0)]}, a == c),
        ({"constraints": [Rule(pd.Series({"mill": 2, "dam": np.nan}), 1)]}, d == 1),
        ({"constraints": [Rule(pd.Series({"mill": "x", "dam": "x"}), None, 1)]}, a + d <= 1),
        ({"constraints": [Rule([0.1, 0.2, 0.3, 0.4], 0.3, 0.3)]}, a + 2 * b + 3 * c + 4 * d == 3),
        ({"constraints": [Rule(np.full(4, 0.1, np.float32), 0.3, 0.3)]}, a + b + c + d == 3),
        ({"constraints": [Rule([4e9, 1, 0, 0], at_most=4e9)]}, a + b <= 1),
        ({"constraints": LinearConstraint(csr_array(np.eye(4)[:2]), [1, 0], [1, 0])}, a > b),
    ],
)
def test_rules_on_items(keywords, expected):
    assert obeyed(stated_rules(ITEMS, NAMES, columns=COLUMNS, **keywords)) == list(expected)


@pytest.mark.parametrize(
    "keywords, expected",
    [
        ({"include": [("B", "A")]}, a == 1),
        ({"include": ["C, east,A"]}, c == 1),
        ({"include": ["B, C,east"]}, b + d >= 1),
        ({"exclude": [["B", "C, east"]]}, b + d == 0),
        ({"max_degree": 2}, (a + b + d <= 2) & (b + c + d <= 2)),
    ],
)
def test_rules_on_edges_of_which_two_are_parallel(keywords, expected):
    assert obeyed(stated_rules(TREE, **keywords)) == list(expected)


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"include": ["raod"]}, "include: there is no item 'raod'; the nearest names are 'road'"),
        ({"exclude": [4]}, "there is no item 4"),
        ({"exclude": [-1]}, "there is no item -1"),
        ({"include": [True, False, False, True]}, "not a mask"),
        ({"constraints": [Rule("tol", 1)]}, "no column 'tol' .* nearest names are 'toll'"),
        ({"constraints": [Rule({"prot": 1}, 1)]}, "nearest names are 'port'"),
        ({"constraints": [Rule({"dam": 1, 0: 2}, 1)]}, "'dam' has two amounts"),
        ({"constraints": [Rule("odd", 1)]}, "both numbers and words"),
        ({"constraints": [Rule([1, 2], 1)]}, "one amount for each of 4"),
        ({"constraints": [Rule([1, 2, np.inf, 0], 1)]}, "not a finite number"),
        ({"constraints": [LinearConstraint([1, 2], 0, 1)]}, "has 2 columns"),
        ({"constraints": [([1, 1, 1, 1], 2)]}, "must be a Rule"),
        ({"max_degree": 2}, "for spanning trees"),
    ],
)
def test_a_mistake_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        stated_rules(ITEMS, NAMES, columns=COLUMNS, **keywords)


def test_a_number_is_no_position_where_the_labels_are_numbers():
    numbered = Variables([1, 2, 3, 4], "item")
    assert obeyed(stated_rules(ITEMS, numbered, include=[1, "2"])) == list(a + b == 2)
    with pytest.raises(InputError, match="there is no item 0"):
        stated_rules(ITEMS, numbered, include=[0])


def test_a_function_without_negative_costs_is_refused_a_rule_that_it_cannot_serve():
    problem = BlackBox(lambda cost: {cost.argmin()}, 4, nonnegative=True)
    with pytest.raises(InputError, match="minimize\\(cost, fixed\\)"):
        with_rules(problem, stated_rules(problem, include=[1]))


def test_the_search_s_form_of_the_rules_cuts_off_nothing_that_obeys_them():
    for rng in map(np.random.default_rng, range(300)):
        amounts = rng.integers(-3, 6, 4) * rng.choice([0.1, 1, 7, 1e15, 1e-12], rng.choice([1, 4]))
        side = sum(amounts[rng.random(4) < 0.5])
        rules = Rules(4, ["one"], [Row(np.arange(4), amounts, rng.choice([side, -np.inf]), side)])
        (matrix, sides), allowed = rules.inequalities, POINTS[obeyed(rules)]
        assert np.all(allowed @ matrix.T <= sides)
        assert np.all((allowed == rules.fixed) | (rules.fixed < 0))


def test_a_smallest_conflict_is_named():
    rules = [Rule([1, 1, 1, 1], 1), Rule("toll", at_most=4), Rule([0, 0, 1, 0], 1, name="port")]
    stated = stated_rules(ITEMS, NAMES, include=[0, 1, 3], constraints=rules, columns=COLUMNS)
    found = conflicting_rules(with_rules(ITEMS, stated), 60)
    assert found == ["toll at most 4", "port at least 1"]
    assert conflicting_rules(with_rules(ITEMS, stated), 0) is None


def test_rules_on_a_mixed_model_speak_of_its_amounts():
    model = MixedModel(["trucks", "fuel"], [], [0, 0], [9, 9], [True, False])
    rules = [Rule({"fuel": 3}, at_most=1), Rule({"trucks": 1}, at_most=2)]
    ruled = with_rules(model, stated_rules(model, include="trucks", constraints=rules))
    assert broken_rules(ruled, np.array([3, 0.3333334])) == ["constraint 2 at most 2"]
    assert rb.solve(ruled, [[1, -1]]).x == pytest.approx([1, 1 / 3])
