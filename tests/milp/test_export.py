"""Exported models, as HiGHS and our own reader read them."""

import re
import shutil
import subprocess

import highspy
import numpy as np
import pytest
import small_paths
import small_problems
from click.testing import CliRunner
from mixed_models import RandomModel

import robustbench as rb
from robustbench.cli.main import main
from robustbench.instances.files import write_instance
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.intervals import IntervalRegret


def optimum_in(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    is_infeasible = highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    return np.inf if is_infeasible else highs.getObjectiveValue()


def export(instance, path, code=0):
    write_instance(instance, path.with_name("instance.json"), overwrite=True)
    words = ["export", str(path.with_name("instance.json")), "--out", str(path)]
    done = CliRunner().invoke(main, words, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stderr


def assert_exported(instance, optimum, folder):
    for path in (folder / "a.mps", folder / "a.lp"):
        export(instance, path)
        assert optimum_in(path) == pytest.approx(optimum, abs=1e-4)
    mps, lp = (rb.read_model(folder / name) for name in ("a.mps", "a.lp"))
    assert (mps.names, mps.objective.tolist()) == (lp.names, lp.objective.tolist())


def sets(rng, size):
    costs = rng.integers(1, 20, (4, size))
    scenarios = rb.Scenarios(costs, [3, -2, 0, 1])
    return [scenarios, CVaR(scenarios, 0.5), rb.Budgeted(costs[0], costs[1], 1.5)]


@pytest.mark.parametrize("name", ["selection", "assignment", "model", "tree", "tour"])
def test_each_problem_keeps_its_optimum(name, tmp_path):
    rng = np.random.default_rng(0)
    problem, solutions = getattr(small_problems, name)(rng)
    for uncertainty in sets(rng, problem.size):
        optimum = min(map(uncertainty.worst_case, solutions))
        assert_exported(rb.Instance("ä b", problem, uncertainty), optimum, tmp_path)


@pytest.mark.parametrize("directed", [False, True])
def test_a_path_with_a_forced_edge_stays_simple(directed, tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(6):
        problem = small_paths.random_path(rng, directed=directed)
        scenarios, edge = sets(rng, problem.size)[0], int(rng.integers(problem.size))
        instance, paths = rb.Instance("path", problem, scenarios), small_paths.all_paths(problem)
        assert_exported(instance, min(map(scenarios.worst_case, paths), default=np.inf), tmp_path)
        forced = Rules(problem.size, ["forced"], [Row(np.array([edge]), np.ones(1), 1, 1)])
        optimum = min((scenarios.worst_case(x) for x in paths if x[edge]), default=np.inf)
        assert_exported(instance.with_rules(forced), optimum, tmp_path)


@pytest.mark.parametrize("name", ["assignment", "tree"])
def test_a_regret_over_intervals_keeps_its_optimum(name, tmp_path):
    rng = np.random.default_rng(1)
    problem, solutions = getattr(small_problems, name)(rng)
    lower = rng.integers(-5, 10, problem.size)
    upper = lower + rng.integers(0, 15, problem.size)
    optimum = min(upper @ x - (solutions @ np.where(x, upper, lower)).min() for x in solutions)
    assert_exported(rb.Instance("regret", problem, IntervalRegret(lower, upper)), optimum, tmp_path)


def test_mixed_models_keep_their_optima(tmp_path):
    for seed in range(5):
        random = RandomModel(seed)
        polytope, _, optimum = random.case("polytope")
        if optimum > -np.inf:
            assert_exported(rb.Instance("mixed", random.model, polytope), optimum, tmp_path)


@pytest.mark.parametrize(
    ("uncertainty", "name", "message"),
    [
        (rb.Ellipsoid([1, 2], [1, 1]), "a.lp", "cone"),
        (IntervalRegret([1, 2], [3, 4]), "a.lp", "compact model only for"),
        (rb.Scenarios([[1, 2]]), "a.txt", "must end in"),
    ],
)
def test_what_has_no_compact_model_is_refused(uncertainty, name, message, tmp_path):
    instance = rb.Instance("a", rb.Knapsack([1, 2], 2), uncertainty)
    assert message in export(instance, tmp_path / name, code=2)
    assert not (tmp_path / name).exists()


@pytest.mark.parametrize("huge", [1e12, 1e20, 1e99])
@pytest.mark.parametrize("name", ["selection", "assignment", "model", "tree", "tour"])
def test_prohibitive_costs_keep_the_optimum(name, huge, tmp_path):
    rng = np.random.default_rng(2)
    problem, solutions = getattr(small_problems, name)(rng)
    costs = rng.integers(1, 20, (4, problem.size)).astype(float)
    barred = rng.permutation(np.flatnonzero(solutions[0] == 0))[:3]
    costs[np.arange(len(barred)) % 2, barred] = huge
    scenarios = rb.Scenarios(costs, [3, -2, 0, 1])
    for uncertainty in (scenarios, CVaR(scenarios, 0.5), rb.Budgeted(costs[0], costs[1], 1.5)):
        optimum = min(map(uncertainty.worst_case, solutions))
        assert_exported(rb.Instance("a", problem, uncertainty), optimum, tmp_path)


@pytest.mark.parametrize("huge", [1e18, 1e30])
def test_a_prohibitive_interval_keeps_the_least_regret(huge, tmp_path):
    regret = IntervalRegret([1, 3, huge], [9, 5, 2 * huge])
    assert_exported(rb.Instance("a", rb.Selection(3, 1), regret), 4, tmp_path)


def test_a_cost_that_must_be_paid_is_scaled_or_refused(tmp_path):
    def instance(huge):
        return rb.Instance(
            "a", rb.Selection(3, 1), rb.Scenarios([[huge, 1, 3 * huge], [1, 2 * huge, 1]])
        )

    assert "count in units of" in export(instance(1e16), tmp_path / "a.mps")
    assert optimum_in(tmp_path / "a.mps") == pytest.approx(1e16)
    assert "change their unit" in export(instance(1e40), tmp_path / "a.mps", code=2)


@pytest.fixture
def blend(tmp_path):
    """A model whose first variable is continuous."""
    path = tmp_path / "blend.lp"
    path.write_text("min\n a + b + c\nst\n a + b + c >= 1.5\nbounds\n a <= 1\nbin\n b\nend\n")
    return rb.read_model(path)


def test_a_prohibitive_cost_of_an_amount_is_lowered_with_a_note(blend, tmp_path):
    instance = rb.Instance("a", blend, rb.Scenarios([[1, 2, 1e20], [3, 2, 1]]))
    assert "(x2) are lowered" in export(instance, tmp_path / "a.lp")
    assert_exported(instance, 3.5, tmp_path)


def test_cbc_is_told_that_the_file_has_no_fixed_columns(blend, tmp_path):
    path = tmp_path / "a.mps"
    export(rb.Instance("a", blend, rb.Scenarios([[1, 2, 9], [3, 2, 9]])), path)
    assert "\nNAME robust FREE\n" in path.read_text()
    if cbc := shutil.which("cbc"):
        printed = subprocess.run([cbc, path, "solve"], capture_output=True, text=True).stdout
        assert re.search(r"Objective value: +3\.50", printed)
