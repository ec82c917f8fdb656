"""The monitor takes a start as its first incumbent."""

import math

import numpy as np
import pytest

from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Monitor

START, OTHER = np.array([1, 0], np.int8), np.array([0, 1], np.int8)


@pytest.mark.parametrize("alternatives", [0, 2])
@pytest.mark.parametrize(("found", "best"), [(7.0, START), (3.0, OTHER)])
def test_no_answer_is_worse_than_the_start(alternatives, found, best):
    monitor = Monitor(Limits(start=START, start_objective=5.0, alternatives=alternatives))
    (monitor.rank if alternatives else monitor.keep)(OTHER, found)
    result = monitor.finish("time_limit")
    assert (result.x.tolist(), result.objective) == (best.tolist(), min(found, 5.0))
    assert result.history[0].objective == 5.0


def test_a_start_refutes_infeasibility():
    monitor = Monitor(Limits(start=START, start_objective=5.0))
    monitor.raise_bound(math.inf)
    result = monitor.finish("infeasible")
    assert (result.status, result.objective, result.bound) == ("feasible", 5.0, -math.inf)


def test_a_start_needs_its_worst_case():
    with pytest.raises(InputError, match="start_objective"):
        Limits(start=START)
