"""Rules, options, networks and plans mean what the user wrote, or a note says what they mean."""

import io
import json
import shlex
import tracemalloc
from itertools import combinations, pairwise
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

COSTS = pd.DataFrame(
    {"dry": [1, 2, 3, 7, 8, 12], "wet": [3, 1, 2, 9, 6, 11]}, pd.Index(list("abcdef"), name="item")
)
RISKY = [True, True, True, False, False, False]
SPELLINGS = [("yes", "no"), ("Y", "n"), ("TRUE", "FALSE"), ("x", ""), ("ja", "nein"), (True, False)]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COSTS.to_csv("items.csv")


def run(line, code=0):
    done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def solve(line):
    """The answer and the notes."""
    done = run(f"solve {line} --json")
    return json.loads(done.stdout), done.stderr


def best_of(count, is_allowed):
    choices = filter(is_allowed, map(list, combinations(range(len(COSTS)), count)))
    return min(COSTS.iloc[chosen].sum().max() for chosen in choices)


def with_rule(column, cells, capsys, count=4, side="at_most", limit=1):
    """The optimum and the notes on the rule, which the command line and Python must agree on."""
    table = COSTS.assign(**{column: cells})
    table.to_csv("ruled.csv")
    option = f"--{side.replace('_', '-')} {column}={limit}"
    answer, notes = solve(f"ruled.csv --count {count} {option}")
    notes = [line for line in notes.splitlines() if line.startswith("The rule")]
    for costs, amounts in ((table, column), (COSTS.T, table[column]), (COSTS.T, cells)):
        rule = rb.Rule(amounts, name=column, **{side: limit})
        result = rb.solve(rb.Selection(6, count), costs, constraints=[rule])
        assert result.objective == answer["objective"]
        printed = capsys.readouterr().err.splitlines()
        if not isinstance(cells[0], bool):  # Python's own True and False need no explaining.
            assert [line for line in printed if line.startswith("The rule")] == notes
    return answer["objective"], "\n".join(notes)


@pytest.mark.parametrize(("yes", "no"), SPELLINGS)
def test_a_rule_on_yes_and_no_counts_the_yes(yes, no, capsys):
    cells, risky = [yes if flag else no for flag in RISKY], np.array(RISKY)
    objective, notes = with_rule("risky", cells, capsys)
    assert objective == best_of(4, lambda chosen: risky[chosen].sum() <= 1)
    assert f"counts those with '{yes}'" in notes
    objective, _ = with_rule("risky", cells, capsys, 3, "at_least", 3)
    assert objective == 6


def test_yes_may_be_spelt_in_several_ways_or_be_absent(capsys):
    assert with_rule("risky", ["yes", "Y", "1", "No", "0", ""], capsys)[0] == 29
    objective, notes = with_rule("risky", ["no"] * 6, capsys)
    assert objective == 14 and "counts none" in notes


@pytest.mark.parametrize(
    ("cells", "note"),
    [
        (["yes", "yes", "maybe", "no", "no", "no"], "also for 'no', since 'maybe' is neither"),
        (["x", "x", "y", "y", "y", "y"], "one for each of its 2 word(s)"),
        (["n", "n", "s", "s", "e", "w"], "one for each of its 4 word(s)"),
        (["north", "North", "s", "s", "e", "w"], "'north' and 'North' are read as two groups"),
        (["R and D", "R  and D", "s", "s", "e", "w"], "'R  and D' are read as two groups"),
    ],
)
def test_other_words_are_groups(cells, note, capsys):
    objective, notes = with_rule("team", cells, capsys, count=2)
    assert objective == best_of(2, lambda chosen: cells[chosen[0]] != cells[chosen[1]])
    assert note in notes


@pytest.mark.parametrize(
    ("column", "cells", "is_noted"),
    [
        ("shift", [1, 1, 2, 2, 3, 3], True),
        ("team_id", [0, 0, 14, 14, 207, 3], True),
        ("team", [0, 1, 0, 1, 0, 1], True),
        ("risky", [0, 1, 0, 1, 0, 1], False),
        ("team_size", [4, 2, 2, 9, 3, 3], False),
        ("toll", [0.5, 1, 1.5, 2, 1, 1], False),
    ],
)
def test_numbers_are_summed_with_a_note_if_they_may_be_groups(column, cells, is_noted, capsys):
    objective, notes = with_rule(column, cells, capsys, count=2, limit=4)
    assert objective == best_of(2, lambda chosen: np.array(cells)[chosen].sum() <= 4)
    assert ("limits the sum" in notes and "with per=" in notes) == is_noted


