"""Branching rules, dropping rules and node orders, named or the user's own."""

import json
import sys
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner
from enumeration import listed_problem
from hypothesis import given, settings
from hypothesis import strategies as st

import robustbench as rb
from robustbench.cli.main import main
from robustbench.core.search import best_first

SOLVERS = ("bb-sd", "bb-sd-plus")
BRANCHING = ("closest-to-one", "most-fractional", "pseudo-costs")
ORDERS = ("depth", "best", "mixed")
KINDS = ("mst", "path", "assignment", "selection", "knapsack", "black_box")


def solve(nodes=8, solver="bb-sd", **options):
    graph = nx.complete_graph(nodes)
    costs = np.random.default_rng(4).random((12, graph.number_of_edges()))
    return rb.solve(graph, costs, solver=solver, **options)


def tree_of(result):
    return result.objective, result.tree_nodes, result.iterations


def closest_to_one(node):
    return np.where((node.fixed == -1) & (node.point < 1 - 1e-9), node.point, 0).argmax()


def d1(node):
    return np.flatnonzero(node.weights <= 0)


def d2(node):
    ascents = (node.vertices - node.point) @ node.subgradient
    return np.flatnonzero((node.weights <= 0) & (ascents >= 0.01 * abs(node.value)))


def random_rules(seed):
    rng = np.random.default_rng(seed)
    return {
        "branch": lambda node: (rng.choice(np.flatnonzero(node.fixed == -1)), rng.integers(2)),
        "drop": lambda node: np.flatnonzero(rng.random(len(node.weights)) < 0.1),
    }


def posed(kind, measure, seed):
    """The arguments of a solve, and the value of each solution."""
    problem, solutions = listed_problem(kind)
    costs = np.random.default_rng(seed).integers(1, 30, (4, problem.size)) * 1.0
    costs -= 25 * (kind == "knapsack")
    low, width = costs.min(axis=0), np.ptp(costs, axis=0)
    totals, nominal = solutions @ costs.T, solutions @ low
    rivals = (np.where(solutions, low + width, low) @ solutions.T).min(axis=1)
    spread = np.sqrt(solutions @ width**2)
    given, keywords, values = {
        "cost": (costs, {}, totals.max(axis=1)),
        "cvar": (costs, {"criterion": "cvar", "tail": 0.5}, np.sort(totals)[:, 2:].mean(axis=1)),
        "budgeted": (rb.Budgeted(low, width, 1), {}, nominal + (solutions * width).max(axis=1)),
        "ellipsoid": (rb.Ellipsoid(low + 40, width**2), {}, solutions @ (low + 40) + spread),
        "regret": (
            rb.Intervals(low, low + width),
            {"criterion": "regret"},
            nominal + solutions @ width - rivals,
        ),
    }[measure]
    return problem, given, keywords, values


@pytest.mark.parametrize(("branch", "order"), list(product((*BRANCHING, "random"), ORDERS)))
@settings(max_examples=15)
@given(
    solver=st.sampled_from(SOLVERS),
    kind=st.sampled_from(KINDS),
    measure=st.sampled_from(["cost", "cvar", "budgeted", "ellipsoid", "regret"]),
    seed=st.integers(0, 99),
)
def test_every_rule_finds_the_optimum_of_enumeration(branch, order, solver, kind, measure, seed):
    problem, given, keywords, values = posed(kind, measure, seed)
    rules = random_rules(seed) if branch == "random" else {"branch": branch}
    result = rb.solve(problem, given, solver=solver, order=order, **keywords, **rules)
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx([values.min()] * 2, abs=1e-3)


@pytest.mark.parametrize(("solver", "order"), list(product(SOLVERS, ORDERS[:2])))
def test_random_rules_with_alternatives_and_side_rules(solver, order):
    costs = np.random.default_rng(1).integers(1, 99, (8, 26))
    weights = np.arange(26) % 5
    plans = np.array([np.bincount(c, minlength=26) for c in combinations(range(26), 3)])
    values = np.sort((plans @ costs.T).max(axis=1)[plans @ weights <= 4])
    keywords = {"constraints": rb.Rule(weights, at_most=4), "alternatives": 3, "order": order}
    result = rb.solve(rb.Selection(26, 3), costs, solver=solver, **keywords, **random_rules(1))
    assert [each.objective for each in (result, *result.alternatives)] == values[:4].tolist()


@pytest.mark.parametrize(("solver", "order"), list(product(SOLVERS, ORDERS[:2])))
def test_a_python_imitation_gives_the_same_tree(solver, order):
    named = solve(solver=solver, order=order, branch="closest-to-one", drop="d1")
    imitated = solve(solver=solver, order=order, branch=closest_to_one, drop=d1)
    assert named.tree_nodes > 20 and tree_of(imitated) == tree_of(named)


def test_a_python_imitation_of_the_default_dropping_rule_gives_the_same_tree():
    assert tree_of(solve(drop=d2)) == tree_of(solve())


def test_each_named_rule_and_order_has_a_tree_of_its_own():
    trees = {tree_of(solve(branch=b, order=o))[1:] for b in BRANCHING for o in ORDERS[:2]}
    assert len(trees) == 6


def test_the_node_is_as_documented():
    seen = []
    costs = np.random.default_rng(2).random((9, 14))

    def branch(node):
        seen.append(node)
        return node.fractional[0], 0

    rb.solve(rb.Selection(14, 6), costs, solver="bb-sd", branch=branch)
    assert seen[0].depth == 0 and seen[1].fixed[seen[0].fractional[0]] == 0
    for node in seen:
        assert node.weights @ node.vertices == pytest.approx(node.point)
        assert node.value == pytest.approx((costs @ node.point).max(), abs=1e-5)
        assert node.value == pytest.approx(node.subgradient @ node.point)
        assert node.bound == pytest.approx(node.value, abs=1e-5)
        assert node.depth == np.count_nonzero(node.fixed != -1)


