"""Exported models, as HiGHS and our own reader read them."""

import highspy
import numpy as np
import pytest
import small_paths
import small_problems
from mixed_models import RandomModel

import robustbench as rb
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.solvers.milp.export import is_export, write_milp
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.intervals.regret import IntervalRegret


def optimum_in(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    is_infeasible = highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    return np.inf if is_infeasible else highs.getObjectiveValue()


def assert_exported(instance, optimum, folder):
    for path in (folder / "a.mps", folder / "a.lp"):
        write_milp(instance, path)
        assert is_export(path)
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
        assert_exported(rb.Instance("a\nb", problem, uncertainty), optimum, tmp_path)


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
    with pytest.raises(rb.InputError, match=message):
        write_milp(rb.Instance("a", rb.Knapsack([1, 2], 2), uncertainty), tmp_path / name)
    assert not list(tmp_path.iterdir())