def test_a_repeated_option_takes_its_last_value_with_a_note():
    answer, notes = solve("items.csv --count 1 --count=2 --exclude a --exclude f --gap 0 --gap 0")
    assert answer["solution"] == ["b", "c"]
    assert [line for line in notes.splitlines() if "one value" in line] == [
        "--count takes one value, but is given '1', '2'; only the last one counts"
    ]


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("solve none.csv --ends a b --ends b a", "'a b', 'b a'"),
        ("solve none.csv --source --target --source B", "'--target', 'B'"),
        ("export none.json --out a.lp --out b.lp", "'a.lp', 'b.lp'"),
        ("run none.json --out a --out b", "'a', 'b'"),
    ],
)
def test_each_command_notes_a_repeated_option(line, values):
    assert f"is given {values};" in run(line, code=2).stderr


def write_network(links, first):
    rows = "".join(f"\t{u}\t{v}\t{time}\t{time + u}\t;\n" for (u, v), time in links.items())
    header = "~\tinit_node\tterm_node\tfree_flow_time\tpeak\t;"
    facts = f"<NUMBER OF ZONES> {first - 1}\n<FIRST THRU NODE> {first}\n<END OF METADATA>"
    Path("net.tntp").write_text(f"{facts}\n{header}\n{rows}")


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(1, 5), st.booleans())
def test_a_route_passes_no_zone(seed, first, directed):
    random = np.random.default_rng(seed)
    graph = nx.relabel_nodes(nx.gnp_random_graph(6, 0.8, seed, directed), lambda node: node + 1)
    graph.add_edges_from([(1, 3), (3, 2)])
    write_network({edge: int(random.integers(1, 9)) ** 2 for edge in graph.edges}, first)
    table = pd.read_csv("net.tntp", sep="\t", skiprows=3, index_col=[1, 2]).iloc[:, 1:3]
    routes = [
        sum(table.loc[link if link in table.index else link[::-1]] for link in pairwise(path))
        for path in nx.all_simple_paths(graph, 1, 2)
        if all(node >= first for node in path[1:-1])
    ]
    line = f"net.tntp --source 1 --target 2 --only free* --only peak {'--directed' * directed}"
    if not routes:
        assert solve(line)[0]["status"] == "infeasible"
        return
    costs = np.array(routes)
    assert solve(line)[0]["objective"] == costs.max(axis=1).min()
    regret = (costs - costs.min(axis=0)).max(axis=1).min()
    assert solve(f"{line} --criterion regret")[0]["objective"] == regret


def test_a_zone_binds_only_a_path_and_shows_in_a_compared_plan():
    write_network({(1, 3): 1, (3, 2): 1, (1, 4): 4, (4, 2): 5}, first=4)
    Path("plan.csv").write_text("1,3\n3,2\n")
    answer, notes = solve("net.tntp --source 1 --target 2 --directed --compare plan.csv")
    assert answer["objective"] == 9 and "below 4 are zones" in notes
    assert "pass no zone" in answer["compared"]["broken"][0]
    Path("old.tntp").write_text(Path("net.tntp").read_text(), newline="\r")
    assert solve("old.tntp --source 1 --target 2")[0]["objective"] == 9
    answer, notes = solve("net.tntp")
    assert answer["objective"] == 6 and "only a path" in notes


