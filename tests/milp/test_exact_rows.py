"""No tolerance decides which points of a model are feasible, whatever the solver."""

import contextlib
import json
import math
import re
import tomllib
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from internals import BinaryModel, solve_as_a_run
from wide_models import WideModel

import robustbench as rb
from robustbench.cli.main import main
from robustbench.problems.rows import Row

FOLDER = Path(__file__).parents[1] / "models" / "cases"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text())["case"]


@pytest.fixture(params=["bb-sd-plus", "scip", "highs", "gurobi"])
def solver(request):
    if request.param == "gurobi":
        pytest.importorskip("gurobipy")
    return request.param


def model_of(coefficients, lower, upper):
    size = len(coefficients)
    return BinaryModel(map(str, range(size)), [Row(np.arange(size), coefficients, lower, upper)])


@pytest.mark.parametrize("case", CASES, ids=[case["run"].split()[1] for case in CASES])
def test_files_that_once_went_wrong(case, solver, monkeypatch, capfd):
    monkeypatch.chdir(FOLDER)
    arguments = [*case["run"].split(), "--solver", solver, "--json"]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert capfd.readouterr() == ("", "")
    if "refusal" in case:
        assert result.exit_code == 2
        assert re.search(case["refusal"], result.stderr)
        return
    answer = json.loads(result.stdout)
    assert re.search(case.get("note", ""), result.stderr)
    if "bound_above" in case:
        assert case["bound_above"] < answer["bound"] <= (answer["objective"] or math.inf)
    else:
        assert (answer["status"], answer["objective"]) == ("optimal", case["objective"])


def test_numbers_of_any_size_agree_with_enumeration(solver, tmp_path, capfd):
    faults = {seed: WideModel(seed).fault(solver, tmp_path) for seed in range(50)}
    assert faults == dict.fromkeys(range(50))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("unit", [1e-12, 0.01, 1e3])
def test_a_knapsack_that_is_full_to_the_last_digit(solver, unit):
    rng, points = np.random.default_rng(0), np.array(list(product((0, 1), repeat=9)))
    weights, costs = rng.integers(1e8, 1e9, 9), -rng.integers(1, 50, (2, 9))
    values, sums = (points @ costs.T).max(axis=1), points @ weights
    best = sums[np.where(sums <= sums.max() / 2, values, 0).argmin()]
    for capacity in (best, best - 1):
        result = rb.solve(rb.Knapsack(weights * unit, capacity * unit), costs, solver=solver)
        assert (result.status, result.objective) == ("optimal", values[sums <= capacity].min())


def test_nearly_equal_weights_need_no_enumeration(solver):
    """Cutting off each of the 155 million sets of 15 items would take days."""
    model = model_of(1e9 + np.arange(1, 31), -math.inf, 15e9 + 119)
    result = rb.solve(model, -np.ones((1, 30)), solver=solver, time_limit=60)
    assert (result.status, result.objective) == ("optimal", -14)


def test_a_coefficient_that_cannot_be_vouched_for_is_refused():
    with pytest.raises(rb.InputError, match="row 0 .* vouched for"):
        model_of(np.array([1e-300, 1.0]), 0, 1)


def test_the_lp_bound_is_never_above_the_optimum():
    statuses = set()
    for seed in range(60):
        wide = WideModel(seed)
        model = BinaryModel(map(str, range(wide.size)), [row.row() for row in wide.constraints])
        with contextlib.suppress(rb.OracleError):
            result = solve_as_a_run(
                rb.Instance("wide", model, rb.Scenarios(wide.costs)), "lp-degree"
            )
            statuses.add(result.status)
            assert all(result.bound <= (wide.costs @ x).max() + 1e-9 for x in wide.solutions)
    assert statuses == {"optimal", "infeasible"}
