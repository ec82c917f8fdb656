import gzip
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robustbench as rb
from robustbench import read_model

LP = """Minimize
 obj: 100 z + y
Subject To
 two: z + y + x + w >= 2
Bounds
 w = 0
 x <= 1
Binary
 z y w
General
 x
End
"""
MPS = """NAME two
ROWS
 N obj
 G two
COLUMNS
 z obj 100 two 1
 y obj 1 two 1
 x two 1
 w two 1
RHS
 rhs two 2
BOUNDS
 BV b z
 BV b y
 BV b x
 FX b w 0
ENDATA
"""
COSTS = pd.DataFrame({"w": [0, 0], "x": [1, 4], "y": [5, 3], "z": [2, 1]})


def written(folder, name, text):
    data = text.encode()
    (folder / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    return folder / name


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.lp", LP),
        ("A.LP", LP.replace("\n", "\r\n")),
        ("a.mps", MPS),
        ("a.mps.gz", MPS),
    ],
)
def test_costs_are_matched_by_name_and_replace_the_objective(tmp_path, name, text):
    model = rb.read_model(written(tmp_path, name, text))
    result = rb.solve(model, COSTS)
    assert model.names == ("z", "y", "x", "w")
    assert (result.status, result.objective, result.chosen) == ("optimal", 5, ["z", "x"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings_give_the_same_model(tmp_path, encoding):
    (tmp_path / "a.lp").write_text(LP[LP.index("Subject") :].replace("z", "Zürich"), encoding)
    model = rb.read_model(tmp_path / "a.lp")
    assert model.names == ("Zürich", "y", "x", "w")
    assert not model.is_feasible(np.zeros(4))


def test_names_in_fixed_columns_may_hold_spaces(tmp_path):
    text = (Path(__file__).parents[1] / "models" / "ranges.mps").read_text()
    model = rb.read_model(written(tmp_path, "a.mps", text.replace(" A   ", " A 1 ")))
    assert model.names == ("A_1", "B", "C", "D")


def test_a_fixed_variable_of_the_users_keeps_its_cost(tmp_path):
    model = rb.read_model(written(tmp_path, "a.lp", LP.replace("Bounds", "Bounds\n fee = 1")))
    assert rb.solve(model, COSTS.assign(fee=10), solver="scip").objective == 15


def binary_model(folder, weights, sense, sides):
    names = [f"x{k}" for k in range(len(weights[0]))]
    sums = (" + ".join(map("{} {}".format, row, names)) for row in weights)
    rows = "".join(f" {terms} {sense} {side}\n" for terms, side in zip(sums, sides, strict=True))
    return read_model(written(folder, "a.lp", f"Min\nst\n{rows}Binaries\n {' '.join(names)}\nEnd"))


def test_a_model_that_needs_cuts_gets_them(tmp_path):
    """Branching alone takes exponentially many nodes to see that 41 is odd."""
    model = binary_model(tmp_path, [[2] * 41], "<=", [41])
    result = rb.solve(
        model,
        -1 - 1e-3 * np.random.default_rng(0).random((1, 41)),
        solver="bb-sd-plus",
        time_limit=60,
    )
    assert (result.status, result.x.sum()) == ("optimal", 20)


def test_a_maximising_file_draws_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="minimised"):
        model = rb.read_model(written(tmp_path, "a.lp", LP.replace("Minimize", "Maximize")))
    assert rb.solve(model, COSTS).objective == 5


def test_a_model_without_solutions_is_infeasible(tmp_path):
    model = rb.read_model(written(tmp_path, "a.lp", LP.replace(">= 2", ">= 4")))
    assert rb.solve(model, COSTS).status == "infeasible"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.lp", LP.replace("General", "Semi-continuous"), "'x' is semi-continuous"),
        ("a.mps", MPS.replace("BV b x", "UP b x -1"), "'x' has a negative upper bound"),
        ("a.lp", LP.replace("z + y + x", "[ z * y ] + x"), "'two' is of type nonlinear"),
        ("a.lp", LP.replace("End", "SOS\n s: S1:: z:1 y:2\nEnd"), "'s' is of type SOS1"),
        ("a.lp", LP.replace(">= 2", ">= >= 2"), "Syntax error in line 4"),
        ("a.lp", LP.replace(">= 2", ">= 2,5"), "line 4"),
        ("a.lp", LP.replace("z + y + x", "1e-300 z + y + x"), "line 4: .* vouched for"),
        ("a.lp", LP.replace("Subject To\n", ""), "line 3"),
        ("a.lp", LP + "y = 1\n", "line 13: .* after End"),
        ("a.lp", LP[: LP.index("Binary")], "without End"),
        ("a.mps", MPS.replace(" x two 1", " x two 1 two 1"), "line 8: .* second entry"),
        ("a.mps", MPS.replace("BV b x", "BV b v"), "line 15: there is no column 'v'"),
        ("a.lp", LP.replace("100 z", "1.0.0 z"), "line 2"),
        ("a.lp", LP.replace("100 z", "100 ."), "line 2"),
        ("a.lp", "", "empty"),
        ("a.lp", "Minimize\nEnd", "no variables"),
        ("a.mps", MPS[:60], "not a valid MPS file"),
        ("a.txt", LP, r"\.lp or \.mps"),
    ],
)
def test_what_is_not_a_linear_model_is_refused_by_name(tmp_path, capfd, name, text, message):
    with pytest.raises(rb.InputError, match=f"{name}: .*{message}"):
        rb.read_model(written(tmp_path, name, text))
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def market_split(tmp_path):
    """Far too hard for SCIP to finish."""
    weights = np.random.default_rng(0).integers(100, size=(8, 70))
    return binary_model(tmp_path, weights, "=", weights.sum(axis=1) // 2)


def test_the_deadline_stops_scip_with_a_valid_bound(market_split):
    query = rb.Query(np.ones(70), np.full(70, -1, np.int8), deadline=time.monotonic() + 0.1)
    x, bound = market_split.oracle().minimize(query)
    assert x is None and bound <= 70
    assert rb.solve(market_split, np.ones((1, 70)), time_limit=0.1).status == "time_limit"


@pytest.mark.parametrize("solver", ["bb-sd-plus", "scip"])
def test_ctrl_c_stops_scip(solver, market_split):
    rb.solve(market_split, np.ones((1, 70)), solver=solver, time_limit=0)
    previous = signal.signal(signal.SIGVTALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.2)
        result = rb.solve(market_split, np.ones((1, 70)), solver=solver, time_limit=60)
        assert result.status == "interrupted"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def test_an_encoding_can_be_given(tmp_path):
    (tmp_path / "a.lp").write_text(LP[LP.index("Subject") :].replace("z", "склад"), "cp1251")
    assert read_model(tmp_path / "a.lp", "cp1251").names[0] == "склад"


def test_a_dollar_starts_a_comment_in_mps_unless_it_starts_a_name(tmp_path):
    text = MPS.replace(" w two 1", " w two 1 $ not needed").replace("two", "$two")
    assert rb.solve(read_model(written(tmp_path, "a.mps", text)), COSTS).objective == 5


@pytest.mark.parametrize("slack", ["Rgc", "MPS_Rgc", "~r_1", "c"])
@pytest.mark.parametrize(("side", "least"), [(1, 0), (0, 1), (2, -1)])
def test_the_slack_of_a_range_is_no_variable(tmp_path, slack, side, least):
    rows = f"c: x + y + z - {slack} = {side}\nBounds\n {least} <= {slack} <= {least + 1}"
    model = read_model(written(tmp_path, "a.lp", f"Min\nst\n {rows}\nBinaries\n x y z\nEnd"))
    assert (model.names, model.rows[0][2:]) == (("x", "y", "z"), (1, 2))


@pytest.mark.parametrize("before", ["Subject To", "Bounds", "Binary", "General", "End"])
@pytest.mark.parametrize("heading", ["Scenario s1", "Priorities"])
def test_an_unknown_section_is_refused_by_name(tmp_path, heading, before):
    with pytest.raises(rb.InputError, match=f"section '{heading.split()[0]}' is unknown"):
        read_model(written(tmp_path, "a.lp", LP.replace(before, f"{heading}\n x\n{before}")))
