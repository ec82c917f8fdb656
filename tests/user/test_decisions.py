"""Rules, today's plan, the next best ones and the frontier on the command line, by enumeration."""

import json
import re
import shlex
import shutil
from itertools import combinations, pairwise, permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import robustbench as rb
from robustbench.cli.main import main

ROOT = Path(__file__).parents[2]
COSTS = np.random.default_rng(18).integers(1, 40, (8, 3)) + np.arange(8)[:, None] / 16
ITEMS = pd.DataFrame(COSTS, list("abcdefgh"), ["dry", "wet", "icy"]).rename_axis("item")
TOLLS = pd.Series([5, np.nan, 2, 7, np.nan, 1, 4, 3], ITEMS.index)
TEAMS = pd.Series(["red", "red", "red", "blue", "blue", None, "green", "green"], ITEMS.index)
RULES = "--count 3 --at-most Toll=9 --at-least toll=3 --at-most team=1 --exclude f"
ALLOWED = [
    chosen
    for chosen in map(list, combinations("abcdegh", 3))
    if 3 <= TOLLS[chosen].sum() <= 9 and TEAMS[chosen].is_unique
]
FIGURES = sorted((ITEMS.loc[c].sum().max(), ITEMS.loc[c].sum().mean()) for c in ALLOWED)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    ITEMS.assign(toll=TOLLS, team=TEAMS).to_csv("items.csv")


def run(arguments, code=0):
    done = CliRunner().invoke(main, ["solve", *shlex.split(arguments)], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def solve(arguments):
    return json.loads(run(f"{arguments} --json").stdout, parse_constant=pytest.fail)


def test_a_rule_is_no_scenario_in_any_layout():
    wide = pd.read_csv("items.csv")
    wide.melt(["item", "toll", "team"], var_name="scenario").to_csv("long.csv", index=False)
    wide.set_index("item").T.rename_axis("scenario").to_csv("turned.csv")
    wide.to_csv("german.csv", sep=";", decimal=",", index=False)
    wide.to_excel("book.xlsx", index=False)
    for name in ("items.csv", "long.csv", "turned.csv", "german.csv", "book.xlsx"):
        answer = solve(f"{name} {RULES} --holdout items.csv")
        assert answer["objective"] == answer["holdout"]["worst"] == FIGURES[0][0]
        assert answer["scenarios"] == ["dry", "wet", "icy"]


def test_a_rule_may_count_the_labels_themselves():
    plain = solve("examples/crews.csv --problem assignment")
    heading = plain["headings"][0]
    ruled = solve(f"examples/crews.csv --problem assignment --at-most {heading}=1")
    assert (ruled["headings"], ruled["objective"]) == (plain["headings"], plain["objective"])
    assert solve(f"items.csv {RULES} --at-most item=1")["objective"] == FIGURES[0][0]


@pytest.mark.filterwarnings("error")
def test_a_frame_of_many_columns_is_read_without_a_warning():
    frame = pd.read_csv("examples/portfolio-later.csv")
    best = frame.set_index("project").max(axis=1).min()
    assert rb.solve(rb.Selection(len(frame), 1), frame).objective == best


def test_a_saved_instance_keeps_its_rules():
    run(f"items.csv {RULES} --save-instance ruled.json")
    assert solve("ruled.json")["objective"] == FIGURES[0][0]
    assert solve("ruled.json --include 0")["objective"] == min(
        ITEMS.loc[chosen].sum().max() for chosen in ALLOWED if "a" in chosen
    )


def test_rules_on_a_tree():
    table = pd.DataFrame(combinations("ABCDE", 2), columns=["from", "to"])
    table[["dry", "wet"]] = np.random.default_rng(1).integers(1, 30, (10, 2))
    table.to_csv("graph.csv", index=False)
    graph = nx.from_pandas_edgelist(table, "from", "to", True)
    chains = (nx.Graph(pairwise(order)) for order in permutations("ABCDE"))
    best = min(
        max(sum(graph.edges[edge][name] for edge in chain.edges) for name in ("dry", "wet"))
        for chain in chains
        if chain.has_edge("A", "E") and not chain.has_edge("B", "C")
    )
    assert solve("graph.csv --max-degree 2 --include E,A --exclude 'B, C'")["objective"] == best


def test_a_conflict_is_named():
    arguments = f"items.csv {RULES} --include a --include b"
    assert set(solve(arguments)["conflict"]) == {
        "include 'a'",
        "include 'b'",
        "team 'red' at most 1",
    }
    assert re.search("Conflict: .*team 'red' at most 1", run(arguments).stdout)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--at-most tol=4 --ignore team", "no column 'tol' for a rule among 'item'"),
        ("--at-most toll", "must be COLUMN=NUMBER"),
        ("--at-most toll=nan", "must be COLUMN=NUMBER"),
        (f"{RULES} --include aa", "no item 'aa'; the nearest names are 'a'"),
        (f"{RULES} --max-degree 2", "for spanning trees"),
        (f"{RULES} --frontier 3 --alternatives 2", "does not go with"),
        (f"{RULES} --compare examples/projects.csv", "row 2: there is no item 'solar roof'"),
        (f"{RULES} --compare items.csv --out items.csv --force", "input file"),
    ],
)
def test_bad_input_exits_with_2(options, message):
    assert message in run(f"items.csv --count 3 {options}", 2).stderr


