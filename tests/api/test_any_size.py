"""No wrong answer at any size of number."""

import json
from pathlib import Path

import hard_numbers
import numpy as np
import pytest
from click.testing import CliRunner
from enumeration import listed_problem, problem_kinds

import robustbench as rb
from robustbench.cli.main import main
from robustbench.core.oracles import Answer

CASES = 200


def test_every_result_is_right_or_a_clear_refusal():
    refusals = [verdict for verdict in map(hard_numbers.judge, range(CASES)) if verdict != "right"]
    assert len(refusals) <= 0.05 * CASES, refusals


def test_the_cases_cover_every_solver_and_criterion_that_the_command_offers():
    options = {option.name: option for option in main.get_command(None, "solve").params}
    assert set(options["solver"].type.choices) == {
        *hard_numbers.EXACT_SOLVERS,
        "gurobi",
        "enumeration",
    }
    assert set(options["criterion"].type.choices) == set(hard_numbers.CRITERIA)


@pytest.mark.parametrize("number", [13816, 19679])
def test_a_polytope_is_not_moved_where_that_would_round_its_sides(number):
    assert hard_numbers.judge(number) == "right"


@pytest.mark.parametrize("number", [11124, 16684])
def test_rounding_does_not_make_the_same_rival_join_again_and_again(number):
    assert hard_numbers.judge(number) == "right"


@pytest.mark.parametrize(
    ("arguments", "objective"),
    [
        ("one-of-four.lp --costs never.csv --criterion regret", 4),
        ("one-of-four.lp --costs offset.csv --criterion regret", 40),
        ("one-of-four.lp --costs offset.csv --solver bb-sd-plus", 1000000000050),
        ("one-of-four.lp --costs offset-budget.csv --budget 1", 1000000000011),
        ("large-integers.csv --problem selection --count 1", 1000000000000008),
        ("durations.csv --problem selection --count 4 --criterion regret", pytest.approx(1.1)),
        ("no-chance.csv --problem selection --count 1 --criterion cvar --tail 0.5", 1),
    ],
)
@pytest.mark.parametrize("with_checkpoint", [False, True])  # A checkpoint keeps the large costs.
def test_files_with_awkward_numbers(arguments, objective, with_checkpoint, tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "amounts")
    more = ["--checkpoint", str(tmp_path / "search")] * with_checkpoint
    run = CliRunner().invoke(main, ["solve", *arguments.split(), "--json", *more])
    record = json.loads(run.stdout)
    assert (record["status"], record["objective"]) == ("optimal", objective)
    if record["worst_scenario"]:
        assert max(record["values"]) == objective


@pytest.mark.parametrize("upper_limits", [True, False])
def test_a_polytope_row_may_span_twelve_orders(upper_limits):
    nominal, deviation = np.array([0, 10, 11, 14.0]), np.array([1e-12, 9, 2, 5])
    rows = np.vstack([np.eye(4), -np.eye(4), 1 / deviation])
    sides = np.r_[nominal + deviation, -nominal, 0.5 + nominal @ (1 / deviation)]
    first = 0 if upper_limits else 4
    result = rb.solve(rb.Selection(4, 3), rb.Polytope(rows[first:], sides[first:]))
    assert result.objective == pytest.approx(25.5)


def test_a_tiny_coefficient_may_be_all_that_bounds_a_cost():
    rows = [[1, -1, 1e-13], [-1, 1, 0], [1, 0, 0], [-1, 0, 0], [0, 0, -1]]
    assert rb.Polytope(rows, [1e-13, 0, 1, 0, 0]).worst_case([0, 0, 1]) == pytest.approx(1)
    with pytest.raises(rb.InputError, match="vouched for"):  # Here no unit of its own helps.
        rb.Polytope([*rows, [0, 0, 1]], [1e-13, 0, 1, 0, 0, 5])


