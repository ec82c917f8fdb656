"""Limits by group, tight rules and conflicts, against enumeration."""

import json
import shlex
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from enumeration import listed_problem, problem_kinds
from hypothesis import given, settings
from hypothesis import strategies as st

import robustbench as rb
from robustbench import Rule
from robustbench.cli.main import main

STAFF = pd.DataFrame(
    {
        "hours": [8, 7, 6, 5, 4, 9, 3],
        "crew": ["red", "red", "red", "blue", "blue", "a:b", None],
        "team": [1, 1, 2, 2, 0, np.nan, np.nan],
        "night": ["yes", "yes", "no", "yes", "yes", "no", "yes"],
        "cost per km": [5, 1, 1, 1, 1, 1, 1],
    },
    pd.Index(list("abcdefg"), name="item"),
)
COSTS = pd.DataFrame({"dry": [1, 2, 3, 5, 8, 13, 21], "wet": [2, 1, 4, 6, 7, 14, 20]}, STAFF.index)
CHOICES = [STAFF.loc[list(names)] for names in combinations(STAFF.index, 3)]
FORMS = [
    (
        "--at-most 'hours per crew=13'",
        Rule("hours", per="crew", at_most=13),
        lambda t: (t.groupby("crew").hours.sum() <= 13).all(),
    ),
    (
        "--at-most 'Hours PER crew:red=7'",
        Rule(STAFF.hours, per=STAFF.crew.dropna().to_dict(), at_most={"red": 7}),
        lambda t: t.hours[t.crew == "red"].sum() <= 7,
    ),
    (
        "--at-most 'per team=1'",
        Rule(per=STAFF.team.dropna().astype(int), at_most=1),
        lambda t: t.team.dropna().is_unique,
    ),
    (
        "--exactly 'per team=1'",
        Rule(per="team", exactly=1),
        lambda t: set(t.team) == {0, 1, 2},
    ),
    (
        "--at-least team:2=2",
        Rule("team", at_least={2: 2}),
        lambda t: sum(t.team == 2) >= 2,
    ),
    (
        "--at-most crew:red=1 --exactly crew:a:b=1",
        Rule("crew", at_most=pd.Series({"red": 1}), exactly={"a:b": 1}),
        lambda t: sum(t.crew == "red") <= 1 == sum(t.crew == "a:b"),
    ),
    (
        "--at-most 'night per crew=1'",
        Rule("night", per="crew", at_most=1),
        lambda t: t.crew[t.night == "yes"].dropna().is_unique,
    ),
    (
        "--at-most 'crew per team=1'",
        Rule("crew", per="team", at_most=1),
        lambda t: not t[["crew", "team"]].dropna().duplicated().any(),
    ),
    (
        "--exactly hours=18",
        Rule(np.float32(STAFF.hours / 10), exactly=1.8),
        lambda t: t.hours.sum() == 18,
    ),
    (
        "--at-most 'cost per km=3'",
        Rule("cost per km", at_most=3),
        lambda t: "a" not in t.index,
    ),
]


def run(tmp_path, options, code=0, table=None):
    (STAFF.join(COSTS) if table is None else table).to_csv(path := tmp_path / "staff.csv")
    words = ["solve", str(path), "--count=3", "--only=dry", "--only=wet", *shlex.split(options)]
    done = CliRunner().invoke(main, words, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


@pytest.mark.parametrize(("options", "rule", "holds"), FORMS, ids=[form[0] for form in FORMS])
def test_each_form_allows_just_the_plans_that_it_should(options, rule, holds, tmp_path):
    allowed = sorted(list(chosen.index) for chosen in CHOICES if holds(chosen))
    assert 0 < len(allowed) < len(CHOICES)
    table = COSTS.join(STAFF[rule.columns])
    best = rb.solve(rb.Selection(7, 3), table, constraints=rule, alternatives=40)
    assert sorted(plan.chosen for plan in (best, *best.alternatives)) == allowed
    answer = json.loads(run(tmp_path, f"{options} --alternatives 40 --json").stdout)
    assert sorted(plan["solution"] for plan in (answer, *answer["alternatives"])) == allowed


def test_groups_may_be_a_row_of_a_transposed_table(tmp_path):
    table = STAFF[["hours", "team"]].join(COSTS).T.rename_axis(index="scenario", columns=None)
    answer = json.loads(run(tmp_path, "--at-most 'hours per team=11' --json", table=table).stdout)
    assert answer["solution"] == ["b", "c", "d"] and answer["tight"] == [
        "hours in team 2 at most 11"
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--at-most 'hours per crw=9'", "no column 'crw' for a rule among 'crew'"),
        ("--at-most 'huors per crew=9'", "no column 'huors' for a rule among 'hours'"),
        ("--exactly crw:red=1", "no column 'crw' for a rule among 'crew'"),
        ("--at-most crew:bleu=1", "crew: there is no group 'bleu'; the nearest names are 'blue'"),
        ("--at-most 'hours per team:7=1'", "team: there is no group '7'"),
    ],
)
def test_a_mistyped_name_gets_the_near_matches(options, message, tmp_path):
    assert message in run(tmp_path, options, code=2).stderr


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"at_most": 1}, "needs amounts"),
        ({"per": "crew"}, "needs at_least"),
        ({"per": "crew", "at_most": {"red": "two"}}, "must be a number"),
        ({"per": "crew", "exactly": np.inf}, "must be finite"),
        ({"per": [1, 2], "at_most": 1}, "each of 7 variables"),
        ({"per": [None] * 7, "at_most": 1}, "no variable into a group"),
    ],
)
def test_a_rule_that_says_nothing_is_refused(keywords, message):
    with pytest.raises(rb.InputError, match=message):
        rb.solve(rb.Selection(7, 3), COSTS, constraints=Rule(**keywords))


