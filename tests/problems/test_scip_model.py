"""SCIP in its thread."""

import threading

import numpy as np
import pytest
from pyscipopt import SCIP_PARAMSETTING, Eventhdlr

from robustbench.problems.model import background
from robustbench.problems.model.background import in_background
from robustbench.problems.model.scip_model import ScipModel
from robustbench.problems.rows import Row


def test_threads_are_used_again():
    threads = []
    for _ in range(5):
        in_background(lambda: threads.append(threading.current_thread())).wait()
    assert len(set(threads)) == 1


def test_a_scip_that_does_not_stop_is_left_behind(monkeypatch):
    is_stuck, may_go_on = threading.Event(), threading.Event()

    class Stuck(Eventhdlr):
        def eventinit(self):
            is_stuck.set()
            may_go_on.wait()

    monkeypatch.setattr(background, "_PATIENCE_SECONDS", 0.01)
    model = ScipModel()
    model.add_variable(vtype="B")
    model.scip.includeEventhdlr(Stuck(), "stuck", "stands for a long LP")
    model.optimize(must_stop=is_stuck.is_set)
    may_go_on.set()
    assert model.is_left_running


def test_lazy_rows_hold_where_scip_has_no_lp():
    """That is what SCIP falls back on after numerical trouble."""
    model, row = ScipModel(), Row(np.arange(4), np.ones(4), 2.0, np.inf)
    for cost in (4, 1, 3, 2):
        model.add_variable(vtype="B", obj=cost)
    model.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.scip.setParams({"lp/solvefreq": -1, "limits/time": 20})
    model.add_lazy_rows(lambda point: [] if row.holds(point) else [row])
    model.optimize(must_stop=lambda: False)
    assert (model.scip.getStatus(), model.dual_bound()) == ("optimal", 3)


def test_an_error_in_a_callback_reaches_the_caller(capfd):
    model = ScipModel()
    model.add_variable(vtype="B")
    model.add_lazy_rows(lambda point: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        model.optimize(must_stop=lambda: False)
    assert capfd.readouterr() == ("", "")
