"""A program may use HiGHS itself, with any number of threads, before, during and after a solve."""

import highspy
import numpy as np
import pytest

import robustbench as rb


def cheapest_of_three(cost, threads):
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", threads)
    model.addVars(3, np.zeros(3), np.ones(3))
    model.changeColsCost(3, np.arange(3), cost)
    model.addRow(1, 1, 3, np.arange(3), np.ones(3))
    assert model.run() == highspy.HighsStatus.kOk
    return np.round(model.getSolution().col_value)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("is_first", [False, True])
def test_an_oracle_may_use_highs_with_threads_of_its_own(threads, is_first):
    highspy.Highs.resetGlobalScheduler(True)
    if is_first:
        cheapest_of_three(np.ones(3), threads)
    costs = rb.Polytope(np.r_[[np.ones(3)], np.eye(3), -np.eye(3)], [6, 3, 4, 5, -1, -1, -1])
    result = rb.solve(lambda cost: cheapest_of_three(cost, threads), costs)
    assert result.objective == pytest.approx(3)
    assert rb.solve(rb.Selection(3, 1), costs, solver="highs").objective == pytest.approx(3)
    assert cheapest_of_three(np.arange(3.0), threads).tolist() == [1, 0, 0]
    highspy.Highs.resetGlobalScheduler(True)


def test_a_callback_of_highs_may_ask_for_a_worst_case():
    costs, found = rb.Polytope(np.r_[np.eye(3), -np.eye(3)], [3, 4, 5, -1, -1, -1]), []
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", 1)
    weights, items = np.random.default_rng(0).integers(20, 99, (4, 20)), model.addBinaries(20)
    for row in weights[1:]:
        model.addConstr((row * items).sum() <= 500)
    model.cbMipImprovingSolution.subscribe(lambda _: found.append(costs.worst_case(np.ones(3))))
    model.maximize((weights[0] * items).sum())
    assert found and found == pytest.approx([12] * len(found))
    highspy.Highs.resetGlobalScheduler(True)
