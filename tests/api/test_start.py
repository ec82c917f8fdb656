"""The answer is never worse than a start, and a start changes no optimum.

`python tests/api/test_start.py` tries every case with every solver, where the tests take a sample.
"""

import json
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

sys.path.insert(0, str(Path(__file__).parents[1]))
from test_every_combination import NAMES, Case

import robustbench as rb
from robustbench.cli.main import main

SOLVERS = ("auto", "bb-sd", "bb-sd-plus", "highs", "scip", "scenario-generation")
THREE, COSTS = rb.Selection(6, 3), [[1, 2, 3, 4, 5, 9], [6, 5, 4, 3, 1, 9]]


def check(case, solver):
    order = np.argsort(case.values, kind="stable")
    for place in (order[0], order[1], order[-1]):
        start, value = case.solutions[place], case.values[place]
        for limit in (0, None):
            try:
                result = case.solve(start=start, solver=solver, time_limit=limit)
            except rb.InputError:
                with pytest.raises(rb.InputError):  # The solver does not take this case at all.
                    case.solve(solver=solver)
                return
            (reached,) = case.values[(case.solutions == result.x).all(axis=1)]
            assert reached <= value and result.bound <= case.optimum + case.tolerance
            if limit is None:
                case.check_result(result)


@pytest.mark.parametrize("number", range(0, len(NAMES), 11))
def test_a_start_is_kept_or_beaten(number):
    check(Case(*NAMES[number]), SOLVERS[number % len(SOLVERS)])


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize("start", [[0, 1, 4], [0, 2, 4], [3, 4, 5]])
def test_alternatives_are_the_same_with_a_start(solver, start):
    def ranking(**keywords):
        best = rb.solve(THREE, COSTS, alternatives=3, solver=solver, **keywords)
        plans = [best, *best.alternatives]
        assert len({tuple(plan.x) for plan in plans}) == 4
        return [(plan.status, plan.objective) for plan in plans]

    assert ranking(start=start) == ranking()


def test_a_start_goes_with_the_other_features(tmp_path):
    best = rb.solve(THREE, COSTS)
    proof = tmp_path / "proof"
    for keywords in ({"gap": 0.9}, {"threads": 2}, {"checkpoint": tmp_path / "saved"}):
        assert rb.solve(THREE, COSTS, start=best, **keywords).objective == best.objective
    for limit in (0, None):
        result = rb.solve(THREE, COSTS, start=best, proof=proof, time_limit=limit)
        assert result.objective == best.objective
        assert CliRunner().invoke(main, ["verify", str(proof)]).exit_code == 0
    assert rb.frontier(THREE, COSTS, start=best, time_limit=0)[-1].objective == best.objective
    richest = rb.solve(THREE, COSTS, maximize=True)
    assert (
        rb.solve(THREE, COSTS, maximize=True, start=richest, time_limit=0).chosen == richest.chosen
    )


def test_a_start_that_is_better_within_the_tolerance_is_kept():
    costs = [[1.0, 1.0 - 1e-12, 5.0]]
    for solver in SOLVERS:
        assert rb.solve(rb.Selection(3, 1), costs, start=[0, 1, 0], solver=solver).chosen == [1]


def test_a_heuristic_keeps_a_start_that_it_would_never_find():
    result = rb.solve(lambda cost: {3, 4, 5}, COSTS, exact=False, start=[0, 2, 4])
    assert (result.status, result.chosen) == ("feasible", [0, 2, 4])


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"start": [0, 1]}, "it is no solution of the problem"),
        ({"start": [0, 1, 4], "exclude": [4]}, "it breaks the rule: exclude 4"),
        ({"start": [0, 1, 5]}, "it uses what costs inf"),
    ],
)
def test_a_start_that_is_no_solution_is_named_and_set_aside(keywords, reason, capsys):
    costs = np.where(np.equal(COSTS, 9), np.inf, COSTS)
    result = rb.solve(THREE, costs, **keywords)
    assert result.status == "optimal" and result.chosen != keywords["start"]
    assert f"The start is set aside: {reason}" in result.notes[0]
    assert capsys.readouterr().err.count("set aside") == 1


def test_the_command_takes_a_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("items.csv").write_text("item,dry,wet\na,1,9\nb,5,5\nc,9,0\nd,8,8\n")
    Path("today.txt").write_text("b\n")

    def run(*options):
        words = ["solve", "items.csv", "--count=1", "--start=today.txt", *options]
        return CliRunner().invoke(main, words, catch_exceptions=False)

    answer = json.loads(run("--time-limit=0", "--json").stdout)
    assert answer["solution"] == ["b"] and answer["start"]["objective"] == 5
    assert "Start: worst case 5" in " ".join(run().stdout.split())
    assert (
        "Note: The start is set aside: it breaks the rule: exclude 'b'" in run("--exclude=b").stdout
    )
    assert "input file" in run("--out=today.txt", "--force").stderr
    Path("today.txt").write_text("item\nbb\n")
    assert run().exit_code == 2


if __name__ == "__main__":
    for name, solver in product(NAMES, sys.argv[1:] or SOLVERS):
        try:
            check(Case(*name), solver)
        except Exception as error:
            print(*name, solver, repr(error)[:300], flush=True)
