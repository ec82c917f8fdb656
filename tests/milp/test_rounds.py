"""`highs` and `scenario-generation`, which get their rows between runs of a MILP solver."""

import signal

import numpy as np
import pytest
import small_paths
import small_problems

import robustbench as rb
from robustbench.problems.model import BinaryModel
from robustbench.problems.rows import Row
from robustbench.solvers.milp import highs_model

CONFIGS = [
    {"solver": "highs"},
    {"solver": "scenario-generation"},
    {"solver": "scenario-generation", "milp": "scip", "seed": 3},
]


@pytest.mark.parametrize("config", CONFIGS, ids=str)
@pytest.mark.parametrize("name", ["selection", "assignment", "model", "tree", "tour"])
def test_each_criterion_agrees_with_enumeration(name, config, capfd):
    rng = np.random.default_rng(5)
    problem, solutions = getattr(small_problems, name)(rng)
    costs = rng.integers(-20, 50, (40, problem.size))
    costs[:, 0] = 7  # A certain cost goes into the objective.
    values = solutions @ costs.T
    for criterion, by_solution in {
        "cost": values.max(axis=1),
        "regret": (values - values.min(axis=0)).max(axis=1),
        "cvar": np.sort(values)[:, -4:].mean(axis=1),
    }.items():
        result = rb.solve(problem, costs, criterion=criterion, **config)
        assert (result.status, result.objective) == ("optimal", pytest.approx(by_solution.min()))
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("config", CONFIGS[:2], ids=str)
@pytest.mark.parametrize("directed", [False, True])
def test_a_path_obeys_its_rules_and_stays_simple(directed, config):
    rng = np.random.default_rng(2)
    for _ in range(6):
        problem = small_paths.random_path(rng, directed=directed)
        costs, amounts = rng.integers(0, 20, (9, problem.size)), rng.integers(1, 9, problem.size)
        result = rb.solve(problem, costs, constraints=[rb.Rule(amounts, at_least=10)], **config)
        values = [(costs @ x).max() for x in small_paths.all_paths(problem) if amounts @ x >= 10]
        assert result.status == ("optimal" if values else "infeasible")
        assert result.objective == min(values, default=np.inf)


def test_generation_starts_from_the_mean_and_lists_few_scenarios(monkeypatch):
    listed, run = [], highs_model.run

    def counting(attempt):
        listed.append(len(attempt.program.cost_rows))
        return run(attempt)

    monkeypatch.setattr(highs_model, "run", counting)
    costs = np.random.default_rng(0).lognormal(0, 0.3, (400, 10)) * np.arange(10, 20)
    result = rb.solve(rb.Selection(10, 4), costs, solver="scenario-generation", milp="highs")
    on_average = costs[:, np.argsort(costs.mean(axis=0))[:4]].sum(axis=1).max()
    assert on_average in [pytest.approx(point.objective) for point in result.history]
    assert result.objective == pytest.approx(rb.solve(rb.Selection(10, 4), costs).objective)
    assert listed[0] == 1 and max(listed) < 100


def hard_model():
    """A market split with slack variables, which has solutions but takes hours to prove."""
    weights = np.random.default_rng(0).integers(100, size=(6, 60))
    slacks = np.kron(np.eye(6), 2.0 ** np.arange(12))
    rows = [
        Row(np.arange(132), row, row[:60].sum() // 2, row[:60].sum() // 2)
        for row in np.c_[weights, slacks]
    ]
    return BinaryModel(map(str, range(132)), rows), np.c_[np.zeros((6, 60)), slacks] + 0.001


@pytest.mark.parametrize("solver", ["highs", "scenario-generation"])
def test_a_time_limit_leaves_a_valid_bound(solver):
    result = rb.solve(*hard_model(), solver=solver, time_limit=0.3)
    assert result.status == "time_limit"
    assert 0 <= result.bound < result.objective


@pytest.mark.parametrize("solver", ["highs", "scenario-generation"])
def test_ctrl_c_keeps_the_best_solution(solver, capfd):
    def press(progress):
        if progress.objective < np.inf and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)

    pressed, (model, costs) = [], hard_model()
    result = rb.solve(model, costs, solver=solver, progress=press, time_limit=60)
    assert result.status == "interrupted"
    assert model.is_feasible(result.x) and result.bound < result.objective
    assert capfd.readouterr().out == ""


def test_an_error_in_a_callback_is_raised_as_it_is():
    with pytest.raises(ZeroDivisionError):
        rb.solve(*hard_model(), solver="highs", progress=lambda _: 1 / 0, time_limit=60)