def test_a_word_among_a_rules_numbers_is_refused():
    Path("odd.csv").write_text("item,toll,dry\na,1,2\nb,n/a,3\nc,4,1\n")
    assert "row 3, column 2 ('toll')" in run("odd.csv --count 1 --at-most toll=3", 2).stderr


def test_todays_plan_is_set_beside_ours():
    Path("today.txt").write_text("a\nb\nd\n")
    answer = solve(f"items.csv {RULES} --compare today.txt")
    today, costs = answer["compared"], ITEMS.loc[list("abd")].sum()
    assert (today["objective"], today["mean"]) == pytest.approx((costs.max(), costs.mean()))
    assert set(answer["solution"]) - set(today["drops"]) | set(today["adds"]) == set("abd")
    printed = run(f"items.csv {RULES} --compare today.txt --plot plans.svg").stdout
    assert re.search("today.txt: .*Toll at most 9", printed)
    assert "today.txt" in Path("plans.svg").read_text()


@pytest.mark.parametrize("name", ["plan.csv", "plan.json"])
@pytest.mark.parametrize("options", ["", "--ignore key"])
def test_what_out_writes_can_be_compared(name, options):
    Path("t.csv").write_text(
        "u,v,key,am\n=A,B,0,5\n=A,B,1,2\nB,Zürich,0,1\n=A,Zürich,0,9\n", "utf-8"
    )
    run(f"t.csv --source =A --target Zürich {options} --out {name}")
    today = solve(f"t.csv --source =A --target Zürich {options} --compare {name}")["compared"]
    assert (today["rows"], today["objective"], today["broken"]) == ([3, 4], 3, [])


def test_a_plan_that_is_no_route_is_still_priced():
    Path("today.csv").write_text("to,from\nBasel,Aarau\n")
    today = solve("examples/network.csv --problem tsp --compare today.csv")["compared"]
    assert today["objective"] == 10.2 and today["broken"] and today["tour"] is None


def test_alternatives_come_in_order():
    answer = solve(f"items.csv {RULES} --alternatives 3 --out all.csv")
    found = [plan["objective"] for plan in (answer, *answer["alternatives"])]
    assert found == [worst for worst, _ in FIGURES[:4]]
    assert pd.read_csv("all.csv").groupby("plan")["cost in worst case"].sum().tolist() == found
    assert "several plans" in run(f"items.csv {RULES} --compare all.csv", 2).stderr


def test_the_frontier_is_the_pareto_front():
    front = [
        p for p in FIGURES if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in FIGURES)
    ]
    answer = solve(f"items.csv {RULES} --frontier 20 --holdout items.csv")
    found = [(point["objective"], point["mean"]) for point in answer["frontier"]]
    assert len(front) > 1 and np.allclose(found, front[::-1])
    assert np.allclose(
        [(p["holdout"]["worst"], p["holdout"]["mean"]) for p in answer["frontier"]], found
    )
    assert answer["solution"] == answer["frontier"][-1]["solution"]


