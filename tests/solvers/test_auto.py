"""The rule of `auto`."""

import numpy as np
import pytest

import robustbench as rb
from robustbench.core.result import Limits
from robustbench.instances.instance import Instance
from robustbench.problems.model import BinaryModel
from robustbench.solvers.auto import choose

SELECTION = rb.Selection(3, 2)
MODEL = BinaryModel(["a", "b", "c"], SELECTION.constraints())
SCENARIOS = rb.Scenarios([[1, 2, 6], [5, 2, 1]])
BUDGETED = rb.Budgeted([1, 2, 3], [4, 1, 1], 1)


@pytest.mark.parametrize(
    ("problem", "uncertainty", "method", "objective"),
    [
        (SELECTION, SCENARIOS, "bb-sd-plus", 7),
        (SELECTION, BUDGETED, "bertsimas-sim", 6),
        (MODEL, SCENARIOS, "scip", 7),
        (MODEL, BUDGETED, "bertsimas-sim", 6),
    ],
)
def test_the_result_names_the_solver_that_ran(problem, uncertainty, method, objective):
    result = rb.solve(problem, uncertainty, solver="auto")
    assert (result.method, result.status, result.objective) == (method, "optimal", objective)
    assert np.sum(result.x) == 2


@pytest.mark.parametrize("limits", [Limits(checkpoint="saved"), Limits(scheduler="address")])
def test_a_checkpoint_or_scheduler_rules_out_a_milp_solver(limits):
    assert choose(Instance("model", MODEL, SCENARIOS), limits) == "bb-sd-plus"
    assert choose(Instance("model", MODEL, BUDGETED), limits) == "bertsimas-sim"