@pytest.mark.parametrize(
    "plan",
    [
        "item,amount\na,0\nb,1\nc,0\nd,1\n",
        "item,x\na,-0.0\nb,0.9999999\nd,1.0\n",
        "Chosen;item\nno;a\nYes;b\nyes;d\n",
        "item;value\na;0,0\nb;1,0\nd;1,0\n",
        "item,amount\na,0 units\nb,1 unit\nd,1 unit\n",
        "project,plan\na,\nb,x\nc,\nd,x\n",
        "b,x\na\nd,x\nc\ne\n",
        "a,FALSE\nb,TRUE\nd,TRUE\n",
        "item,urgent,selected\na,1,0\nb,0,1\nd,1,1\n",
        "Our plan\n\nitem\nb\nd\n",
        "Our plan\nname\nb\nd\n",
        "Plan, as of May\nitem,chosen\nb,1\nd,1\ne,0\n",
        "Our plan\nwork\tgo\nb\ty\nd\ty\ne\tn\n",
        "sep=;\n;Our plan\n;item;go\n;b;y\n;d;y\n;e;n\n",
        "# made by hand\nb\nd\n",
        ",item\n0,b\n1,d\n",
        "item,cost in dry\nb,0\nd,1\n",
        "item,dry,remark\nb,0,\nd,1,\n",
        "item,toll\nb,0\nd,-\n",
        "item,amount\nb,5000\nd,1\n",
    ],
)
def test_a_plan_holds_the_rows_that_it_marks(plan):
    Path("plan.csv").write_text(plan)
    compared = solve("items.csv --count 2 --compare plan.csv")[0]["compared"]
    assert (compared["solution"], compared["objective"]) == (["b", "d"], 10)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("item,chosen\na,maybe\nb,yes\n", "'chosen' seems to say which rows are chosen"),
        ("item,go\na,no\nb,yes\nd,yse\n", "'yse' is none of"),
        ("item,amount\na,0\nb,5000\nd,700\n", "'amount'"),
        ("item,old,new\na,1,0\nb,0,1\n", "'old', 'new' may say"),
        ("item,plan\na,1\nb,2\n", "several plans"),
        ("Our plan\nitem\nbb\nd\n", "row 3: there is no item 'bb'"),
    ],
)
def test_a_plan_that_is_in_doubt_is_refused(plan, message):
    Path("plan.csv").write_text(plan)
    assert message in run("solve items.csv --count 2 --compare plan.csv", code=2).stderr


def test_a_written_plan_is_read_again_whatever_its_labels_and_costs():
    Path("odd.csv").write_text('item,dry\n"a;b",0\n"a|b, c",1\na,5\nb,6\n')
    run("solve odd.csv --count 2 --out plan.csv")
    assert solve("odd.csv --count 2 --compare plan.csv")[0]["compared"]["objective"] == 1


SIDE = 20_000
ROW = np.ones(SIDE)
VIEW = np.broadcast_to(np.float32(1), (SIDE, SIDE))


def star_with_costs():
    graph = nx.star_graph(SIDE)
    nx.set_edge_attributes(graph, ROW, "cost")
    return graph


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: rb.solve(rb.Selection(SIDE, 1), VIEW),
        lambda: rb.solve(rb.Selection(SIDE, 1), [ROW] * SIDE),
        lambda: rb.solve(rb.Selection(SIDE, 1), [pd.Series(ROW)] * SIDE),
        lambda: rb.solve(rb.Selection(SIDE, 1), pd.DataFrame(VIEW, copy=False)),
        lambda: rb.solve(rb.Selection(SIDE, 1), csr_array((SIDE, SIDE))),
        lambda: rb.solve(star_with_costs(), "cost"),
        lambda: rb.evaluate(ROW, VIEW),
        lambda: rb.Scenarios(VIEW),
        lambda: rb.Budgeted(*[np.broadcast_to(1.0, SIDE**2)] * 2, 1),
        lambda: rb.Intervals(*[np.broadcast_to(1.0, SIDE**2)] * 2),
        lambda: rb.Ellipsoid(ROW, VIEW),
        lambda: rb.Polytope(VIEW, ROW),
    ],
)
def test_too_many_costs_are_refused_before_they_are_copied(attempt):
    tracemalloc.start()
    try:
        with pytest.raises(rb.InputError, match="400,000,000 values"):
            attempt()
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_an_array_file_is_refused_by_its_header():
    header = io.BytesIO()
    about = {"descr": "|i1", "fortran_order": False, "shape": (SIDE, SIDE)}
    np.lib.format.write_array_header_1_0(header, about)
    Path("huge.npy").write_bytes(header.getvalue())
    assert "400,000,000 values" in run("solve huge.npy --count 1", code=2).stderr