def test_the_answer_shows_the_tight_rules_and_the_room_in_the_others(tmp_path):
    options = "--at-most crew:red=2 --at-least hours=15 --exactly 'cost per km=7' --exclude g"
    assert json.loads(run(tmp_path, f"{options} --json").stdout)["slack"] == {
        "crew 'red' at most 2": 0,
        "hours at least 15": 5,
    }
    text = " ".join(run(tmp_path, options).stdout.split())
    assert "Tight rules: crew 'red' at most 2 Other rules: hours at least 15 (5 to spare)" in text


@pytest.mark.parametrize(
    ("amounts", "limit", "is_tight"),
    [([0.1, 0.2], 0.3, True), ([1e-30, 1e-30], 3e-30, False), ([4e13, 1], 4e13 + 2, False)],
)
def test_tight_means_the_same_in_any_units(amounts, limit, is_tight):
    best = rb.solve(rb.Selection(2, 2), [[1, 1]], constraints=Rule(amounts, at_most=limit))
    assert bool(best.tight) == is_tight


@pytest.mark.parametrize("kind", problem_kinds())
@settings(max_examples=3, derandomize=True)
@given(seed=st.integers(0, 99))
def test_a_conflict_is_one_and_needs_each_of_its_rules(kind, seed):
    problem, solutions = listed_problem(kind)
    rng, size = np.random.default_rng(seed), solutions.shape[1]
    rules, obeys = [], {}
    while not rules or np.all(list(obeys.values()), axis=0).any():
        amounts = rng.integers(0, 9, size)
        limit = int(np.quantile(solutions @ amounts, 0.6))
        side = "at_most" if len(rules) % 2 else "at_least"
        rules.append(Rule(amounts, name=f"r{len(rules)}", **{side: limit}))
        excess = (solutions @ amounts - limit) * (1 if side == "at_most" else -1)
        obeys[f"{rules[-1].name} {side.replace('_', ' ')} {limit}"] = excess <= 0
    result = rb.solve(problem, [rng.integers(1, 9, size)], constraints=rules)
    assert result.status == "infeasible" and result.conflict_is_minimal

    def can_hold(names):
        return np.all([obeys[name] for name in names], axis=0).any()

    assert not can_hold(result.conflict)
    assert all(map(can_hold, combinations(result.conflict, len(result.conflict) - 1)))


def test_a_conflict_is_found_among_hundreds_of_rules():
    rule = Rule(per=np.arange(900) // 3, at_most=1, name="group")
    result = rb.solve(rb.Selection(900, 5), np.ones((1, 900)), include=[7, 8], constraints=rule)
    assert result.conflict == ["include 7", "include 8", "group 2 at most 1"]


def test_a_mixed_model_has_conflicts_and_tight_rules_too(tmp_path):
    path = tmp_path / "fleet.lp"
    path.write_text("min\n trucks + fuel\nst\n trucks + fuel <= 9\ngeneral\n trucks\nend\n")
    rules = [Rule({"fuel": 3}, 1, name="fuel"), Rule({"trucks": 1}, at_most=20, name="yard")]
    assert rb.solve(path, [[1, 1]], constraints=rules).tight == ["fuel at least 1"]
    rules.append(Rule({"trucks": 1}, 9, name="fleet"))
    result = rb.solve(path, [[1, 1]], constraints=rules)
    assert result.conflict == ["fuel at least 1", "fleet at least 9"]


def test_a_conflict_that_is_cut_short_says_so():
    def two_cheapest(cost):
        if not cost.any():  # Only the search for a conflict has no costs.
            raise KeyboardInterrupt
        return set(np.argsort(cost)[:2])

    rules = [Rule([1, 1, 1], at_most=1, name="few"), Rule([1, 1, 1], at_most=5, name="many")]
    result = rb.solve(two_cheapest, [[1, 2, 3]], constraints=rules)
    assert (result.status, result.conflict_is_minimal) == ("infeasible", False)
    assert "few at most 1" in result.conflict and "not proven minimal" in result.notes[0]


def test_no_rule_is_blamed_for_a_problem_without_solutions(tmp_path):
    path = tmp_path / "none.lp"
    path.write_text("min\n a + b\nst\n a + b >= 3\nbinary\n a b\nend\n")
    result = rb.solve(path, [[1, 1]], include="a")
    assert (result.status, result.conflict, result.conflict_is_minimal) == ("infeasible", [], None)
