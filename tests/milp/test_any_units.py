"""A change of units, or a larger M, never changes a model's answer."""

from collections import Counter

import pytest
from any_units import KINDS, Case


@pytest.mark.parametrize("first_seed", range(len(KINDS)), ids=KINDS)
def test_other_units_give_the_same_answer(first_seed, tmp_path):
    verdicts = Counter()
    for seed in range(first_seed, 70, len(KINDS)):
        verdict, reason = (case := Case(seed)).verdict(tmp_path)
        assert verdict != "wrong", f"seed {seed} ({case}): {reason}"
        verdicts[verdict] += 1
    assert verdicts["right"] >= 9


def test_gurobi_keeps_the_optimum_of_a_cone_with_large_numbers(tmp_path):
    pytest.importorskip("gurobipy")
    case = Case(103081)
    assert (case.kind, case.solver) == ("ellipsoid", "gurobi")
    assert case.verdict(tmp_path)[0] == "right"
