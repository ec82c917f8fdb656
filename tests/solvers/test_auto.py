"""The rule of `auto`."""

import numpy as np
import pytest
from internals import BinaryModel, ShortestPath, generated_instance

import robustbench as rb
from robustbench.solvers import scenario_generation

SELECTION = rb.Selection(3, 2)
MODEL = BinaryModel(["a", "b", "c"], SELECTION.constraints())
SCENARIOS = rb.Scenarios([[1, 2, 6], [5, 2, 1]])
INTERVALS = rb.Intervals([1, 2, 3], [5, 3, 4])
ELLIPSOID = rb.Ellipsoid([1, 2, 9], [9, 16, 1])
BUDGETED = rb.Budgeted([1, 2, 3], [4, 1, 1], 1)


@pytest.mark.parametrize(
    ("problem", "uncertainty", "method", "objective"),
    [
        (SELECTION, SCENARIOS, "bb-sd-plus", 7),
        (SELECTION, BUDGETED, "bertsimas-sim", 6),
        (MODEL, SCENARIOS, "scenario-generation", 7),
        (MODEL, BUDGETED, "bertsimas-sim", 6),
        (MODEL, INTERVALS, "bertsimas-sim", 7),
        (MODEL, ELLIPSOID, "bb-sd-plus", 8),
    ],
)
def test_the_result_names_the_solver_that_ran(problem, uncertainty, method, objective):
    result = rb.solve(problem, uncertainty, solver="auto")
    assert (result.method, result.status, result.objective) == (method, "optimal", objective)
    assert np.sum(result.x) == 2


@pytest.mark.parametrize(
    ("problem", "method"), [(SELECTION, "bertsimas-sim"), (MODEL, "bb-sd-plus")]
)
def test_only_a_selections_regret_has_thresholds(problem, method):
    result = rb.solve(problem, INTERVALS, criterion="regret")
    assert (result.method, result.objective) == (method, 2)


def test_a_scheduler_rules_out_a_milp_solver(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", **options
    ) as cluster:
        result = rb.solve(MODEL, SCENARIOS, scheduler=cluster.scheduler_address)
    assert (result.method, result.objective) == ("bb-sd-plus", 7)


def test_a_checkpoint_rules_out_a_milp_solver_before_that_is_prepared(tmp_path, monkeypatch):
    monkeypatch.setattr(scenario_generation, "prepare", None)
    assert rb.solve(MODEL, SCENARIOS, checkpoint=tmp_path / "saved").method == "bb-sd-plus"


@pytest.mark.parametrize(
    ("size", "width", "directed", "method"),
    [
        (300, 2, True, "path-sweep"),
        (900, 10, True, "path-sweep"),
        (300, 50, True, "bb-sd-plus"),
        (300, 2, False, "scip"),
        (100, 2, False, "bb-sd-plus"),
        (900, 10, False, "bb-sd-plus"),
    ],
)
def test_the_shape_of_a_path_decides_who_gets_its_regret(size, width, directed, method):
    layered = generated_instance(class_name="layered", size=size, shape=width)
    path = ShortestPath(layered.problem.graph, 0, size + 1, directed)
    assert rb.solve(path, layered.uncertainty, time_limit=0).method == method


def test_a_budgeted_set_needs_no_checkpoint(tmp_path):
    result = rb.solve(SELECTION, BUDGETED, checkpoint=tmp_path / "saved")
    assert (result.method, result.objective) == ("bertsimas-sim", 6)
    with pytest.raises(rb.InputError, match="bertsimas-sim cannot use a checkpoint"):
        rb.solve(SELECTION, BUDGETED, checkpoint=tmp_path / "saved", solver="bertsimas-sim")


def test_the_search_takes_over_where_the_milp_solver_cannot_resolve_the_costs(monkeypatch):
    def give_up(*_):
        raise rb.OracleError("cannot close the gap")

    monkeypatch.setattr(scenario_generation, "solve", give_up)
    seen = []
    result = rb.solve(MODEL, SCENARIOS, progress=seen.append)
    assert (result.method, result.status, result.objective) == ("bb-sd-plus", "optimal", 7)
    assert seen[-1] == result.history[-1] == (result.time, 7, 7)
