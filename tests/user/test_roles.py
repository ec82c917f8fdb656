"""A table's roles are stated, guessed rightly or named in a message: never missed in silence."""

import io
import json
import random
import re
import shlex
import zipfile
from itertools import combinations, pairwise, permutations
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import robustbench as rb
from robustbench.cli.main import main

CASES = Path(__file__).parents[1] / "data" / "roles"
EDGES = [(1, 2), (1, 3), (2, 3), (2, 4), (3, 4), (3, 5), (4, 5), (5, 2)]
ITEMS = [(k,) for k in range(1, 8)]
PAIRS = [(u, v) for u in (1, 2, 3) for v in (4, 5, 6)]
PROBLEMS = {
    "tree": (EDGES, ""),
    "path": (EDGES, "--source {0} --target {1} --directed"),
    "selection": (ITEMS, "--count 3"),
    "assignment": (PAIRS, "--problem assignment"),
}
HEADINGS = ["qx", "zed", "alpha", "k9", "Spalte", "w_1", "feld b", "mm", "tau", "pv"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(arguments, stdin=None):
    words = ["solve", *shlex.split(arguments)]
    return CliRunner().invoke(main, words, stdin, catch_exceptions=False)


def answer(arguments, stdin=None):
    done = run(f"{arguments} --json", stdin)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def solutions(problem, variables):
    if problem == "selection":
        return list(combinations(variables, 3))
    if problem == "tree":
        trees = combinations(variables, 4)
        return [t for t in trees if len(graph := nx.Graph(t)) == 5 and nx.is_tree(graph)]
    if problem == "path":
        return [list(pairwise(p)) for p in nx.all_simple_paths(nx.DiGraph(variables), 1, 5)]
    plans = (list(zip((1, 2, 3), order, strict=True)) for order in permutations((4, 5, 6)))
    return [plan for plan in plans if set(plan) <= set(variables)]


class Export:
    """A known instance as some other program would write it, and the options that explain it."""

    def __init__(self, problem, layout, seed):
        rng = random.Random(f"{problem} {layout} {seed}")
        variables, options = PROBLEMS[problem]
        name = rng.choice([str, lambda k: str(100 + 7 * k), lambda k: f"n{k}"])
        draw = rng.choice([lambda: rng.randint(1, 9), lambda: rng.randint(100, 999) / 10])
        costs = {variable: [draw() for _ in range(3)] for variable in variables}
        words = rng.sample(HEADINGS, len(HEADINGS))
        self.labels = [words.pop() for _ in variables[0]]
        self.scenario, self.cost, self.id, *scenarios = words[:6]
        if layout != "wide" and rng.random() < 0.6:
            scenarios = rng.choice([["3", "8", "17"], ["2026-03-02", "2026-03-03", "2026-03-04"]])
        self.options, self.is_complete = options.format(name(1), name(5)), rng.random() < 0.7
        gone = None if self.is_complete else variables[2]
        if layout != "long":  # There, a missing row is a missing variable.
            costs.pop(gone, None)
        self.optimum = min(
            np.sum([costs[variable] for variable in chosen], axis=0).max()
            for chosen in solutions(problem, list(costs))
        )
        rows = [[*map(name, variable), *values] for variable, values in costs.items()]
        frame = pd.DataFrame(rows, columns=self.labels + scenarios)
        labels = shlex.join(["--ends" if len(self.labels) == 2 else "--label", *self.labels])
        only = shlex.join(word for scenario in scenarios for word in ("--only", scenario))
        self.stated = f"{labels} {only} --layout wide"
        if layout == "long":
            frame = frame.melt(self.labels, var_name=self.scenario, value_name=self.cost)
            frame = frame if self.is_complete else frame.drop(index=2)
            self.stated = f"{labels} {shlex.join(['--long', self.scenario, self.cost])}"
        elif layout == "transposed":
            heads = frame[self.labels].agg("->".join, axis=1)
            frame = frame[scenarios].set_axis(heads).T.rename_axis(self.scenario).reset_index()
            self.stated = f"--layout transposed --label {shlex.quote(self.scenario)}"
        if layout != "transposed" and rng.random() < 0.5:
            frame[self.id] = np.arange(len(frame)) + rng.choice([1, 5001])
        columns = rng.sample(list(frame), frame.shape[1]) if rng.random() < 0.7 else list(frame)
        self.text = frame[columns].to_csv(index=False)
        self.columns = columns


@pytest.mark.parametrize("layout", ["wide", "long", "transposed"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_no_export_is_misread_in_silence(problem, layout):
    for seed in range(12):
        export = Export(problem, layout, seed)
        is_refused = layout == "long" and not export.is_complete
        if is_refused:
            assert "no row gives" in run(f"- {export.options} {export.stated}", export.text).stderr
        else:
            stated = answer(f"- {export.options} {export.stated}", export.text)
            assert stated["objective"] == pytest.approx(export.optimum), export.text
        done = run(f"- {export.options} --json", export.text)
        notes = [line for line in done.stderr.splitlines() if not line.startswith("Read ")]
        about = f"{export.text}\n{export.stated}\n{done.stderr}"
        if done.exit_code:
            assert done.exit_code == 2 and re.search(r"--[a-z]+", "\n".join(notes)), about
        elif is_refused or json.loads(done.stdout)["objective"] != pytest.approx(export.optimum):
            advice = " ".join(note for note in notes if "--" in note)
            assert any(repr(column) in advice for column in export.columns), about


@pytest.mark.parametrize("seed", range(4))
def test_a_matrix_may_have_its_labels_and_nodes_anywhere(seed):
    rng = np.random.default_rng(seed)
    costs = rng.integers(1, 30, (5, 5))
    nodes = [11, 12, 13, 14, 15]
    frame = pd.DataFrame(costs + costs.T, nodes, nodes).rename_axis("qx").reset_index()
    text = frame.iloc[:, rng.permutation(6)].to_csv(index=False)
    optimum = nx.minimum_spanning_tree(nx.Graph(costs + costs.T)).size("weight")
    assert answer("- --layout matrix --label qx", text)["objective"] == optimum
    guessed = run("- --json", text)
    if guessed.exit_code or json.loads(guessed.stdout)["objective"] != optimum:
        assert "--" in guessed.stderr


def test_the_options_of_a_refusal_can_be_pasted():
    text = (CASES / "hours-with-spread.csv").read_text().replace("mean_travel_time", "it's $x")
    options = "- --source 1 --target 4 --directed"
    first = run(options, text).stderr.split("give one of\n")[1].splitlines()[0]
    assert answer(f"{options} {first}", text)["objective"] == 1090


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--ends A b2", "--ends: there is no column 'b2' among"),
        ("--ends A A", "no other role"),
        ("--ends A B --only noon", "--only: 'noon' fits none of 'LINK', 'am', 'pm'"),
        ("--long am pm --layout wide", "--long does not go with"),
    ],
)
def test_a_role_that_cannot_be_given_is_refused(options, message):
    done = run(f"{CASES / 'link-number.csv'} {options}")
    assert done.exit_code == 2 and message in done.stderr


def test_one_note_names_all_odd_columns():
    rows = "".join(f"i{k},{900 + k % 3},{800 + k % 2},{k % 4 + 3},{7 - k % 5}\n" for k in range(7))
    notes = run("- --count 2", "item,km,toll,dry,wet\n" + rows).stderr.splitlines()
    assert sum("'km'" in note and "'toll'" in note and "--only" in note for note in notes) == 1


def test_only_chooses_scenarios_in_every_layout_and_in_held_out_files():
    long = "item,scenario,p,cost\na,d1,.2,1\na,d2,.2,5\na,x,.6,9\nb,d1,.2,4\nb,d2,.2,4\nb,x,.6,1\n"
    turned = "scenario,probability,a,b\nd1,.2,1,4\nd2,.2,5,4\nx,.6,9,1\n"
    Path("later.csv").write_text("item,e1\na,7\nb,8\n")
    for text in (long.replace(",p,", ",probability,"), turned):
        found = answer("- --count 1 --only d* --criterion cvar --tail 1 --holdout later.csv", text)
        assert (found["objective"], found["holdout"]["values"]) == (3, [7])


def test_held_out_files_are_read_for_every_kind_of_label():
    Path("m.lp").write_text("min\n obj: a\nst\n c: a + b >= 1\nbin\n a b\nend\n")
    Path("costs.csv").write_text("supplier,dry\na,3\nb,4\n")
    assert answer("m.lp --costs costs.csv --holdout costs.csv")["holdout"]["values"] == [3]
    pairs = pd.DataFrame({"task": list("xyxy"), "worker": list("aabb"), "dry": [1, 5, 7, 2]})
    for columns in (["task", "worker", "dry"], ["dry", "worker", "task"]):
        pairs[columns].to_csv("later.csv", index=False)
        found = answer("- --problem assignment --holdout later.csv", pairs.to_csv(index=False))
        assert found["holdout"]["values"] == [3]


def test_the_answer_tells_parallel_edges_apart():
    options = "--source 11 --target 13 --directed"
    text = (CASES / "parallel-key.csv").read_text().replace("0,5,6", "0,50,6")
    assert re.search(r"11 +12 +11 +2\n", run(f"- {options} --out plan.csv", text).stdout)
    assert pd.read_csv("plan.csv")["key"].tolist() == [2, 0]
    assert run(f"- {options} --ignore key --out rows.csv", text).exit_code == 0
    assert pd.read_csv("rows.csv")["row"].tolist() == [4, 5]


@pytest.mark.parametrize(
    ("heading", "form"),
    [("t", "{} Mar 2026"), ("t", "March {}, 2026"), ("t", "0{}.03.2026"), ("Date", "4608{}")],
)
def test_dates_in_any_form_name_the_scenarios_also_above_a_total(heading, form):
    rows = [f"{form.format(day)};{day};{9 - day};6" for day in (2, 3, 4)]
    found = answer("- --count 1", "\n".join([f"{heading};a;b;c", *rows, "Total;9;18;18"]))
    assert (found["solution"], found["objective"]) == (["a"], 4)


def test_a_column_of_dates_names_the_scenarios_of_a_frame():
    for dates in (None, ["date"]):
        frame = pd.read_csv(CASES / "daily-returns.csv", parse_dates=dates)
        result = rb.solve(rb.Selection(4, 2), frame, maximize=True)
        assert result.chosen == ["BIR", "ELM"] and result.objective == pytest.approx(-0.004)


def test_probabilities_by_date_fit_a_frame_either_way_round():
    frame = pd.DataFrame({"a": [5, 1], "b": [4, 6]}, pd.date_range("2026-03-02", periods=2))
    shares = pd.Series([0.25, 0.75], frame.index[::-1])
    for layout in (frame, frame.T.rename_axis("item")):
        result = rb.solve(
            rb.Selection(2, 1), layout, criterion="cvar", tail=1, probabilities=shares
        )
        assert (result.chosen, result.objective) == (["a"], 4)


def test_a_column_of_keys_tells_parallel_edges_of_a_frame_apart():
    graph = nx.MultiDiGraph()
    for u, v, am, pm in [(11, 12, 5, 9), (11, 12, 9, 5), (11, 12, 6, 6), (12, 13, 2, 3)]:
        graph.add_edge(u, v, am=am, pm=pm)
    table = nx.to_pandas_edgelist(graph, source="u", target="v", edge_key="key")[::-1]
    result = rb.solve(graph, table, problem="path", source=11, target=13)
    assert result.objective == 9 and result.chosen == [(11, 12, 2), (12, 13, 0)]


def test_the_graph_shows_which_columns_of_a_frame_are_its_ends():
    frame = pd.read_csv(CASES / "link-number.csv")[["am", "B", "pm", "A"]]
    graph = nx.from_pandas_edgelist(frame, "A", "B", create_using=nx.DiGraph)
    assert rb.solve(graph, frame, problem="path", source=1, target=4).objective == 11


def test_single_precision_weights_of_a_file_fit_up_to_their_rounding():
    pytest.importorskip("pyarrow")
    items = {"item": list("abcdefghij"), "weight": np.full(10, 0.1, np.float32), "gain": 1}
    pd.DataFrame(items).to_parquet("items.parquet")
    assert answer("items.parquet --capacity 1 --maximize")["objective"] == 10


def workbook(change):
    book = openpyxl.Workbook()
    for row in [["item", "dry", "wet", "note"], ["a", 1, 5, "x"], ["b", 3, 4], ["c", 9, 2]]:
        book.active.append(row)
    change(book.active)
    book.save("book.xlsx")
    return run("book.xlsx --count 1")


@pytest.mark.parametrize(
    ("change", "code", "message"),
    [
        (lambda sheet: sheet.cell(3, 1, "#N/A"), 2, "row 3, column 1: the cell holds the error"),
        (lambda sheet: sheet.cell(5, 2, "=B4"), 2, "row 5, column 2: the cell holds a formula"),
        (lambda sheet: sheet.cell(3, 4, "#N/A"), 0, "'note' is skipped"),
        (lambda sheet: sheet.merge_cells("B2:B3"), 2, "row 3, column 2: this cost is merged"),
        (lambda sheet: sheet.column_dimensions.group("B", "C", hidden=True), 0, "others: 2 to 3"),
        (lambda sheet: sheet.parent.create_sheet("spare"), 0, "sheets are skipped: 'spare'"),
    ],
)
def test_nothing_in_a_workbook_is_dropped_in_silence(change, code, message):
    done = workbook(change)
    assert done.exit_code == code and message in done.stderr


def test_a_formula_counts_with_its_value_also_if_that_is_zero():
    content = io.BytesIO()
    with zipfile.ZipFile(CASES / "uncalculated.xlsx") as old, zipfile.ZipFile(content, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert answer("-", content.getvalue())["objective"] == 9


def test_other_formats_are_called_by_their_names():
    assert "format of this file is not known" in run("-", "3 2\n1 2 5 7\n2 3 1 1\n").stderr
    assert "TNTP" in run("-", "<NUMBER OF ZONES> 2\n<END OF METADATA>\nOrigin 1\n2 : 5;\n").stderr
    cut = (CASES / "town_net.tntp").read_text().removesuffix("\t1\t3\t9\t;\n")
    assert "announces 3 links, but has 2" in run("-", cut).stderr


def test_a_model_is_read_in_the_encoding_that_is_given():
    Path("m.lp").write_text("min\n obj: юг\nst\n c: юг + да >= 1\nbin\n юг да\nend\n", "cp1251")
    Path("costs.csv").write_text("variable,dry\nюг,3\nда,4\n", "cp1251")
    assert answer("m.lp --costs costs.csv --encoding cp1251")["solution"] == ["юг"]
