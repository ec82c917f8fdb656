"""No change of a proof makes the checker accept what is false."""

import gzip
import io
import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from provable import CRITERIA, EXAMPLES, KINDS, checked, checked_bytes, random_case

import robustbench as rb
from robustbench.checker.check import check
from robustbench.checker.replay import (
    BOUND,
    BRANCH,
    CLOSE,
    DUALS,
    FINISH,
    FIX,
    ONE,
    OPEN,
    RESUME,
    WEIGH,
)
from robustbench.checker.statement import ProofError
from robustbench.cli.main import main
from robustbench.core.search import assembly

COSTS = [[4, 0, 3], [0, 4, 3]]
"""Of three items one is chosen. The last is best, at 3, and the root's bound is 2."""


def record(kind, operand=0):
    return kind | operand << 4


def weigh(*weights):
    return [
        record(WEIGH, len(weights)),
        *(row << 40 | weight for row, weight in enumerate(weights)),
    ]


TREE = [
    *(*weigh(ONE // 2, ONE // 2), BOUND, record(FIX, 2 * 2 + 0), record(BRANCH, 0)),
    *(*weigh(ONE), BOUND, CLOSE),
    *(*weigh(0, ONE), BOUND, CLOSE),
]


def by_hand(tree=TREE, chosen=(2,), claim=(3, 3, 0), costs=COSTS, tables=(), exponent=20, **facts):
    header = {"format": "robustbench-proof", "version": 1, "problem": "selection", "count": 1}
    header |= {"criterion": "cost", "variables": 3, "scenarios": 2, "rules": 0, **facts}
    doubles = [*np.ravel(costs), 0, 0, *tables, math.inf]
    words = [exponent, RESUME, *tree, record(FINISH, len(chosen) + 1), *chosen]
    parts = (np.array(doubles, "<f8"), np.array(words, "<i8"), np.array(claim, "<f8"))
    return json.dumps(header).encode() + b"\n" + b"".join(part.tobytes() for part in parts)


def verified(content, code=0):
    """What `verify` prints for a proof that is not yet compressed."""
    done = CliRunner().invoke(main, ["verify", "-"], gzip.compress(content), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stderr if code else done.stdout


def test_a_proof_written_by_hand_holds():
    lines = verified(by_hand()).splitlines()
    assert lines[1:4] + lines[5:] == [
        "Instance:  a selection of 1 of 3 items",
        "Criterion: the worst case over 2 scenario(s) of costs",
        "Rules:     none",
        "Leaves:    3",
        "Solution:  x2",
        "Proven:    no solution's worst case is below 3.",
        "Proven:    the worst case of the proof's solution is at most 3.",
        "So that solution is optimal, exactly.",
    ]


def test_a_value_beyond_all_doubles_is_no_optimum():
    huge = {"costs": np.full((2, 3), 1e308), "count": 2, "chosen": (0, 1), "exponent": -1000}
    assert "does not show" in verified(by_hand([CLOSE], claim=(math.inf, -math.inf, 0), **huge))


def test_the_example_in_the_repository_holds():
    shown = verified(gzip.decompress(Path("examples/network.proof").read_bytes()))
    assert "that solution is optimal" in shown and "is at most 61.4" in shown


CVAR = {"criterion": "cvar", "tables": (0.5, 0.5, 1.0), "claim": (3, 2, 0)}
TRIANGLE = {"problem": "tsp", "nodes": 3, "tables": (0, 1, 1, 2, 2, 0), "chosen": (0, 1, 2)}


@pytest.mark.parametrize(
    ("forgery", "cause"),
    [
        ({"chosen": (0,), "claim": (4, 4, 0)}, "claims a bound of 4.0, but shows 3.0"),
        ({"chosen": (0,)}, "claims a value of 3.0, but has 4.0"),
        ({"claim": (3, 3, math.nan)}, "claims a tolerance of nan"),
        ({"chosen": ()}, "its solution is none"),
        ({"chosen": (2, 2)}, "its solution is damaged"),
        ({"claim": (3, 3.5, 0)}, "claims a bound of 3.5"),
        ({"claim": (math.nan, math.nan, 0)}, "claims a value of nan"),
        ({"tree": TREE[:-5]}, "word 13: this is no record of a tree"),
        ({"tree": [*TREE[:-5], OPEN]}, "claims a bound of 3.0, but shows 2.0"),
        ({"tree": [*TREE[:-5], BOUND, CLOSE]}, "no weights are given"),
        ({"tree": [*TREE, RESUME, *TREE]}, "no open subproblem"),
        ({"tree": [*weigh(ONE, ONE), BOUND, CLOSE]}, "sum to over 1"),
        ({"tree": [record(WEIGH, 1), -ONE, BOUND, CLOSE]}, "negative"),
        ({"tree": [record(BRANCH, 0), record(BRANCH, 0)]}, "not free"),
        ({"tree": [record(BRANCH, 3)]}, "not free"),
        ({"tree": [*weigh(ONE), DUALS]}, "duals must follow the weights of a tour"),
        ({"tree": [*weigh(ONE), record(DUALS, 1), 0, 0, 0, 9, 7], **TRIANGLE}, "on one side"),
        ({"tree": [*weigh(ONE), record(DUALS, 1), 0, 0, 0, -9, 1], **TRIANGLE}, "negative dual"),
        ({"tree": [*weigh(ONE), DUALS, -(2**63), 0, 0], **TRIANGLE}, "too large"),
        ({"costs": [[2, 0, 3], [0, 4, 3]]}, "claims a bound of 3.0, but shows 2.0"),
        (CVAR, "weighs more than its probability"),
        ({"costs": [[math.nan, 0, 3], [0, 4, 3]]}, "in the instance: not all of its costs"),
        ({"variables": 2**22, "scenarios": 2**22}, "past the limit"),
        ({"variables": 2**20}, "in the instance: it is cut off"),
        ({"tree": [record(WEIGH, 2**24)]}, "past the limit"),
        ({"version": 2}, "version 2"),
        ({"problem": ["mst"]}, "problem is unknown"),
        ({"format": "other"}, "no proof"),
    ],
)
def test_a_forgery_is_refused(forgery, cause):
    assert cause in verified(by_hand(**forgery), code=1)


@pytest.mark.parametrize("unit", [1, 2**-30, 2**30])
@pytest.mark.parametrize(
    ("costs", "gap"),
    [
        pytest.param([4, 3, 5], 1, id="ordinary"),
        pytest.param([4, 3, 2**66], 1, id="prohibitive"),
        pytest.param([1_000_099, 1_000_000, 1_000_200], 99, id="offset"),
        pytest.param([1_000_099, 1_000_000, 2**66], 99, id="both"),
    ],
)
def test_a_proof_cannot_choose_its_tolerance(costs, gap, unit):
    costs, exponent = np.array([costs, costs], float) * unit, 20 - int(math.log2(unit))
    claim = (math.inf, -math.inf, math.inf)
    shown = verified(by_hand([*weigh(ONE), BOUND, CLOSE], (0,), claim, costs, exponent=exponent))
    verdict, _, shown_gap = shown.splitlines()[-1].partition(": the gap is ")
    assert verdict == "It does not show a solution to be optimal"
    assert float(shown_gap[:-1]) == pytest.approx(gap * unit, rel=0.1)


def test_whole_costs_leave_no_room_for_a_whole_step():
    facts = {"variables": 6, "costs": [[10**6 + 1, *range(10**6, 6 * 10**6, 10**6)]] * 2}
    forged = by_hand([*weigh(ONE), BOUND, CLOSE], (0,), (math.inf, 0, 50), **facts)
    assert "does not show a solution to be optimal: the gap is 1." in verified(forged)


def test_a_file_that_is_cut_or_damaged_anywhere_is_refused():
    content = gzip.compress(by_hand())
    for place in range(10, len(content) - 1, 3):  # Gzip's own ten bytes say nothing.
        flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        for damaged in (content[:place], flipped):
            with pytest.raises(ProofError):
                check(io.BytesIO(damaged))
    with pytest.raises(ProofError, match="it goes on"):
        checked_bytes(by_hand() + bytes(8))


@cache
def valid_proof(kind, criterion, has_rules, folder):
    cases = (random_case(kind, criterion, has_rules, seed) for seed in range(100))
    case = next(case for case in cases if len(case.solutions) > 2 and len(case.costs) > 3)
    case.solve(folder / "valid")
    return case, gzip.decompress((folder / "valid").read_bytes())


@settings(max_examples=25 * EXAMPLES)
@given(st.sampled_from(KINDS), st.sampled_from(CRITERIA), st.booleans(), st.integers(0, 2**32))
def test_no_mutation_proves_what_enumeration_refutes(
    tmp_path_factory, kind, criterion, has_rules, seed
):
    case, content = valid_proof(kind, criterion, has_rules, tmp_path_factory.getbasetemp())
    rng, (header, _, rest) = np.random.default_rng(seed), content.partition(b"\n")
    words, statement = np.frombuffer(rest, "<i8").copy(), checked_bytes(content).statement
    costs = words[: case.costs.size].view("<f8")
    tables = statement.rules.size + len(case.costs) * (case.costs.shape[1] + 1)
    tables += statement.ends.size + (criterion == "cvar") * (len(case.costs) + 1)
    tables += (kind == "knapsack") * statement.capacity_row.size
    # With the weakest claim, the verdict is all that the checker makes of the mutated tree.
    words[-3:-1] = np.array([math.inf, -math.inf]).view("<i8")
    place = rng.integers(tables, len(words) - 3)
    match rng.integers(5):
        case 0:
            costs[rng.integers(len(costs))] *= rng.choice([0, 0.5, 2])
        case 1:
            words[place] ^= np.int64(1) << rng.integers(64)
        case 2:
            words[place] = words[rng.integers(tables, len(words))]
        case 3:
            words = np.delete(words, slice(place, min(place + rng.integers(1, 6), len(words) - 3)))
        case 4:
            words = np.insert(words, place, record(rng.integers(9), rng.integers(13)))
    try:
        verdict = checked_bytes(header + b"\n" + words.tobytes())
    except ProofError:
        return
    values, rounding = case.values(verdict.statement.costs), 1e-12 * np.abs(case.costs).max()
    assert verdict.bound <= values.min() + rounding
    if verdict.chosen is not None:
        x = np.isin(range(statement.size), verdict.chosen)
        assert values[(case.solutions == x).all(axis=1)].item() <= verdict.value + rounding


def test_a_solver_that_prunes_too_much_is_caught(tmp_path, monkeypatch):
    make_incumbent = assembly._make_incumbent

    def with_too_long_a_step(*given):
        best = make_incumbent(*given)
        best.step = best.whole_step = 25.0
        return best

    monkeypatch.setattr(assembly, "_make_incumbent", with_too_long_a_step)
    costs = np.random.default_rng(1).integers(1, 100, (10, 20))
    assert rb.solve(rb.Selection(20, 10), costs, proof=tmp_path / "proof").status == "optimal"
    with pytest.raises(ProofError, match="claims a bound"):
        checked(tmp_path / "proof")