@pytest.mark.parametrize("name", ["plan.csv", "plan.json"])
def test_a_mixed_model_has_amounts_rules_and_a_plan_to_compare(name):
    Path("m.lp").write_text(
        "min\n obj: 4 open\nst\n need: x + y >= 7.5\n cap: y - 9 open <= 0\nbin\n open\nend\n"
    )
    Path("c.csv").write_text("variable,smoke,dry,wet\nx,,3,5\ny,2,1,2\n")
    free = solve(f"m.lp --costs c.csv --ignore smoke --out {name}")
    assert free["amounts"] == pytest.approx({"open": 1, "y": 7.5}) and free["objective"] == 19
    ruled = solve(f"m.lp --costs c.csv --at-most smoke=10 --compare {name}")
    assert ruled["amounts"] == pytest.approx({"open": 1, "x": 2.5, "y": 5})
    assert ruled["compared"]["objective"] == 19 and "smoke" in ruled["compared"]["broken"][0]


def test_a_heuristic_claims_no_bound():
    Path("rough.py").write_text(
        "import numpy\ndef three(cost):\n"
        "    return numpy.argsort(numpy.argsort((cost / 9).round(), kind='stable')) < 3\n"
    )
    ITEMS.to_csv("plain.csv")
    answer = solve("plain.csv --oracle rough:three --inexact")
    assert (answer["status"], answer["bound"]) == ("feasible", None)
    assert answer["objective"] == ITEMS.loc[answer["solution"]].sum().max()
    assert "bound" not in run("plain.csv --oracle rough:three --inexact").stdout


def test_a_directed_tour_from_each_source():
    costs = np.random.default_rng(2).integers(1, 50, (5, 5)) * (1 - np.eye(5, dtype=int))
    tours = ([0, *order, 0] for order in permutations(range(1, 5)))
    best = min(sum(costs[u, v] for u, v in pairwise(tour)) for tour in tours)
    graph = nx.DiGraph(costs)
    assert rb.solve(graph, "weight", problem="tsp").objective == best
    nx.to_pandas_edgelist(graph).to_csv("arcs.csv", index=False)
    pd.DataFrame(costs).rename_axis("city").to_csv("matrix.csv")
    np.save("stack.npy", [costs])
    for name in ("arcs.csv", "matrix.csv", "stack.npy"):
        answer = solve(f"{name} --problem tsp --directed --holdout {name}")
        stops = [*map(int, answer["tour"]), int(answer["tour"][0])]
        assert answer["holdout"]["worst"] == best == sum(costs[u, v] for u, v in pairwise(stops))
    assert "--directed" in run("arcs.csv --problem tsp", 2).stderr
    assert "--directed" in run("matrix.csv --problem tsp", 2).stderr
    pytest.importorskip("tsplib95")
    Path("five.atsp").write_text(
        "TYPE: ATSP\nDIMENSION: 5\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: FULL_MATRIX\n"
        f"EDGE_WEIGHT_SECTION\n{' '.join(map(str, costs.ravel()))}\nEOF\n"
    )
    assert solve("five.atsp")["objective"] == best


def test_pairs_numbered_from_one_get_a_note(capsys):
    pairs = rb.Assignment([[1, 1], [1, 2], [2, 1], [2, 2]])
    assert rb.solve(pairs, [[1, 2, 3, 5]]).status == "infeasible"
    assert "from 0" in capsys.readouterr().err


def test_the_guide_shows_what_is_printed_for_the_portfolio():
    guide = (ROOT / "docs" / "guide.md").read_text()
    steps = re.findall(
        r"```sh\nrobustbench solve (examples/portfolio.*?)```.*?```text\n(.*?)```", guide, re.S
    )
    assert len(steps) == 2
    for command, shown in steps:
        assert shown in run(command.replace("\\\n", " ")).stdout
