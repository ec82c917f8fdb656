"""What the search writes, the checker accepts, and enumeration agrees with."""

import errno
import gc
import itertools
import json
import math
import os
import signal
import threading
import weakref

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from provable import CRITERIA, EXAMPLES, KINDS, checked, random_case

import robustbench as rb
from robustbench.checker.check import check
from robustbench.cli.main import main
from robustbench.core.search.pool import coordinator
from robustbench.instances.suite import build
from robustbench.problems.tsp import min_max
from robustbench.proofs import recorder
from robustbench.proofs.tours import TourProver


@pytest.mark.parametrize("has_rules", [False, True])
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=EXAMPLES)
@given(seed=st.integers(0, 2**32), solver=st.sampled_from(["auto", "auto", "bb-sd"]))
def test_a_proof_shows_the_optimum(kind, criterion, has_rules, tmp_path_factory, seed, solver):
    case, path = random_case(kind, criterion, has_rules, seed), tmp_path_factory.getbasetemp() / "p"
    assert_proves_the_optimum(case, path, solver=solver)


@pytest.mark.parametrize("has_rules", [False, True])
@pytest.mark.parametrize("criterion", CRITERIA)
@settings(max_examples=EXAMPLES)
@given(seed=st.integers(0, 2**32))
def test_so_it_does_with_the_root_of_a_large_tour(criterion, has_rules, tmp_path_factory, seed):
    case = random_case("tsp", criterion, has_rules, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(min_max, "_MOST_NODES_FOR_THE_ROOT", 0)
        assert_proves_the_optimum(case, tmp_path_factory.getbasetemp() / "p")


def assert_proves_the_optimum(case, path, **options):
    result, verdict = case.solve(path, **options), checked(path)
    if len(case.solutions) == 0:
        assert result.status == "infeasible" and verdict.is_infeasible
        return
    optimum, rounding = case.values().min(), 1e-12 * np.abs(case.costs).max()
    assert result.status == "optimal" and verdict.is_optimal
    assert verdict.bound - rounding <= optimum <= verdict.value + rounding
    assert verdict.chosen == np.flatnonzero(result.x).tolist()
    assert result.objective - result.bound <= verdict.tolerance


@pytest.fixture
def little_second_proving(monkeypatch):
    """Fails once `TourProver` solves many LPs, since it may branch for hours on a large tour."""
    calls, solve = itertools.count(), TourProver._solve

    def counted(self, costs, fixed):
        assert next(calls) < 20
        return solve(self, costs, fixed)

    monkeypatch.setattr(TourProver, "_solve", counted)


@pytest.mark.usefixtures("little_second_proving", "tsplib_folder")
@pytest.mark.parametrize(("scenarios", "optimum"), [(100, 8472), (1, 8137)])
def test_a_large_tour_is_proven_by_the_search_itself(scenarios, optimum, tmp_path):
    instance = build("tsp-gr120-m100-b1")
    rb.solve(instance.problem, instance.uncertainty.costs[:scenarios], proof=tmp_path / "proof")
    verdict = checked(tmp_path / "proof")
    assert verdict.is_optimal and verdict.value == optimum


@pytest.mark.usefixtures("tsplib_folder")
def test_so_is_a_node_whose_lp_gives_up_once(tmp_path, monkeypatch):
    # That first happens after some 3,500 nodes, and on no smaller tour that we know.
    monkeypatch.setattr(TourProver, "words", lambda *_: pytest.fail("SD has closed a node"))
    instance = build("tsp-gr120-m100-b3")
    rb.solve(instance.problem, instance.uncertainty, proof=tmp_path / "proof", time_limit=9)
    assert checked(tmp_path / "proof").bound <= 11582


@pytest.mark.usefixtures("little_second_proving")
@pytest.mark.parametrize(("seed", "optimum"), [(0, 170), (1, 170), (3, 164)])
def test_so_is_a_node_that_has_no_tour_although_its_lp_has_a_point(seed, optimum, tmp_path):
    # Without its one dear edge, this is a generalized Petersen graph that has no tour.
    graph, half, dear = nx.Graph(), 17, (0, 18)
    for k in range(half):
        graph.add_edges_from([(k, (k + 1) % half), (k, half + k)])
        graph.add_edge(half + k, half + (k + 2) % half)
    graph.add_edge(*dear)
    costs = np.random.default_rng(seed).integers(1, 4, (3, len(graph.edges)))
    costs[:, list(graph.edges).index(dear)] += 100
    rb.solve(graph, costs, problem="tsp", proof=tmp_path / "proof")
    verdict = checked(tmp_path / "proof")
    assert verdict.is_optimal and verdict.value == optimum


@pytest.mark.parametrize(("criterion", "seed"), [("cost", 15), ("cvar", 5)])
def test_a_node_in_which_sd_finds_no_tour_is_closed_with_weights(
    criterion, seed, tmp_path, monkeypatch
):
    has_costs, words = [], TourProver.words

    def noted(self, weights, costs, *rest):
        has_costs.append(costs.any())
        return words(self, weights, costs, *rest)

    monkeypatch.setattr(TourProver, "words", noted)
    case = random_case("tsp", criterion, True, seed)
    assert_proves_the_optimum(case, tmp_path / "proof", solver="bb-sd")
    assert has_costs and all(has_costs)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("mst-n20-m100-b3-d2", {}),
        ("mst-n20-m100-b3-d2", {"threads": 3}),
        ("mst-n20-m10-b3-d1", {"max_degree": 3, "criterion": "regret"}),
        ("mst-n20-m100-b2-d1", {"criterion": "cvar"}),
        ("mst-n20-m10-b2-d1", {"master": "highs"}),
        ("tsp-n14-m100-b3-d1", {}),
        ("tsp-n14-m100-b3-d1", {"threads": 2, "exclude": [0, 5]}),
    ],
)
def test_the_lp_at_a_node_and_threads_write_proofs_too(name, options, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "WORDS_PER_DIVE", 2000)
    monkeypatch.setattr(coordinator, "SHORTEST_DIVE", 10)
    problem, costs = (instance := build(name)).problem, instance.uncertainty
    rb.solve(problem, costs, proof=tmp_path / "proof", **options)
    verdict, plain = checked(tmp_path / "proof"), rb.solve(problem, costs, **options)
    assert verdict.is_optimal and verdict.leaves > 100
    assert verdict.value == pytest.approx(plain.objective, abs=5 * costs.tolerance)