def test_costs_that_the_rows_fix_are_not_taken_for_narrow_ones():
    turned, others = np.triu(np.ones((3, 3))), [[3, 0, -1], [3, 2, 3], [1, 0, 2], [-1, 0, -2]]
    sides = [117, 75, 43, -113, -70, -40, 80, 313, 127, -127]
    polytope = rb.Polytope(np.vstack([turned, -turned, others]), sides)
    assert polytope.worst_case([1, 1, 1]) == pytest.approx(114.5)


def test_single_precision_weights_fit_up_to_their_own_rounding():
    for weight, count in ((0.1, 10), (1 / 3, 3)):
        knapsack = rb.Knapsack(np.full(count, weight, np.float32), 1)
        assert rb.solve(knapsack, [[1] * count], maximize=True).objective == count


def test_a_scenario_of_probability_zero_is_not_held_against_a_solution():
    two, costs = rb.Selection(2, 1), [[1, 5], [np.inf, 5]]
    result = rb.solve(two, costs, criterion="cvar", probabilities=[1, 0])
    evaluation = rb.evaluate(result, costs, probabilities=[1, 0])
    assert (result.objective, evaluation.mean, evaluation.cvar) == (1, 1, 1)
    assert evaluation.worst == rb.evaluate(result, costs).mean == np.inf


def test_a_cost_of_minus_infinity_is_refused():
    result = rb.solve(rb.Selection(2, 1), [[1, 5], [2, 5]])
    with pytest.raises(rb.InputError, match="-inf"):
        rb.evaluate(result, [[-np.inf, 5], [2, 5]])


def test_an_answer_above_its_bound_is_no_optimum_for_a_regret():
    class Vague(rb.Knapsack):
        def oracle(self):
            return self

        def minimize(self, query):
            return Answer(np.array([1, 0], np.int8), query.cost.min())

    with pytest.raises(rb.InputError, match="no regret can be vouched for"):
        rb.solve(Vague([1, 1], 1), [[1, 5], [3, 1]], criterion="regret")


@pytest.mark.parametrize("kind", problem_kinds())
def test_every_oracle_is_exact_for_whole_costs_near_1e15(kind):
    """A regret takes its answers for optima, also where the large costs are kept."""
    for seed in range(5 if kind == "model" else 100):
        problem, solutions = listed_problem(kind, seed % 3)
        offset = 10**15 if problem.nonnegative or seed % 4 == 0 else -(10**15)
        costs = np.random.default_rng(seed).integers(0, 21, problem.size) + offset
        if abs(least := (solutions @ costs).min()) < 2**53:
            free = np.full(problem.size, -1, np.int8)
            x, bound = problem.oracle().minimize(rb.Query(costs.astype(float), free))
            assert costs @ x == bound == least


@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_a_milp_solver_is_exact_for_whole_sums_up_to_2_to_the_53(solver):
    for seed in range(10):
        problem, solutions = listed_problem("knapsack", seed % 3)
        costs = np.random.default_rng(seed).integers(0, 21, (3, problem.size)) - 10**15
        result = hard_numbers.answer("run", problem, costs, solver, time_limit=60)
        assert result.objective == (solutions @ costs.T).max(axis=1).min()


def test_an_offset_does_not_slow_the_search():
    costs = np.random.default_rng(0).integers(0, 50, (5, 60))
    plain, offset = (rb.solve(rb.Selection(60, 8), costs + more) for more in (0, 10**15))
    assert offset.objective == offset.bound == plain.objective + 8e15
    assert offset.tree_nodes <= 2 * plain.tree_nodes


def test_rounding_that_hides_differences_is_noted(capsys):
    result = rb.solve(rb.Selection(4, 3), [[1.5, 2.5, np.pi * 1e20, np.e * 1e25]])
    assert result.chosen == [0, 1, 2] and "lost in rounding" in capsys.readouterr().err


def test_a_set_without_an_exact_function_joins_by_its_generator(monkeypatch):
    monkeypatch.setattr(hard_numbers, "BUILDERS", {})
    monkeypatch.setattr(hard_numbers, "combination", lambda *_: ("mst", "budgeted", "cost", "auto"))
    assert hard_numbers.judge(0) == "right"
