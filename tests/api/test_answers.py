"""Small inputs with their right results: no false claim, and no figure that hides something."""

import json
import math
import pickle
import re
import shlex
import time
import tomllib
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import robustbench as rb
from robustbench.cli.main import main

FOLDER = Path(__file__).parents[1] / "data" / "answers"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text())["case"]
seeds = st.integers(0, 2**32).map(np.random.default_rng)


@pytest.fixture(scope="module", autouse=True)
def in_the_folder():
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(FOLDER)
        yield


def command(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def answer(line):
    done = command(f"solve {line} --json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def costs(name):
    return pd.read_csv(name, index_col=0).T


def exact_worst_case(scenarios, chosen):
    return max(sum(Fraction(row[k]) for k in chosen) for row in scenarios.tolist())


@pytest.mark.parametrize("case", CASES, ids=[case["run"] for case in CASES])
def test_case(case):
    done = command(f"{case['run']} --json")
    if done.exit_code == 2:
        assert re.search(case["refusal"], done.stderr)
        return
    assert done.exit_code == 0 and {"objective", "note"} & case.keys(), done.output
    assert re.search(case.get("note", ""), done.stderr)
    if "objective" in case:
        found = json.loads(done.stdout)
        assert found["status"] == "optimal"
        expected = pytest.approx(case["objective"], rel=0, abs=case.get("within", 1e-4))
        assert found["objective"] == expected


def test_a_large_setup_coefficient_keeps_the_optimum():
    """The right value comes from an LP for each setting of the setups."""
    result = rb.solve("batches.lp", costs("batches.csv"))
    assert result.bound <= 1300.001 and result.objective == pytest.approx(1300, abs=1e-3)


def test_an_overlapping_plan_is_no_solution():
    best = rb.solve("two-jobs.lp", costs("two-jobs.csv"), solver="highs")
    assert rb.evaluate({"afirst": 1}, costs("two-jobs.csv"), beside=best).breaks


def test_uneven_rows_get_no_false_claim():
    """The optimum is at (1, 0, 0, 1, 1, -2). An unproven plan is right too."""
    result = rb.solve("uneven-rows.lp", costs("uneven-rows.csv"))
    assert result.status != "infeasible" and result.bound <= -399985


def test_a_shallow_frontier_ends():
    front = rb.frontier("fuel-mix.lp", costs("fuel-mix.csv"), 3)
    assert [point.status for point in front] == ["optimal"] * 3
    assert [front[0].objective, front[-1].objective] == pytest.approx([610, 600], rel=1e-4)
    assert front[-1].bound <= 600 + 1e-9


def test_each_bound_says_what_it_bounds():
    done = command("solve works.csv --problem knapsack --capacity 15 --maximize --frontier 3")
    assert re.search(r"Upper bound: .*, on the worst-case profit of any solution", done.stdout)
    lines = [line for line in done.stderr.splitlines() if " bound " in line]
    assert lines and all(re.search(r"\(worst-case profit(, with mean .*)?\)$", s) for s in lines)


def test_a_plan_leaves_out_its_unchosen_rows():
    line = "works.csv --problem knapsack --capacity 15 --maximize --compare works-plan.csv"
    assert answer(line)["compared"]["objective"] == 6


@pytest.mark.parametrize("more", ["", "--criterion cvar --tail 0.01"])
def test_a_plan_of_another_size_keeps_its_offset(more):
    found = answer(f"offset.csv --problem selection --count 1 --compare offset-plan.csv {more}")
    assert found["compared"]["objective"] == 20000000013 and found["compared"]["broken"]


def test_plans_that_differ_print_differently(tmp_path):
    line = "--problem selection --count 1 --alternatives 1"
    assert "10000000004" in command(f"solve offset.csv {line}").stdout
    (tmp_path / "near.csv").write_text("item,dry,wet\na,1000.000125,3\nb,1000.000375,2\n")
    table = command(f"solve {tmp_path / 'near.csv'} {line}").stdout.split("difference")[1]
    assert "1000.0001" in table and "1000.0004" in table and "+0.00025" in table


def test_a_holdout_keeps_the_constants_of_the_same_names():
    line = "three.csv --problem selection --count 1 --constants three-fees.csv --holdout three.csv"
    assert answer(line)["holdout"]["worst"] == 202


@pytest.mark.parametrize("maximize", [False, True])
def test_a_holdout_says_that_it_lacks_the_constants(maximize):
    table = np.array([[1.0, 5], [4, 2]])
    best = rb.solve(rb.Selection(2, 1), table, constants=[100, 200], maximize=maximize)
    assert "leave out the constants" in str(rb.evaluate(pickle.loads(pickle.dumps(best)), table))
    whole = rb.evaluate(best, table, constants=[100, 200])
    assert whole.worst == best.objective and not whole.notes


def test_a_holdout_that_lacks_a_variable_prices_only_plans_without_it():
    done = command("solve one-of-two.lp --costs one-of-two.csv --holdout one-of-two-later.csv")
    assert done.exit_code == 2 and "optimal" in done.stdout and "held-out" not in done.stdout
    best, later = rb.solve("one-of-two.lp", costs("one-of-two.csv")), costs("one-of-two-later.csv")
    with pytest.raises(rb.InputError, match="no costs for 'a'"):
        rb.evaluate(best, later)
    other = rb.solve("one-of-two.lp", costs("one-of-two.csv"), exclude=["a"])
    assert rb.evaluate(other, later).worst == later["b"].max()


@pytest.mark.parametrize(("count", "tail"), [(12, 0.25), (10, 0.3), (7, 3 / 7), (30, 0.1)])
def test_a_huge_profit_outside_the_tail_does_not_count(count, tail):
    profits = [[1.0]] * 3 + [[1e20]] * (count - 3)
    result = rb.solve(rb.Selection(1, 1), profits, maximize=True, criterion="cvar", tail=tail)
    assert result.objective == rb.evaluate(result, profits).cvar == 1


def test_huge_profits_keep_the_order_of_alternatives():
    profits = [[4, 15, 13, 8.720915419187712e20, 19], [5, 10, 12, 16, 1.4122598265396412e20]]
    best = rb.solve(rb.Selection(5, 2), profits, maximize=True, alternatives=5)
    assert [each.objective for each in best.alternatives] == [34, 32, 28, 26, 23]
    assert best.alternatives_status == "optimal"


@given(seeds, st.sampled_from(["auto", "bb-sd", "highs", "scip"]))
def test_huge_profits_in_some_scenarios_change_no_place(rng, solver):
    scenarios = -rng.integers(1, 40, (3, 6)).astype(float)
    for _ in range(rng.integers(1, 4)):
        scenarios[rng.integers(2), rng.integers(6)] = -rng.uniform(1, 9) * 10.0 ** rng.choice(
            [17, 20]
        )
    ranking = sorted(exact_worst_case(scenarios, chosen) for chosen in combinations(range(6), 2))
    best = rb.solve(rb.Selection(6, 2), scenarios, alternatives=3, solver=solver)
    assert [each.objective for each in (best, *best.alternatives)] == ranking[:4]


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_alternatives_that_are_cut_short_say_so(solver, capsys):
    scenarios = np.random.default_rng(0).uniform(1, 2, (3, 6))

    def until_the_limit(_):
        time.sleep(0.2)

    keywords = {"alternatives": 14, "solver": solver}
    cut = rb.solve(
        rb.Selection(6, 2), scenarios, time_limit=0.1, progress=until_the_limit, **keywords
    )
    assert cut.alternatives_status == "time_limit" and "cut short" in capsys.readouterr().err
    keywords["alternatives"] = 20
    whole = rb.solve(rb.Selection(6, 2), scenarios, **keywords)
    assert (whole.alternatives_status, len(whole.alternatives), whole.notes) == ("optimal", 14, [])


def test_a_regret_on_a_mixed_model_has_a_plan_in_time():
    scenarios = np.random.default_rng(0).uniform(1, 300, (20000, 12))
    result = rb.solve("batches.lp", scenarios, criterion="regret", time_limit=1)
    assert result.status == "time_limit" and 0 < result.objective < math.inf
    assert "at most that shown" in result.notes[0]


@pytest.mark.parametrize("criterion", ["cost", "regret"])
def test_probabilities_weigh_the_mean_under_any_criterion(criterion):
    scenarios, chances = np.array([[1.0, 6, 4], [9, 2, 4]]), [0.9, 0.1]
    keywords = {"criterion": criterion, "probabilities": chances}
    front = rb.frontier(rb.Selection(3, 1), scenarios, **keywords)
    assert [(point.chosen, point.mean) for point in front] == [([0], 1.8), ([2], 4)]
    with pytest.raises(rb.InputError, match="probabilities go with scenarios"):
        rb.solve(rb.Selection(3, 1), rb.Intervals([1, 1, 1], [2, 2, 2]), **keywords)


def test_the_result_says_where_its_worst_case_is_attained():
    table = pd.DataFrame([[1.0, 6, 4], [9, 2, 5]], ["dry", "wet"], list("abc"))
    result = rb.solve(rb.Selection(3, 1), table, maximize=True)
    assert (result.chosen, result.worst_scenario) == (["c"], "dry")
    assert result.worst_costs.tolist() == [1, 6, 4] and result.values.tolist() == [4, 5]


def test_a_stored_flag_is_no_checked_proof():
    """The file calls a tree of cost 30.46 optimal and proven. The optimum is 20.03."""
    assert command("verify false-optimum.json").exit_code == 1


def test_a_proof_cannot_choose_a_huge_tolerance():
    """Its solution has the regret 99, and the optimum is 0."""
    assert "that solution is optimal" not in command("verify tolerance-regret.proof").stdout
