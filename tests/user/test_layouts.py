"""One instance, written in each layout and source, has one optimum."""

import gzip
import io
import json
import os
import re
import shlex
import threading
import tomllib
import zipfile
from itertools import combinations, permutations, product
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

import robustbench as rb
from robustbench.cli.main import main
from robustbench.inputs import limits

CASES = Path(__file__).parents[1] / "data" / "tables"
CLEAN = b"from,to,dry,wet\nA,B,1,9\nB,C,2,3\nA,C,4,4\nC,D,3,2\nB,D,5,1\n"


@pytest.fixture(scope="module", autouse=True)
def in_scratch(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("layouts"))
        yield


def run(arguments, code=0, stdin=None):
    words = ["solve", *shlex.split(arguments), "--json"]
    done = CliRunner().invoke(main, words, stdin, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def optimum(arguments, stdin=None):
    return json.loads(run(arguments, stdin=stdin).stdout)["objective"]


@pytest.mark.parametrize(
    ("folder", "case"),
    [
        pytest.param(folder, case, id=case["run"])
        for folder in (CASES, CASES.with_name("roles"))
        for case in tomllib.loads((folder / "cases.toml").read_text())["case"]
    ],
)
def test_case(folder, case, monkeypatch):
    if ".tsp" in case["run"]:
        pytest.importorskip("tsplib95")
    monkeypatch.chdir(folder)
    done = run(case["run"].removeprefix("solve"), 2 if "refusal" in case else 0)
    assert re.search(case.get("refusal", case.get("note", "")), done.stderr)
    if "objective" in case:
        answer = json.loads(done.stdout)
        assert answer["status"] == "optimal"
        assert answer["objective"] == pytest.approx(case["objective"], rel=1e-5)
        assert answer["rows"] == case.get("rows", answer["rows"])


def test_a_tsplib_file_keeps_its_node_numbers():
    pytest.importorskip("tsplib95")
    text = (CASES / "five.tsp").read_text().replace("\n1 0 0", "\n17 0 0")
    tour = json.loads(run("-", stdin=text).stdout)["tour"]
    assert "-17-2-3-4-5-" in "-".join(tour * 3) + " " + "-".join(tour[::-1] * 3)


def save_workbook(sheets):
    with pd.ExcelWriter("t.xlsx", engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return "t.xlsx"


def layouts(wide, labels):
    """The table with a row for each variable, and the same in the other layouts."""
    scenarios = [name for name in wide if name not in labels]
    long = wide.melt(labels, var_name="scenario", value_name="cost")
    heads = wide[labels].astype(str).agg("-".join, axis=1)
    transposed = wide[scenarios].set_axis(heads).T.rename_axis("scenario").reset_index()
    return {
        "wide": wide,
        "labels last": wide[scenarios + labels].assign(row_id=range(100, 100 + len(wide))),
        "long": long.sample(frac=1, random_state=1)[["scenario", "cost", *labels]],
        "long, untitled": long.rename(columns={"scenario": "weather"}),
        "transposed": transposed,
    }


def through_each_source(frame, options):
    text = frame.to_csv(index=False).encode()
    Path("t.csv").write_bytes(text)
    Path("t.csv.gz").write_bytes(gzip.compress(text))
    Path("german.txt").write_text(frame.to_csv(index=False, sep=";", decimal=","))
    frame.to_parquet("t.parquet")
    for name in ("t.csv", "t.csv.gz", "german.txt", "t.parquet", save_workbook({"costs": frame})):
        yield name, optimum(f"{name} {options}")
    yield "stdin", optimum(f"- {options}", text)


def costs_of(variables):
    cell = st.sampled_from([*np.arange(-4, 30) / 4, np.inf])
    row = st.lists(cell, min_size=variables, max_size=variables)
    return st.lists(row, min_size=2, max_size=3).map(np.array)


def least(costs, solutions):
    best = min(costs[:, list(chosen)].sum(axis=1).max() for chosen in solutions)
    return None if best == np.inf else best


@given(costs_of(6), st.sampled_from([["a", "b", "c", "Zürich"], [1, 2, 3, 4]]))
@settings(max_examples=5)
def test_a_tree_in_each_layout_and_source(costs, nodes):
    pytest.importorskip("pyarrow")
    edges = list(combinations(nodes, 2))
    trees = (t for t in combinations(range(6), 3) if len({n for k in t for n in edges[k]}) == 4)
    expected = least(costs, trees)
    names = ["dry", "wet", "icy"][: len(costs)]
    wide = pd.DataFrame(edges, columns=["from", "to"]).join(pd.DataFrame(costs.T, columns=names))
    matrices = {
        name: nx.to_pandas_adjacency(nx.from_pandas_edgelist(wide, "from", "to", name), weight=name)
        for name in names
    }
    found = {"matrix": optimum(save_workbook({k: m.reset_index() for k, m in matrices.items()}))}
    found["two header rows"] = optimum("-", wide.T.to_csv(header=False))
    frames = layouts(wide, ["from", "to"])
    for layout, frame in frames.items():
        found |= {(layout, name): value for name, value in through_each_source(frame, "")}
    indexed = wide.set_index(["from", "to"])
    frames |= {"transposed": indexed.T, "indexed": indexed, "matrices": matrices, "array": costs}
    for layout, frame in frames.items():
        result = rb.solve(nx.Graph(edges), frame)
        found[layout, "python"] = None if result.status == "infeasible" else result.objective
    assert found == dict.fromkeys(found, expected)


@given(costs_of(4))
@settings(max_examples=3)
def test_items_in_each_layout_and_source(costs):
    pytest.importorskip("pyarrow")
    wide = pd.DataFrame(costs.T).add_prefix("s").assign(supplier=["north", "south", "east", "NA"])
    found = {}
    for layout, frame in layouts(wide, ["supplier"]).items():
        if layout == "long, untitled":
            frame = frame[["supplier", "weather", "cost"]]
        found |= {(layout, name): value for name, value in through_each_source(frame, "--count 2")}
        result = rb.solve(rb.Selection(4, 2), frame)
        found[layout, "python"] = None if result.status == "infeasible" else result.objective
    assert found == dict.fromkeys(found, least(costs, combinations(range(4), 2)))


@pytest.mark.parametrize(
    "text",
    [
        "item,weight,dry,wet\na,2,$5,$1\nb,3,$4,$6\nc,4,$8,$9\nprobability,,0.75,0.25\n",
        "scenario,probability,a,b,c\nweight,,2,3,4\ndry,75%,5,4,8\nwet,25%,1,6,9\n",
        "item,scenario,weight,prob,profit\na,dry,2,.75,5\nb,dry,3,.75,4\nc,dry,4,.75,8\n"
        "a,wet,2,.25,1\nb,wet,3,.25,6\nc,wet,4,.25,9\n",
    ],
    ids=["wide", "transposed", "long"],
)
def test_weights_and_probabilities_in_each_layout(text):
    assert optimum("- --capacity 6 --maximize --criterion cvar --tail 1", text) == 12.25


def test_probabilities_in_a_frame():
    frame = pd.DataFrame({"a": [5, 1], "b": [4, 6], "probability": [0.75, 0.25]}, ["dry", "wet"])
    for layout in (frame, frame.T):
        result = rb.solve(rb.Selection(2, 1), layout, criterion="cvar", tail=1)
        assert (result.chosen, result.objective) == (["a"], 4)


@pytest.mark.parametrize(
    ("name", "problem", "objective", "note"),
    [
        ("id-column", nx.Graph(["AB", "BC", "AC", "CD", "BD"]), 9, "edge_id"),
        ("length-column", nx.Graph(["AB", "BC", "AC", "CD", "BD"]), 3200, "length_m"),
        ("currency", nx.Graph(["AB", "BC", "AC", "CD", "BD"]), 9, "$"),
        ("near-label", nx.Graph(["AB", "BC", "AC", "CD", ("B", "D.")]), 14, "'D.'"),
        ("matrix", nx.complete_graph("ABCD"), 9, ""),
        ("scenarios-as-rows", rb.Selection(4, 2), 120, ""),
        ("probability-row", rb.Selection(3, 2), 104, "probabilit"),
        ("profits", rb.Selection(4, 2), 3, "maximize=True"),
    ],
)
@pytest.mark.parametrize("index", [None, 0])
def test_case_as_a_frame(name, problem, objective, note, index, capsys):
    frame = pd.read_csv(CASES / f"{name}.csv", index_col=index)
    assert rb.solve(problem, frame).objective == objective
    assert note in capsys.readouterr().err


@pytest.mark.parametrize("title", [None, "name", "label", "date", "scenario"])
@pytest.mark.parametrize("problem", [rb.Selection(2, 1), lambda cost: np.eye(2)[cost.argmin()]])
def test_a_square_frame_has_its_scenarios_as_rows(title, problem):
    frame = pd.DataFrame({"node": [1, 9], "hub": [5, 4]}, pd.Index(["dry", "wet"], name=title))
    assert rb.solve(problem, frame).chosen == ["hub"]


def test_matrices():
    costs = np.array([[0, 1, 9, 7], [8, 0, 2, 9], [9, 9, 0, 3], [1, 5, 9, 0]])
    text = pd.DataFrame(costs, list("abcd"), list("abcd")).to_csv()
    assert optimum("- --source d --target c --directed", text) == 4
    text = pd.DataFrame(costs[:3] + 1, ["ann", "bo", "cy"], list("wxyz")).to_csv()
    best = min(costs[[0, 1, 2], list(jobs)].sum() for jobs in permutations(range(4), 3)) + 3
    assert optimum("- --problem assignment", text) == best
    assert optimum("-", ",a,b,c\na,-\nb,4,-\nc,1,2,-\n") == 3
    assert optimum("-", ",a,b,c\na,,4,1\nb,,,2\nc,,,\n") == 3
    assert optimum("-", "a,b,c,city\n0,4,1,a\n4,0,2,b\n1,2,0,c\n") == 3
    mistyped = "node,1,2,3\n1,0,4,1\n2,4,0,2\n33,1,2,0\n"
    assert "'3' must head both a row and a column" in run("-", 2, mistyped).stderr


def test_sheets():
    table = pd.read_csv(io.BytesIO(CLEAN))
    name = save_workbook({"first": table, "dearer": table.assign(wet=table["wet"] + 10)})
    assert "--sheet can choose 'dearer'" in run(name).stderr
    assert optimum(f"{name} --sheet Dearer") == optimum(f"{name} --ignore first") == 37
    assert "no sheet 'third' among 'first', 'dearer'" in run(f"{name} --sheet third", 2).stderr
    assert "no column 'km'" in run(f"{name} --ignore km", 2).stderr
    table.loc[1, "wet"] = None
    assert (
        "row 3, column 4 ('wet'): the cell is empty" in run(save_workbook({"a": table}), 2).stderr
    )


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe():
    os.mkfifo("pipe")
    threading.Thread(
        target=Path("pipe").write_bytes, args=[gzip.compress(CLEAN)], daemon=True
    ).start()
    assert optimum("pipe") == 9


def test_limits_hold_once_unpacked(monkeypatch):
    with zipfile.ZipFile(CASES / "workbook.xlsx") as old, zipfile.ZipFile("far.xlsx", "w") as new:
        for name in old.namelist():
            far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
            new.writestr(name, old.read(name).replace(b"</sheetData>", far))
    assert "past the limit of 20,000,000" in run("far.xlsx", 2).stderr
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    for content in (
        gzip.compress(CLEAN * 1000),
        CLEAN * 1000,
        (CASES / "workbook.xlsx").read_bytes(),
    ):
        assert "past the limit of 10,000 bytes" in run("-", 2, content).stderr


@pytest.mark.parametrize("name", ["cut.csv.gz", "cut.xlsx", "cut.parquet"])
def test_a_file_that_is_cut_off_is_named(name):
    pytest.importorskip("pyarrow")
    whole = {
        "cut.csv.gz": gzip.compress(CLEAN),
        "cut.xlsx": (CASES / "workbook.xlsx").read_bytes(),
        "cut.parquet": pd.read_csv(io.BytesIO(CLEAN)).to_parquet(),
    }
    Path(name).write_bytes(whole[name][:-30])
    assert re.search(f"{name}: .*damaged", run(name, 2).stderr)


@pytest.mark.parametrize(
    ("criterion", "maximize", "solver"),
    list(product(["cost", "regret", "cvar"], [False, True], ["auto", "scip"])),
)
@given(costs_of(5), st.sampled_from([1e-3, 1, 1e6]))
@settings(max_examples=10)
def test_what_cannot_be_used_is_never_chosen(criterion, maximize, solver, costs, unit):
    costs, pairs = costs * unit, list(combinations(range(5), 2))
    values = np.array([costs[:, pair].sum(axis=1) for pair in pairs])
    # In the CVaR only the first scenario has any weight, and the others close nothing.
    counted = slice(1) if criterion == "cvar" else slice(None)
    usable = values[np.isfinite(values[:, counted]).all(axis=1), counted]
    weights = {"probabilities": np.eye(len(costs))[0], "tail": 0.5} if criterion == "cvar" else {}
    sign = -1 if maximize else 1
    options = {"criterion": criterion, "maximize": maximize, "solver": solver, **weights}
    result = rb.solve(rb.Selection(5, 2), sign * costs, **options)
    if not usable.size:
        assert (result.status, result.x) == ("infeasible", None)
        return
    expected = {
        "cost": sign * usable.max(axis=1).min(),
        "regret": (usable - values.min(axis=0)[counted]).max(axis=1).min(),
        "cvar": sign * usable[:, 0].min(),
    }
    assert result.status == "optimal" and np.isfinite(costs[counted, result.chosen]).all()
    assert result.objective == pytest.approx(expected[criterion], abs=1e-9 * unit)


def test_a_search_that_stops_early_returns_nothing_unusable():
    costs = np.random.default_rng(1).uniform(1, 2, (20, 30))
    costs[0, 10:] = np.inf
    for stop in ({"time_limit": 0}, {"gap": 0.99}):
        result = rb.solve(rb.Selection(30, 8), costs, constants=np.full(20, 1e7), **stop)
        assert result.status != "infeasible" and set(result.chosen) <= set(range(10))


def test_a_held_out_scenario_may_make_the_solution_unusable():
    Path("later.csv").write_bytes(CLEAN.replace(b"C,D,3,2", b"C,D,3,inf"))
    holdout = json.loads(run("- --holdout later.csv --plot h.svg --force", 0, CLEAN).stdout)[
        "holdout"
    ]
    assert holdout["worst"] is None and holdout["values"] == [9, None]


def test_infinity_is_refused_where_it_means_nothing():
    assert "row 2, 'a' under 'dry' is -inf" in run("- --count 1", 2, "item,dry\na,-inf\nb,1").stderr
    for options, header in (
        ("--capacity 1", "weight,dry"),
        ("--count 1 --budget 1", "nominal,deviation"),
    ):
        assert "must be finite" in run(f"- {options}", 2, f"item,{header}\na,inf,1\nb,1,1").stderr


def test_sparse_matrices_are_read_and_masked_entries_refused():
    costs = np.array([[0, 5.0, 1], [4, 0, 2]])
    assert rb.solve(rb.Selection(3, 1), csr_array(costs)).chosen == [2]
    for masked in (np.ma.masked_equal(costs, 0), list(np.ma.masked_equal(costs, 0))):
        with pytest.raises(rb.InputError, match="masked"):
            rb.solve(rb.Selection(3, 1), masked)


@pytest.mark.parametrize(
    "rounded",
    [lambda m: m.round(3), np.float32, np.vectorize(lambda entry: float(f"{entry:.4g}"))],
    ids=["decimals", "single precision", "digits"],
)
def test_only_rounding_is_repaired_in_a_covariance(rounded, caplog):
    factors = np.random.default_rng(0).normal(size=(2, 8))
    exact = factors.T @ factors
    repaired = rb.Ellipsoid(np.ones(8), rounded(exact)).covariance
    assert "repaired" in caplog.text and np.abs(repaired - exact).max() < 2e-3
    with pytest.raises(rb.InputError, match="not positive semidefinite"):
        rb.Ellipsoid(np.ones(8), rounded(exact - 0.01 * np.diag(exact.diagonal())))
