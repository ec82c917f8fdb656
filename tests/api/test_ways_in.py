import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from internals import PARTS
from numba.core import event

import robustbench as rb

EDGES = [("b", "a"), ("a", 7), (7, "b"), ("Zürich", "a"), (7, "Zürich")]
TABLE = pd.DataFrame(
    [[1.0, 9, 2, 4, 3], [2, 1, 9, 3, 5]], ["dry", "wet"], pd.Index(EDGES, tupleize_cols=False)
)
BEST_TREE = {frozenset(EDGES[k]) for k in (0, 3, 4)}
COSTS = np.random.default_rng(0).uniform(1, 2, (10, 18))


@pytest.fixture
def graph():
    graph = nx.Graph()
    for edge, costs in TABLE.items():
        graph.add_edge(*edge, both=list(costs), **costs)
    return graph


def edge_table(graph):
    return nx.to_pandas_edgelist(graph)[["target", "source", "dry", "wet"]].iloc[::-1]


@pytest.mark.parametrize(
    "costs",
    [
        lambda graph: "both",
        lambda graph: ["dry", "wet"],
        lambda graph: np.array([costs for *_, costs in graph.edges(data="both")]).T,
        lambda graph: TABLE,
        lambda graph: TABLE.T,
        lambda graph: TABLE.set_axis(pd.MultiIndex.from_tuples(EDGES), axis=1),
        lambda graph: [TABLE.loc["dry"], TABLE.loc["wet"].iloc[::-1]],
        edge_table,
    ],
)
def test_each_way_to_give_edge_costs_finds_the_same_tree(graph, costs):
    result = rb.solve(graph, costs(graph))
    assert (result.status, result.objective) == ("optimal", 10)
    assert set(map(frozenset, result.chosen)) == BEST_TREE
    assert result.chosen == [edge for edge, x in zip(graph.edges, result.x, strict=True) if x]


@pytest.mark.parametrize(
    "build",
    [
        lambda dry, wet: rb.Budgeted(dry, wet, 1),
        lambda dry, wet: rb.Ellipsoid(dry, np.diag(wet) + 0.5),
        lambda dry, wet: rb.Polytope(
            pd.DataFrame(np.vstack([np.eye(5), -np.eye(5)]), columns=getattr(dry, "index", None)),
            np.r_[dry + wet, -dry],
        ),
    ],
)
def test_labelled_sets_are_matched_to_the_edges(graph, build):
    dry, wet = np.array([costs for *_, costs in graph.edges(data="both")]).T
    labelled = rb.solve(graph, build(TABLE.loc["dry"], TABLE.loc["wet"]))
    assert labelled.objective == pytest.approx(rb.solve(graph, build(dry, wet)).objective)


def test_parallel_edges_are_told_apart_by_their_keys():
    graph = nx.MultiGraph([(0, 1), (0, 1)])
    result = rb.solve(graph, pd.DataFrame({(1, 0, 1): [1, 2], (0, 1, 0): [3, 0]}))
    assert result.chosen == [(0, 1, 1)]
    with pytest.raises(rb.InputError, match="several edges"):
        rb.solve(graph, pd.DataFrame([[1, 2]], columns=[(0, 1), (1, 0)]))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_an_assignment_matches_the_smaller_side(kind):
    graph = kind()
    costs = [("ann", "x", 1), ("ann", "y", 2), ("bo", "x", 1), ("bo", "z", 5)]
    graph.add_weighted_edges_from(costs)
    result = rb.solve(graph, "weight", problem="assignment")
    assert set(map(frozenset, result.chosen)) == {frozenset(("ann", "y")), frozenset(("bo", "x"))}


def test_problems_without_a_solution_are_infeasible():
    assert rb.solve(nx.star_graph(3), np.ones((2, 3)), problem="tsp").status == "infeasible"
    crowded = rb.Assignment([[0, 0], [1, 0]], "ab", "xy")
    assert rb.solve(crowded, [[1, 2]], criterion="regret").status == "infeasible"


