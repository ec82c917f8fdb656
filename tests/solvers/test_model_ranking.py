"""The alternatives of a 0/1 model from one search, against enumeration."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import BinaryModel

import robustbench as rb
from robustbench.problems.rows import Row

SIZE = 8
CUBE = np.array(list(product((0, 1), repeat=SIZE)))


def check(seed, scenarios, criterion, unit, top, count):
    rng = np.random.default_rng(seed)
    weights = rng.integers(0, 9, (2, SIZE)) * 1.0
    least, most = rng.integers(0, 25), rng.integers(0, 25)
    rows = [Row(np.arange(SIZE), weights[0], least, math.inf)]
    rows.append(Row(np.arange(SIZE), weights[1], -math.inf, most))
    costs = unit * rng.integers(-top, top + 1, (scenarios, SIZE))
    totals = CUBE[(CUBE @ weights[0] >= least) & (CUBE @ weights[1] <= most)] @ costs.T
    keywords = {"criterion": criterion} | ({"tail": 0.5} if criterion == "cvar" else {})
    model = BinaryModel([f"x{k}" for k in range(SIZE)], rows)
    result = rb.solve(model, costs, alternatives=count, **keywords)
    if not len(totals):
        assert result.status == "infeasible"
        return
    values = (totals - totals.min(axis=0) * (criterion == "regret")).max(axis=1)
    if criterion == "cvar":
        values = np.sort(totals)[:, scenarios // 2 :].mean(axis=1)
    assert result.method == "scenario-generation"
    found = [result, *result.alternatives]
    assert {each.status for each in found} == {result.alternatives_status} == {"optimal"}
    assert len({each.x.tobytes() for each in found}) == len(found)
    assert [each.objective / unit for each in found] == pytest.approx(
        np.sort(values)[: count + 1] / unit, abs=1e-6
    )


@settings(max_examples=20)
@given(
    seed=st.integers(0, 99),
    scenarios=st.sampled_from([2, 6, 40]),
    criterion=st.sampled_from(["cost", "cvar", "regret"]),
    unit=st.sampled_from([1.0, 0.37, 1e-7, 1e9]),
    top=st.sampled_from([1, 50]),
    count=st.sampled_from([1, 10]),
)
def test_the_ranking_is_that_of_enumeration(seed, scenarios, criterion, unit, top, count):
    check(seed, scenarios, criterion, unit, top, count)
