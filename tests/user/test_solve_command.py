"""`robustbench solve`, with every optimum checked by enumeration."""

import csv
import json
import os
import shutil
import subprocess
import sys
from itertools import combinations, pairwise, permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.lib import format as npy
from scipy.optimize import linprog

from robustbench.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
NETWORK = pd.read_csv(EXAMPLES / "network.csv", index_col=[0, 1])
SUPPLIERS = pd.read_csv(EXAMPLES / "suppliers.csv", index_col=0)
TRIPLES = [list(chosen) for chosen in combinations(SUPPLIERS.index, 3)]
TREES = [
    list(edges)
    for edges in combinations(NETWORK.index, 7)
    if len(graph := nx.Graph(edges)) == 8 and nx.is_connected(graph)
]
TREE_COSTS = np.array([NETWORK.index.isin(tree) for tree in TREES]) @ NETWORK.to_numpy()
BEST_TREE = pytest.approx(TREE_COSTS.max(axis=1).min())


@pytest.fixture(autouse=True)
def in_examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def run(arguments, code=0):
    result = CliRunner().invoke(main, ["solve", *arguments.split()], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def solve(arguments, code=0):
    return json.loads(run(f"{arguments} --json", code).stdout, parse_constant=pytest.fail)


def least(table, solutions, worst=max):
    return pytest.approx(min(worst(table.loc[chosen].sum()) for chosen in solutions))


@pytest.mark.parametrize("solver", ["bb-sd-plus", "bb-sd", "scip"])
def test_spanning_tree(solver):
    answer = solve(f"network.csv --solver {solver}")
    costs = NETWORK.loc[list(map(tuple, answer["solution"]))].sum()
    assert answer["status"] == "optimal"
    assert answer["objective"] == BEST_TREE and costs.max() == BEST_TREE
    assert answer["bound"] == pytest.approx(answer["objective"], abs=1e-4)
    assert answer["worst_scenario"] == costs.idxmax()
    on_average = TREE_COSTS[TREE_COSTS.mean(axis=1).argmin()].max()
    assert answer["best_on_average"]["objective"] == pytest.approx(on_average)


def test_text_goes_to_stdout_and_progress_to_stderr():
    result = run("network.csv")
    assert "Worst-case cost: 61.4, in scenario permit delay" in result.stdout
    assert "Zürich" in result.stdout and "Best on average: worst case 65.5" in result.stdout
    assert "incumbent 61.4" in result.stderr


def test_regret_also_as_an_instance():
    regret = pytest.approx((TREE_COSTS - TREE_COSTS.min(axis=0)).max(axis=1).min())
    assert solve("network.csv --criterion regret")["objective"] == regret
    run("network.csv --criterion regret --save-instance saved/regret.json")
    assert solve("saved/regret.json")["objective"] == regret


def test_saved_instance_keeps_labels_and_runs():
    run("network.csv --save-instance instances/network.json")
    assert solve("instances/network.json")["solution"] == solve("network.csv")["solution"]
    assert CliRunner().invoke(main, ["run", "--solver", "bb-sd"]).exit_code == 0
    assert pd.read_csv("results/runs.csv").objective.tolist() == [BEST_TREE]
    assert (
        "different"
        in run("suppliers.csv --count 2 --save-instance instances/network.json", 2).stderr
    )


def test_tour_from_matrices():
    costs = np.random.default_rng(1).integers(1, 30, (3, 6, 6))
    costs += costs.transpose(0, 2, 1)
    np.save("cities.npy", costs)

    def worst(order):
        return sum(costs[:, u, v] for u, v in pairwise([*order, order[0]])).max()

    answer = solve("cities.npy --problem tsp")
    assert answer["objective"] == min(map(worst, permutations(range(6))))
    assert worst(list(map(int, answer["tour"]))) == answer["objective"]


def test_assignment():
    table = pd.read_csv("crews.csv", index_col=[0, 1])
    crews, sites = table.index.levels
    plans = [list(zip(crews, order, strict=True)) for order in permutations(sites)]
    assert solve("crews.csv --problem assignment")["objective"] == least(table, plans)


def test_selection_with_constants_matched_by_name():
    fees = pd.read_csv("fees.csv", index_col=0).constant
    fees[::-1].to_csv("fees.csv")
    answer = solve("suppliers.csv --problem selection --count 3 --constants fees.csv")
    assert answer["objective"] == least(SUPPLIERS, TRIPLES, lambda costs: max(costs + fees))


def test_model_costs_are_matched_by_name():
    SUPPLIERS[::-1].to_csv("reversed.csv")
    supply = pd.Series([4, 5, 5, 3, 6, 7], SUPPLIERS.index)
    subsets = (list(chosen) for k in range(7) for chosen in combinations(supply.index, k))
    allowed = [s for s in subsets if supply[s].sum() >= 13 and not {"west", "overseas"} <= set(s)]
    answer = solve("suppliers.lp --costs reversed.csv")
    assert answer["objective"] == least(SUPPLIERS, allowed)
    assert SUPPLIERS.loc[answer["solution"]].sum().max() == answer["objective"]


def test_a_variable_that_the_table_leaves_out_keeps_its_cost_from_the_model():
    SUPPLIERS[1:].to_csv("short.csv")
    SUPPLIERS.mul(SUPPLIERS.index != "north", axis=0).to_csv("free.csv")
    assert "keep their costs from the model's" in run("suppliers.lp --costs short.csv").stderr
    short, free = (solve(f"suppliers.lp --costs {name}.csv") for name in ("short", "free"))
    assert (short["objective"], short["rows"][0]) == (free["objective"], None)


def test_budgeted_set():
    table = pd.read_csv("prices.csv", index_col=0)
    best = min(table.nominal[s].sum() + table.deviation[s].nlargest(2).sum() for s in TRIPLES)
    answer = solve("prices.csv --count 3 --budget 2")
    assert answer["objective"] == pytest.approx(best) == sum(answer["worst_costs"])


def test_polytope():
    table = pd.read_csv("ranges.csv", index_col=0)
    rows, bounds = table[["by road", "by sea"]].T, table[["lower", "upper"]].to_numpy()
    worst = (
        -linprog(-1.0 * table.index.isin(s), rows, [165, 120], bounds=bounds).fun for s in TRIPLES
    )
    answer = solve("ranges.csv --count 3 --rhs caps.csv")
    assert answer["objective"] == pytest.approx(min(worst)) == sum(answer["worst_costs"])


def test_ellipsoid():
    table = pd.read_csv("spreads.csv", index_col=0)
    best = min(table.nominal[s].sum() + 2 * np.linalg.norm(table["std"][s]) for s in TRIPLES)
    assert solve("spreads.csv --count 3 --radius 2")["objective"] == pytest.approx(best)


def test_covariance_is_matched_by_name():
    mean, covariance = SUPPLIERS.mean(axis=1), SUPPLIERS.T.cov()
    mean.rename("nominal").to_csv("mean.csv")
    covariance.iloc[::-1, [2, 0, 1, 5, 4, 3]].to_csv("covariance.csv")
    np.save("covariance.npy", covariance)
    best = min(mean[s].sum() + np.sqrt(covariance.loc[s, s].sum().sum()) for s in TRIPLES)
    for name in ("covariance.csv", "covariance.npy"):
        assert solve(f"mean.csv --count 3 --covariance {name}")["objective"] == pytest.approx(best)


def test_arrays():
    np.savez("network.npz", costs=NETWORK.T, edges=NETWORK.index.tolist())
    np.save("suppliers.npy", SUPPLIERS.T)
    assert solve("network.npz")["objective"] == BEST_TREE
    assert solve("suppliers.npy --count 3")["objective"] == least(SUPPLIERS, TRIPLES)


def test_authors_files():
    Path("graph.txt").write_text("3\n3\n1.5 1.25 2\n1 0\n2 0\n2 1\n")
    Path("scenarios.txt").write_text("3 2\n1 5 2 \n4 1 1 \n", encoding="utf-16")
    assert solve("graph.txt")["objective"] == 2.75
    answer = solve("graph.txt --costs scenarios.txt")
    assert (answer["objective"], answer["solution"]) == (5, [["1", "0"], ["2", "1"]])
    Path("scenarios.txt").write_text("3 2\n1 5 2\n4 x 1\n")
    assert "row 3, column 2" in run("graph.txt --costs scenarios.txt", 2).stderr


def test_oracle_in_the_working_directory_may_print():
    Path("noisy.py").write_text(
        "import os, cheapest\n"
        "def three(cost):\n"
        "    print('python'); os.write(1, b'c')\n"
        "    return cheapest.three(cost)\n"
    )
    arguments = ["solve", "suppliers.csv", "--oracle", "noisy:three", "--json"]
    done = subprocess.run(
        [sys.executable, "-P", "-m", "robustbench", *arguments], capture_output=True, check=True
    )
    assert json.loads(done.stdout)["objective"] == least(SUPPLIERS, TRIPLES)


def test_failing_oracle_exits_with_1():
    Path("broken.py").write_text("def solve(cost):\n    return 1 / 0\n")
    result = run("suppliers.csv --oracle broken:solve", 1)
    assert "ZeroDivisionError" in result.stderr and not result.stdout


@pytest.mark.skipif(os.name != "posix", reason="sends itself SIGINT")
def test_ctrl_c_prints_the_best_so_far():
    costs = np.random.default_rng(0).random((20, 30))
    np.save("costs.npy", costs)
    Path("impatient.py").write_text(
        "import itertools, signal, numpy\n"
        "calls = itertools.count()\n"
        "def solve(cost):\n"
        "    if next(calls) == 60:\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "    return numpy.argsort(numpy.argsort(cost)) < 10\n"
    )
    answer = solve("costs.npy --oracle impatient:solve --out best.csv", 130)
    assert answer["status"] == "interrupted" and len(pd.read_csv("best.csv")) == 10
    worst = costs[:, list(map(int, answer["solution"]))].sum(axis=1).max()
    assert answer["objective"] == pytest.approx(worst)
    assert answer["bound"] <= solve("costs.npy --count 10")["objective"] <= worst + 1e-9


@pytest.mark.parametrize("criterion", ["cost", "regret"])
def test_time_limit_and_infeasibility_are_results(criterion):
    stopped = solve(f"network.csv --time-limit 0 --criterion {criterion}")
    assert stopped["status"] == "time_limit"
    assert "time limit" in run(f"network.csv --time-limit 0 --criterion {criterion}").stdout
    Path("stuck.csv").write_text("crew,site,dry\na,x,1\nb,x,2\nc,y,3\nc,z,4\n")
    arguments = f"stuck.csv --problem assignment --criterion {criterion} --out none.csv"
    answer = solve(arguments)
    assert (answer["status"], answer["objective"], answer["solution"]) == ("infeasible", None, None)
    assert "infeasible" in run(arguments).stdout and not Path("none.csv").exists()


def test_labels_stay_text():
    Path("odd.csv").write_text("item,$a_$,b\n007,1,0\n=1+1,1,0\n\x1b[2Jü,1,0\nNA,9,9\n", "utf-8")
    printed = run("odd.csv --count 3 --out chosen.csv --plot costs.svg").stdout
    assert "\\x1b[2Jü" in printed and "\x1b" not in printed
    with open("chosen.csv", encoding="utf-8-sig") as file:
        assert [row[0] for row in csv.reader(file)] == ["item", "007", "'=1+1", "\\x1b[2Jü"]
    assert "$a_$" in Path("costs.svg").read_text("utf-8")


def test_nothing_is_overwritten_unasked():
    before = Path("network.csv").read_bytes()
    os.link("network.csv", "alias.csv")
    assert "input" in run("network.csv --out alias.csv --force", 2).stderr
    Path("answer.json").write_text("mine")
    assert "--force" in run("network.csv --out answer.json", 2).stderr
    assert (Path("network.csv").read_bytes(), Path("answer.json").read_text()) == (before, "mine")
    assert solve("network.csv --out answer.json --force") == json.loads(
        Path("answer.json").read_text()
    )


@pytest.fixture
def bad_files():
    np.save("pickled.npy", np.array([{}], dtype=object))
    np.save("flat.npy", np.ones((2, 3)))
    np.save("nan.npy", [[1, np.nan]])
    np.save("lopsided.npy", np.arange(9).reshape(1, 3, 3))
    with open("huge.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        npy.write_array_header_1_0(file, header)
    SUPPLIERS.rename({"east": "East"}).to_csv("typo.csv")
    SUPPLIERS.iloc[[0, 1, 0]].to_csv("twice.csv")
    Path("cut.npz").write_bytes(b"PK\x03\x04 and no more")
    Path("apart.csv").write_text("u,v,s\na,b,1\nc,d,1\n")
    Path("directed.csv").write_text("u,v,s\na,b,1\nb,a,2\nb,c,1\nc,a,1\n")
    Path("matrix.csv").write_text(",1,2,3\n1,0,4,5\n2,4,0,6\n3,5,7,0\n")
    Path("open.csv").write_text("item,lower\na,1\nb,2\n")
    Path("empty.csv").write_text("item,lower,upper\na,3,1\nb,2,4\n")
    Path("two.csv").write_text("item,nominal\na,1\nb,2\n")
    Path("indefinite.csv").write_text("item,a,b\na,1,2\nb,2,1\n")


@pytest.mark.usefixtures("bad_files")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "no such file"),
        ("pickled.npy --count 1", "pickled"),
        ("huge.npy --count 1", "the limit"),
        ("cut.npz", "damaged"),
        ("nan.npy --count 1", "NaN"),
        ("flat.npy", "which pair"),
        ("lopsided.npy --problem tsp", "symmetric"),
        ("apart.csv", "disconnected"),
        ("directed.csv --problem tsp", "symmetric"),
        ("matrix.csv", "row 3, column 4: the matrix must be symmetric"),
        ("suppliers.csv", "--problem selection"),
        ("suppliers.csv --problem selection", "--count"),
        ("suppliers.csv --count 7", "7"),
        ("twice.csv --count 1", "row 4 repeats 'north' from row 2"),
        ("suppliers.lp", "--costs"),
        ("suppliers.lp --costs typo.csv", "row 4: there is no model variable 'East'"),
        ("prices.csv --count 3", "--uncertainty budgeted"),
        ("prices.csv --count 3 --budget 1 --radius 1", "--radius does not go with"),
        ("prices.csv --count 3 --budget 1 --criterion regret", "needs scenarios"),
        ("suppliers.csv --count 3 --budget 1", "'nominal' and 'deviation'"),
        ("open.csv --count 1 --uncertainty polytope", "unbounded"),
        ("empty.csv --count 1 --uncertainty polytope", "polytope is empty"),
        ("two.csv --count 1 --covariance indefinite.csv", "positive semidefinite"),
        ("suppliers.csv --oracle absent:solve", "cannot load"),
        ("suppliers.csv --oracle cheapest:three --solver scip", "bb-sd"),
        ("suppliers.csv --oracle cheapest:three --save-instance mine.json", "no code"),
        ("prices.csv --count 3 --budget -1", "budget"),
        ("network.csv --time-limit nan", "time limit"),
        ("network.csv --gap 5", "gap"),
        ("network.csv --out tree.txt", ".csv or .json"),
        ("network.csv --out crews.csv/tree.csv", "cannot write"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    result = run(arguments, 2)
    assert message in result.stderr.splitlines()[-1] and not result.stdout


def test_columns_of_another_set_get_no_advice_about_scenarios():
    Path("ranges.csv").write_text(
        "item,lower,upper\n" + "".join(f"i{k},{k},{100 + k}\n" for k in range(12))
    )
    assert "lies above" in run("ranges.csv --count 2 --uncertainty scenarios").stderr
    (message,) = run("ranges.csv --count 2", 2).stderr.splitlines()
    assert "--uncertainty intervals" in message