@pytest.mark.parametrize("name", ["mst-n30-m100-b3-d1", "tsp-n30-m100-b3-d1"])
@pytest.mark.parametrize("stop", ["gap", "time_limit", "interrupted", "at once"])
def test_a_stopped_search_proves_its_bound(name, stop, tmp_path):
    pressed = []

    def ctrl_c(point):
        if point.bound > -math.inf and not pressed:
            pressed.append(point)
            signal.raise_signal(signal.SIGINT)

    options = {
        "gap": {"gap": 0.02},
        "time_limit": {"time_limit": 0.05},
        "interrupted": {"progress": ctrl_c},
        "at once": {"time_limit": 0},
    }[stop]
    instance = build(name)
    result = rb.solve(instance.problem, instance.uncertainty, proof=tmp_path / "proof", **options)
    verdict = checked(tmp_path / "proof")
    assert verdict.bound >= result.bound - instance.uncertainty.tolerance
    assert verdict.value == pytest.approx(result.objective)


def test_alternatives_come_beside_a_proof_of_the_optimum(tmp_path):
    case = random_case("mst", "cost", False, 2)
    result = case.solve(tmp_path / "proof", alternatives=2)
    found = [each.objective for each in (result, *result.alternatives)]
    assert found == pytest.approx(np.sort(case.values())[:3])
    assert checked(tmp_path / "proof").value == pytest.approx(found[0])


