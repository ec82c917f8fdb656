"""What a user gets where a MILP solver errs, or where no solver could be believed."""

import numpy as np
import pytest

import robustbench as rb
from robustbench.solvers import scip
from robustbench.solvers.milp import highs_model
from robustbench.solvers.milp.attempt import Ending

TWO_JOBS = """Minimize
 0 a + 0 b
Subject To
 b - a - {big:.0f} first >= -{less:.0f}
 a - b + {big:.0f} first >= 5
Binary
 first
End
"""
COSTS = [[3, 2, 0], [4, 6, 0]]
"""Job a takes 8 hours and b takes 5. Doing b first costs 20."""


def two_jobs(folder, big=100):
    (folder / "jobs.lp").write_text(TWO_JOBS.format(big=big, less=big - 8))
    return folder / "jobs.lp"


def lots(folder, big):
    """Making and dumping cost nothing, so no bound limits the amounts. A setup costs 10."""
    periods = range(8)
    rows = [f"m{t} - d{t} - s{t} {f'+ s{t - 1}' if t else ''} = 4" for t in periods]
    rows += [f"m{t} - {big:.0f} y{t} <= 0" for t in periods]
    costs = " + ".join(f"s{t} + 10 y{t} + 0 m{t} + 0 d{t}" for t in periods)
    binaries = [f"y{t}" for t in periods]
    text = "\n".join(["Minimize", costs, "Subject To", *rows, "Binary", *binaries, "End"])
    (folder / "lots.lp").write_text(text)
    return rb.read_model(folder / "lots.lp")


def fail(_):
    raise rb.OracleError("the library gave up")


@pytest.mark.parametrize("big", [1e2, 1e5, 1e7, 1e10, 1e15])
@pytest.mark.parametrize("solver", ["auto", "highs", "scip"])
def test_a_big_m_lets_no_jobs_overlap(tmp_path, big, solver):
    best = rb.solve(two_jobs(tmp_path, big), COSTS, solver=solver)
    assert (best.status, best.objective) == ("optimal", pytest.approx(20))
    assert rb.evaluate({"first": 1, "b": 7.999}, COSTS, beside=best).breaks
    assert not rb.evaluate({"first": 1, "b": 8}, COSTS, beside=best).breaks


@pytest.mark.parametrize("big", [1e7, 1e12])
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_an_m_that_nothing_limits_gives_no_false_claim(tmp_path, big, solver):
    """Four lots of two periods cost 56, and lots of three, three and two cost 58."""
    model = lots(tmp_path, big)
    result = rb.solve(model, [model.objective], solver=solver)
    assert result.bound <= 56.0001 and result.objective == pytest.approx(56)
    assert result.status == ("optimal" if big < 1e10 else "feasible")
    assert any("terms of one row" in note for note in result.notes) == (big > 1e10)


@pytest.mark.parametrize("answer", [fail, lambda _: Ending("infeasible")], ids=["fails", "denies"])
def test_a_second_library_takes_over(tmp_path, monkeypatch, answer):
    monkeypatch.setattr(scip, "run", answer)
    result = rb.solve(two_jobs(tmp_path, big=5e4), COSTS, solver="scip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(20))


def test_a_refuted_bound_leaves_the_plan_and_the_reason(tmp_path, monkeypatch):
    def boasts(_):
        return Ending("solved", 1e3, np.array([0.0, 8.0, 1.0, 0.0]))

    monkeypatch.setattr(scip, "run", boasts)
    monkeypatch.setattr(highs_model, "run", fail)
    result = rb.solve(two_jobs(tmp_path), COSTS, solver="scip")
    assert (result.status, result.objective) == ("feasible", 48)
    assert max(point.bound for point in result.history) <= 20
    assert "a bound above the cost of a known solution" in result.notes[-1]


@pytest.mark.parametrize("solver_bound", [-1e3, 1e3])
def test_a_claim_that_the_data_contradict_is_never_optimal(solver_bound, monkeypatch):
    ending = Ending("solved", solver_bound, np.array([0.0, 1.0, 0.0]))
    monkeypatch.setattr(scip, "run", lambda _: ending)
    with pytest.raises(rb.OracleError, match="the MILP solver"):
        rb.solve(rb.Selection(2, 1), [[1.5, 2.25]], solver="scip")