def test_best_first_raises_the_bound_with_each_parent():
    """A parent's bound is the least of all open ones, so the parents come in that order."""
    bounds, parents = {}, []

    def branch(node):
        variable = closest_to_one(node)
        parents.append(bounds.get(node.fixed.tobytes(), -np.inf))
        for value in (0, 1):
            node.fixed[variable] = value
            bounds[node.fixed.tobytes()] = node.bound
        return variable

    solve(order="best", branch=branch)
    assert len(parents) > 50 and parents == sorted(parents)


def test_best_first_goes_on_when_its_memory_is_spent(monkeypatch):
    roomy = solve(9, order="best")
    monkeypatch.setattr(best_first, "HEAP_BYTES", 5000)
    cramped = solve(9, order="best")
    assert cramped.objective == roomy.objective and cramped.iterations != roomy.iterations


@pytest.mark.parametrize("order", ORDERS[:2])
@pytest.mark.parametrize("last_call", [1, 7, 30])
def test_a_failed_rule_leaves_a_checkpoint_that_resumes(order, last_call, tmp_path):
    calls = iter(range(last_call - 1))

    def branch(node):
        return node.fractional[0], next(calls) % 2

    with pytest.raises(rb.OracleError, match="StopIteration"):
        solve(order=order, branch=branch, checkpoint=tmp_path / "saved")
    optimum = solve().objective
    assert solve(time_limit=0, checkpoint=tmp_path / "saved").bound <= optimum
    assert solve(order=order, checkpoint=tmp_path / "saved").objective == optimum


@pytest.mark.parametrize(
    "options", [{"order": "best"}, {"branch": "most-fractional"}, random_rules(0)]
)
def test_threads(options):
    assert solve(7, threads=2, **options).objective == solve(7).objective


@pytest.mark.parametrize("options", [{"branch": "most-fractional"}, {"drop": d1}])
def test_a_proof(options, tmp_path):
    solve(6, proof=tmp_path / "proof", **options)
    assert "is optimal" in CliRunner().invoke(main, ["verify", str(tmp_path / "proof")]).stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": "best", "proof": "p"}, "a proof"),
        ({"branch": closest_to_one, "proof": "p"}, "a proof"),
        ({"drop": d1, "scheduler": "unused"}, "your own branching or dropping rule"),
        ({"branch": "widest"}, "branch must be one of closest-to-one"),
        ({"branch": "no_such_module:rule"}, "cannot load"),
        ({"order": d1}, "order must be"),
        ({"solver": "scip", "branch": "most-fractional"}, "scip has no option 'branch'"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_search(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("robustbench.solvers.bb_sd.Cluster", lambda *_: pytest.fail("connected"))
    with pytest.raises(rb.InputError, match=message):
        solve(progress=pytest.fail, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "answer", "message"),
    [
        ("branch", lambda: 0, "variable 0, which is fixed"),
        ("branch", lambda: -1, "variables are 0 to 27"),
        ("branch", lambda: 28, "variables are 0 to 27"),
        ("branch", lambda: None, "must return"),
        ("branch", lambda: 1.5, "must return"),
        ("branch", lambda: (1, 2), "must return"),
        ("branch", lambda: 1 / 0, "raised ZeroDivisionError"),
        ("branch", sys.exit, "raised SystemExit"),
        ("drop", lambda: [999], "vertices are 0 to"),
        ("drop", lambda: [True], "must return a list of positions"),
        ("drop", lambda: None, "must return a list of positions"),
        ("drop", lambda: (1 / 0 for _ in "a"), "raised ZeroDivisionError"),
    ],
)
def test_a_faulty_rule_is_named(name, answer, message):
    def faulty(node):
        return answer()

    with pytest.raises(rb.OracleError, match=f"rule .*test_steering:.*faulty .*{message}"):
        solve(**{name: faulty})


def test_a_rule_that_drops_everything_ends_with_a_valid_answer():
    result = solve(6, drop=lambda node: range(len(node.weights)), time_limit=0.3)
    assert result.status in ("optimal", "time_limit")
    assert result.bound <= solve(6).objective <= result.objective


RULES = """
def last(node):
    return node.fractional[-1]

def broken(node):
    raise ValueError("no idea")
"""


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_search_rules.py").write_text(RULES)

    def invoke(line):
        return CliRunner().invoke(main, line.split(), catch_exceptions=False)

    invoke("generate --size 7 --scenarios 10 --draws 1")
    (instance,) = tmp_path.glob("instances/*.json")
    command = f"solve {instance.relative_to(tmp_path)} --json"
    optimum = json.loads(invoke(command).stdout)["objective"]
    own = invoke(f"{command} --branch own_search_rules:last --order best --drop d1")
    assert json.loads(own.stdout)["objective"] == optimum
    failed = invoke(f"{command} --solver bb-sd --drop own_search_rules:broken")
    assert failed.exit_code == 1 and "own_search_rules:broken raised ValueError" in failed.stderr

    rules = "--branch own_search_rules:last --branch own_search_rules:broken"
    invoke(f"run --solver bb-sd {rules} --order best")
    runs = [json.loads(path.read_text()) for path in tmp_path.glob("results/runs/*.json")]
    by_label = {run["config"]: run for run in runs}
    label = "bb-sd[d2,warm,branch=own_search_rules:{},order=best]"
    assert by_label[label.format("last")]["objective"] == pytest.approx(optimum)
    assert "own_search_rules:broken raised" in by_label[label.format("broken")]["error"]