def test_the_claim_allows_for_weights_that_are_coarser_than_the_tolerance(tmp_path):
    case = random_case("path", "cvar", False, 708)
    case.solve(tmp_path / "proof")
    assert checked(tmp_path / "proof").bound == pytest.approx(case.values().min(), abs=1e-8)


@pytest.mark.parametrize(
    ("kind", "criterion", "seed", "solver"),
    [
        pytest.param("knapsack", "cvar", 2, "auto", id="a rule takes nearly all weight"),
        pytest.param("assignment", "cvar", 50, "bb-sd", id="and does so in bb-sd"),
        pytest.param(
            "tsp", "regret", 72462, "auto", id="a tour's duals dwarf the scenarios' share"
        ),
        pytest.param("tsp", "cvar", 424, "auto", id="a rule's limit is rounded"),
        pytest.param("mst", "cvar", 253, "auto", id="no solution, and a CVaR far below the worst"),
    ],
)
def test_a_proof_holds_where_rules_weigh_much(kind, criterion, seed, solver, tmp_path, monkeypatch):
    monkeypatch.setattr(min_max, "_MOST_NODES_FOR_THE_ROOT", 0)
    case = random_case(kind, criterion, True, seed)
    assert_proves_the_optimum(case, tmp_path / "proof", solver=solver)


@pytest.mark.parametrize(("offset", "never"), [(0, 1e20), (1e9, 0), (-1e9, 0)])
def test_whole_costs_are_proven_exactly_beside_large_numbers(offset, never, tmp_path):
    case = random_case("selection", "cost", False, 3)
    costs = np.random.default_rng(0).integers(0, 50, (5, 12)) + offset + never * np.eye(5, 12)
    rb.solve(case.problem, costs, proof=tmp_path / "proof")
    verdict = checked(tmp_path / "proof")
    assert verdict.bound == verdict.value == (case.solutions @ costs.T).max(axis=1).min()


@pytest.mark.parametrize(
    ("problem", "costs", "options", "cause"),
    [
        (lambda cost: cost < 0, [[1, -2]], {}, "checker has no solver"),
        (nx.complete_graph(3, nx.DiGraph), [range(6)], {"problem": "tsp"}, "checker has no solver"),
        (rb.Selection(2, 1), rb.Budgeted([1, 2], [1, 1], 1), {}, "needs scenarios"),
        (rb.Selection(2, 1), [[1, 2]], {"solver": "scip"}, "scip cannot write a proof"),
        (rb.Selection(2, 1), [[1, 2]], {"checkpoint": "unused"}, "takes no checkpoint"),
        (rb.Selection(2, 1), [[1, np.inf]], {}, "no cost of inf"),
        (rb.Selection(3, 2), [[1e15, 1e15 + 1, 1e15 + 3]], {}, "do not show the differences"),
    ],
)
def test_what_cannot_be_proven_is_refused_at_once(problem, costs, options, cause, tmp_path):
    (tmp_path / "proof").write_text("an older proof")
    with pytest.raises(rb.InputError, match=cause):
        rb.solve(problem, costs, proof=tmp_path / "proof", **options)
    assert (tmp_path / "proof").read_text() == "an older proof"


def test_noise_in_the_costs_does_not_pass_for_their_spread(tmp_path):
    rng = np.random.default_rng(0)
    starts = 1e6 * rng.random((5, 12))
    durations = (starts + rng.integers(1, 3, starts.shape) / 10) - starts
    rb.solve(rb.Selection(12, 5), durations, criterion="cvar", tail=0.5, proof=tmp_path / "proof")
    verdict = checked(tmp_path / "proof")
    assert verdict.is_optimal and verdict.value > verdict.bound