def test_constants_and_columns_keep_their_labels():
    table = pd.DataFrame({"tea": [1, 5], "rice": [5, 2]}, ["dry", "wet"])
    result = rb.solve(rb.Selection(2, 1), table, constants=pd.Series({"wet": 9, "dry": 0}))
    assert (result.chosen, result.objective) == (["rice"], 11)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: rb.solve(g, TABLE.iloc[:, 1:]), r"given for the edge \('b', 'a'\)"),
        (lambda g: rb.solve(g, TABLE.iloc[:, [0, 0, 1, 2, 3]]), "occurs twice"),
        (lambda g: rb.solve(g, TABLE.set_axis(list("vwxyz"), axis=1)), "there is no edge 'v'"),
        (lambda g: rb.solve(g, TABLE.replace(9, np.nan)), "in scenario 'dry' is nan"),
        (lambda g: rb.solve(g, TABLE, constants=pd.Series({"dry": 1, "hot": 2})), "constants"),
        (lambda g: rb.solve(g, np.ones((5, 2))), "5 variables, but there are costs for 2"),
        (lambda g: rb.solve(g, "weight"), "no attribute 'weight'"),
        (lambda g: rb.solve(g.to_directed(), "dry"), "undirected"),
        (lambda g: rb.solve(g, "dry", problem="selection"), "one of mst, tsp, "),
        (lambda g: rb.solve(g, "dry", problem="assignment"), "not bipartite"),
        (lambda g: rb.solve(nx.Graph([(0, 1), (2, 3)]), [[1, 1]]), "disconnected"),
        (lambda g: rb.solve(g, "dry", solver="sd"), "solver must be one of"),
        (lambda g: rb.solve(g, "dry", criterion="mean"), "one of cost, regret"),
        (lambda g: rb.solve(g, "dry", timelimit=3), "no option 'timelimit'"),
        (lambda g: rb.solve(g, "dry", drop="d3"), "d3"),
        (lambda g: rb.solve(g, "dry", time_limit=-1), "time limit"),
        (lambda g: rb.solve(g, "dry", time_limit="1h"), "time_limit must be a number"),
        (lambda g: rb.solve(g, "dry", progress=True), "progress must be a function"),
        (lambda g: rb.solve(g, rb.Budgeted([1] * 5, [1] * 5, 1), criterion="regret"), "regret"),
        (lambda g: rb.solve(g, rb.Budgeted([1] * 5, [1] * 5, 1), constants=[1]), "constants"),
        (lambda g: rb.solve(COSTS, np.sign), "real numbers"),
        (lambda g: rb.solve("model.lp", COSTS), "model.lp: no such file"),
        (lambda g: rb.solve(7, COSTS), "must be a function"),
        (lambda g: rb.solve(np.sign, COSTS, problem="mst"), "networkx graph"),
        (lambda g: rb.solve(np.sign, COSTS, solver="scip"), "(?i)black.box"),
    ],
)
def test_bad_input_is_named(graph, call, message):
    with pytest.raises(rb.InputError, match=message):
        call(graph)


@pytest.mark.parametrize(
    "options",
    [
        *({part: False} for part in PARTS),
        {"solver": "bb-sd", "drop": "d1", "warm_start": False},
        {"master": "highs", "epsilon": None},
        {"perturbation": 1e-3, "seed": np.int64(3)},
    ],
    ids=str,
)
def test_options_change_the_way_but_not_the_optimum(options):
    problem = rb.Selection(18, 5)
    expected = rb.solve(problem, COSTS).objective
    assert rb.solve(problem, COSTS, **options).objective == pytest.approx(expected)


def test_gap_time_limit_and_progress():
    problem, seen = rb.Selection(18, 5), []
    exact = rb.solve(problem, COSTS, progress=seen.append)
    assert all(p.bound <= exact.objective <= p.objective + 1e-9 for p in seen)
    assert seen[-1].objective == exact.objective
    rough = rb.solve(problem, COSTS, gap=0.2)
    assert rough.status == "optimal" and rough.gap <= 0.2 and rough.tree_nodes < exact.tree_nodes
    late = rb.solve(problem, COSTS, time_limit=0)
    assert late.status == "time_limit" and late.bound <= exact.objective


def test_a_second_call_compiles_nothing_and_says_nothing(graph, capsys):
    rb.solve(graph, TABLE)
    capsys.readouterr()
    with event.install_recorder("numba:compile") as recorder:
        rb.solve(nx.complete_graph(6), np.asfortranarray(COSTS[:, :15], np.float32))
        rb.solve(lambda cost: cost < 0, COSTS - 1.5)
        rb.relax(graph, rb.Budgeted([1] * 5, [2] * 5, 1))
    assert recorder.buffer == []
    assert capsys.readouterr() == ("", "")


def test_the_package_imports_lightly_and_exports_what_it_lists():
    code = "import sys, robustbench; print({'numpy', 'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert [getattr(rb, name).__name__ for name in rb.__all__] == rb.__all__
    assert sorted(name for names in rb._EXPORTS.values() for name in names) == rb.__all__