def test_the_buffers_are_freed_without_the_garbage_collector(tmp_path, monkeypatch):
    buffers, reserved = [], recorder.reserved

    def noted(*shape, dtype):
        buffers.append(weakref.ref(buffer := reserved(*shape, dtype=dtype)))
        return buffer

    monkeypatch.setattr(recorder, "reserved", noted)
    gc.disable()
    try:
        random_case("mst", "regret", True, 1).solve(tmp_path / "proof")
        assert buffers and all(buffer() is None for buffer in buffers)
    finally:
        gc.enable()


def test_a_full_disk_ends_the_proof_but_not_the_solve(tmp_path, monkeypatch):
    class Full:
        def compress(self, content):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("isal.isal_zlib.compressobj", lambda **_: Full())
    command = ["solve", "examples/network.csv", "--json", "--proof", str(tmp_path / "proof")]
    done = CliRunner().invoke(main, command)
    assert done.exit_code == 1 and "the proof was not written: No space" in done.stderr
    assert json.loads(done.stdout)["status"] == "optimal"
    assert not (tmp_path / "proof").exists()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_proof_streams_through_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    command = ["solve", "examples/network.csv", "--proof", str(pipe)]
    solver = threading.Thread(target=lambda: CliRunner().invoke(main, command), daemon=True)
    solver.start()
    with pipe.open("rb") as file:
        assert check(file).value == pytest.approx(61.4)
    solver.join()


def test_verify_says_what_was_proven(tmp_path):
    path, runner = str(tmp_path / "projects.proof"), CliRunner()
    command = ["solve", "examples/projects.csv", "--capacity", "100", "--maximize", "--json"]
    solved = runner.invoke(main, [*command, "--proof", path])
    profit, digest = json.loads(solved.stdout)["objective"], solved.stderr.split()[-1]
    assert runner.invoke(main, [*command, "--proof", path]).exit_code == 2
    with open(path, "rb") as file:
        content = file.read()
    done = runner.invoke(main, ["verify", "-"], input=content)
    assert done.exit_code == 0 and f"a profit of at least {profit:g}" in done.stdout
    assert "optimal" in done.stdout and f"SHA-256:   {digest}" in done.stdout
    cut = runner.invoke(main, ["verify", "-"], input=content[:-9])
    assert cut.exit_code == 1 and "PROOF REFUSED: standard input" in cut.stderr


def test_verify_shows_the_criterion_the_rules_and_the_solution(tmp_path):
    def shown(*arguments, **options):
        rb.solve(*arguments, proof=tmp_path / "proof", **options)
        return " ".join(
            CliRunner().invoke(main, ["verify", str(tmp_path / "proof")]).stdout.split()
        )

    text = shown(
        rb.Knapsack([1, 2, 3], 4),
        [[5, 1, 2], [4, 3, 3]],
        maximize=True,
        constants=[0, 7],
        criterion="cvar",
        tail=0.5,
        probabilities=[0.25, 0.75],
        constraints=[rb.Rule([0, 2, 1], at_least=1), rb.Rule([1, -1.5, 0], at_most=3)],
    )
    for fact in (
        "the CVaR over 2 scenario(s) of profits; tail 0.5; probabilities in the ratio 0.25, 0.75",
        "constants 0, 7",
        "Rule: 2*x1 +1*x2 >= 1 Rule: 1*x0 -1.5*x1 <= 3 Capacity: 1*x0 +2*x1 +3*x2 <= 4",
        "Solution: x0 x2 ",
    ):
        assert fact in text
    text = shown(nx.path_graph(3), [[1, 2]], problem="path", source=0, target=2, criterion="regret")
    assert "from node 0 to node 2 in an undirected graph" in text and "worst regret" in text
    assert "Solution: x0(0,1) x1(1,2)" in text
    rules = [rb.Rule(np.arange(1, 31), at_most=100 + k) for k in range(23)]
    text = shown(rb.Selection(30, 2), [range(30)], constraints=rules)
    assert "+20*x19 (and 10 more) <= 100" in text and "3 more are not shown" in text
