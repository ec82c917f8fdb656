"""The search under many rules: against enumeration, with proofs, and with a faulty LP."""

import ctypes
import math
import os
import zlib
from dataclasses import replace

import numpy as np
import provable
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import SpanningTree, complete_graph, generated_instance, saved_instance
from scipy.optimize import LinearConstraint, linprog
from small_problems import cube
from small_rules import CRITERIA, PROBLEMS

import robustbench as rb
from robustbench.core.arrays import FREE
from robustbench.core.node.bindings import DECLINED, OPERATION, PROPOSED
from robustbench.core.result import Limits, Monitor
from robustbench.core.rules import Inequalities, with_cliques
from robustbench.core.search.branch_and_bound import dive
from robustbench.core.search.pool.coordinator import Coordinator
from robustbench.core.search.pool.workers import Worker
from robustbench.core.settings import PLUS
from robustbench.core.simplex import cuts, lp_rows, node_lp
from robustbench.solvers import bb_sd, dispatch
from robustbench.solvers.bb_sd import make_job
from robustbench.solvers.config import default_config

DRAWS = int(os.environ.get("ROBUSTBENCH_MANY_RULE_DRAWS", 1))
"""For each problem and criterion. Raise it for a long run."""
OPTIONS = [
    *({}, {}, {}, {"local_search": False}, {"propagation": False}),
    *({"reduced_cost_fixing": False}, {"order": "best"}, {"threads": 2}),
]


def many_rules(rng, solutions, only_limits=False):
    """Conflicts, groups, covers, implications and budgets, and the solutions that keep them.

    Most are built to hold for a few witnesses, so that some solutions are usually left.
    """
    size, rules, kept = solutions.shape[1], [], np.ones(len(solutions), bool)
    witnesses = solutions[rng.integers(len(solutions), size=rng.integers(1, 5))]
    for _ in range(rng.integers(25, 50)):
        members = rng.permutation(size)[: rng.choice([2, 2, 2, 3, 5, size])]
        least, most = [(1, 1), (1, 1), (1, 9), (-1, -1), (-1, 1), (-5, 9)][
            rng.integers(3 if only_limits else 6)
        ]
        whole = np.zeros(size, np.int64)
        whole[members] = rng.integers(least, most + 1, len(members))
        side = int((witnesses @ whole).max()) - (rng.random() < 0.01)
        side = max(side, int(whole.max())) if rng.random() < 0.8 else side
        numerator, denominator = [(1, 1), (1, 1), (1, 10), (1, 10**7), (10**11, 1)][rng.integers(5)]
        rules.append(
            rb.Rule(whole * numerator / denominator, at_most=side * numerator / denominator)
        )
        kept &= solutions @ whole <= side
    return rules, solutions[kept]


def vary_the_lp(patch, rng):
    """Even a tiny problem gets the LP, but at times only deep in its tree."""
    patch.setattr(cuts, "FEWEST_VARIABLES", 0)
    free = int(rng.choice([0, 4, 2000, 2000]))
    patch.setattr(
        node_lp, "sizes_for", lambda *given: lp_rows.sizes_for(*given)._replace(free=free)
    )


def seeded(*names):
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_optimum_agrees_with_enumeration(kind, monkeypatch):
    for criterion, draw in ((each, k) for each in CRITERIA for k in range(DRAWS)):
        rng = seeded(kind, criterion, draw)
        problem, solutions = PROBLEMS[kind](rng)
        only_limits = (problem.nonnegative and not problem.takes_fixings) or rng.random() < 0.4
        rules, allowed = many_rules(rng, solutions, only_limits)
        costs, keywords, values = CRITERIA[criterion](rng, problem, allowed)
        vary_the_lp(monkeypatch, rng)
        keywords |= OPTIONS[rng.integers(len(OPTIONS))]
        result = rb.solve(problem, costs, solver="bb-sd-plus", constraints=rules, **keywords)
        optimum, case = values.astype(float).min(initial=np.inf), (criterion, draw)
        assert result.status == ("optimal" if optimum < np.inf else "infeasible"), case
        if optimum < np.inf:
            (found,) = set(values[(allowed == result.x).all(axis=1)])
            expected = pytest.approx([optimum] * 3, rel=2e-6, abs=2e-4)
            assert [found, result.objective, result.bound] == expected, case


def provable_case(kind, criterion, draw):
    rng = seeded(kind, criterion, draw)
    case = provable.random_case(kind, criterion, False, int(rng.integers(2**32)))
    only_limits = case.problem.nonnegative or rng.random() < 0.4
    rules, allowed = many_rules(rng, case.solutions, only_limits)
    return case._replace(options=case.options | {"constraints": rules}, solutions=allowed), rng


@pytest.mark.parametrize("criterion", provable.CRITERIA)
@pytest.mark.parametrize("kind", provable.KINDS)
def test_a_proof_shows_the_optimum(kind, criterion, tmp_path, monkeypatch):
    for draw in range(2 * DRAWS):
        case, rng = provable_case(kind, criterion, draw)
        vary_the_lp(monkeypatch, rng)
        result, verdict = case.solve(tmp_path / "proof"), provable.checked(tmp_path / "proof")
        if len(case.solutions) == 0:
            assert result.status == "infeasible" and verdict.is_infeasible, draw
            continue
        optimum, rounding = case.values().min(), 1e-12 * np.abs(case.costs).max()
        assert result.status == "optimal" and verdict.is_optimal, draw
        assert verdict.bound - rounding <= optimum <= verdict.value + rounding, draw


@pytest.mark.parametrize("criterion", ["cost", "cvar"])
@pytest.mark.parametrize("kind", ["mst", "assignment", "selection", "knapsack"])
def test_alternatives_are_the_next_best_in_any_units(kind, criterion, monkeypatch):
    for draw in range(100, 100 + 2 * DRAWS):
        case, rng = provable_case(kind, criterion, draw)
        vary_the_lp(monkeypatch, rng)
        result = rb.solve(case.problem, case.costs, alternatives=4, **case.options)
        found = [each.objective for each in (result, *result.alternatives) if each.x is not None]
        slack = 1e-5 * np.abs(case.costs).max()
        expected = np.sort(case.values())[:5] if len(case.solutions) else []
        assert found == pytest.approx(expected, abs=slack), draw


@pytest.mark.parametrize("criterion", ["cost", "cvar"])
def test_a_faulty_lp_cannot_falsify_a_bound(criterion, monkeypatch):
    monkeypatch.setattr(cuts, "FEWEST_VARIABLES", 0)
    rng = seeded(criterion)
    problem, solutions = provable.listed("selection", 0)
    rules, allowed = many_rules(rng, solutions)
    options = {"criterion": "cvar", "tail": 0.5} if criterion == "cvar" else {}
    instance = saved_instance(problem, rng.normal(size=(6, 12)), constraints=rules, **options)
    coordinator = Coordinator(make_job(instance, PLUS), Monitor(Limits()))
    search, calls = coordinator.worker.search, []
    search.local_search.heuristics = search.switches.local_search = 0  # The tree must find it.

    @OPERATION
    def propose(*_):
        calls.append(1)
        scenarios, multipliers = search.node.proposal, search.rules.proposal
        scenarios.count, multipliers.count = 3, 5
        scenarios.scenarios[:3], scenarios.weights[:3] = rng.integers(6), rng.random(3)
        multipliers.scenarios[:5] = rng.integers(search.rules.count, size=5)
        multipliers.weights[:5] = rng.choice([-9, math.nan, math.inf, 1e30, 0.1], 5)
        return PROPOSED

    conclude = OPERATION(lambda *_: DECLINED)
    addresses = (ctypes.cast(each, ctypes.c_void_p).value for each in (propose, conclude))
    search.outer.propose, search.outer.conclude = addresses
    optimum = min(map(instance.uncertainty.worst_case, allowed))
    assert coordinator.solve().objective == pytest.approx(optimum) and calls


def as_limits(matrix, sides):
    rows, variables = np.nonzero(matrix)
    return Inequalities(rows.astype(np.int32), variables, matrix[rows, variables], sides)


@given(seed=st.integers(0, 2**32))
def test_cliques_allow_the_same_vectors(seed):
    rng, points = np.random.default_rng(seed), cube(8)
    matrix = np.zeros((18, 8))
    for row in matrix:
        members = rng.permutation(8)[: rng.choice([2, 2, 2, 3])]
        row[members] = rng.choice([2, 2, 2, 3, 3, 1, 4, -1], len(members))
    merged = with_cliques(as_limits(matrix, np.full(18, 3.0)))
    keeps = (points @ merged.dense(8).T <= merged.sides).all(axis=1)
    assert np.array_equal(keeps, (points @ matrix.T <= 3).all(axis=1))


def test_groups_that_are_stated_as_pairs_need_no_branching():
    groups, costs = np.arange(60) // 6, np.random.default_rng(0).integers(-99, 0, (1, 60))
    pairs = np.argwhere(np.triu(groups[:, None] == groups, 1))
    rules = [rb.Rule(np.isin(range(60), pair) * 1.0, at_most=1) for pair in pairs]
    result = rb.solve(rb.Knapsack(np.ones(60), 60), costs, constraints=rules)
    assert (result.objective, result.tree_nodes) == (costs.reshape(10, 6).min(axis=1).sum(), 1)


def stop_at_a_plan():
    """A listener that interrupts a search once, as soon as it has a plan."""
    stopped = []

    def listen(progress):
        if progress.objective < math.inf and not stopped:
            stopped.append(progress)
            raise KeyboardInterrupt

    return listen


def first_plan(problem, costs, **rules):
    return rb.solve(problem, costs, solver="bb-sd-plus", progress=stop_at_a_plan(), **rules)


def test_the_root_has_a_plan_for_one_item_of_each_group():
    groups, costs = np.arange(3000) // 10, np.random.default_rng(0).integers(1, 101, (5, 3000))
    rule = rb.Rule([f"group {each}" for each in groups], at_most=1)
    result = first_plan(rb.Selection(3000, 300), costs + groups, constraints=[rule])
    assert result.tree_nodes == 1 and np.array_equal(groups[result.x == 1], range(300))


def test_the_root_has_a_plan_where_a_few_nodes_have_the_cheap_edges():
    graph = complete_graph(200)
    costs = np.random.default_rng(0).random((5, len(graph.edges))) + graph.edges.min(axis=1)
    result = first_plan(SpanningTree(graph), costs, max_degree=3)
    assert result.tree_nodes == 1 and np.bincount(graph.edges[result.x == 1].ravel()).max() == 3


@pytest.mark.parametrize(("name", "size"), [("squad", 100), ("crews", 8), ("conflicts", 40)])
def test_a_class_agrees_with_scip_also_from_a_checkpoint(name, size, tmp_path):
    instance = generated_instance(size, 10, class_name=name)
    options, saved = default_config("bb-sd-plus").options, tmp_path / "saved"
    expected = dispatch.run(default_config("scip"), instance, Limits(), lambda _: None)
    bb_sd.prepare(instance, options, lambda _: None)
    first = bb_sd.solve(instance, options, Limits(checkpoint=saved, progress=stop_at_a_plan()))
    result = bb_sd.solve(instance, options, Limits(checkpoint=saved, threads=2))
    assert first.status == "interrupted" and first.bound <= expected.objective <= first.objective
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected.objective))


def test_a_rule_that_only_says_never_leaves_the_proof_its_precision(tmp_path):
    costs = np.random.default_rng(0).integers(10, 20, (3, 30))
    costs[:, :2] = 0
    never = rb.Rule(np.r_[5e11, 6e11, np.zeros(28)], at_most=0)
    result = rb.solve(rb.Selection(30, 5), costs, constraints=[never], proof=tmp_path / "proof")
    assert result.objective == rb.solve(rb.Selection(28, 5), costs[:, 2:]).objective
    assert provable.checked(tmp_path / "proof").is_optimal


@pytest.mark.parametrize("tail", [0.05, 0.33, 1.0])
def test_the_roots_bound_is_that_of_rockafellar_and_uryasevs_lp(tail):
    rng = np.random.default_rng(0)
    costs, amounts = rng.normal(size=(20, 40)), 1.0 * (rng.random((15, 40)) < 0.1)
    rules = LinearConstraint(amounts, ub=1)
    options = {"constraints": rules, "criterion": "cvar", "tail": tail}
    instance = saved_instance(rb.Selection(40, 10), costs, **options)
    rows = np.block([[costs, -np.ones((20, 1)), -np.eye(20)], [amounts, np.zeros((15, 21))]])
    expected = linprog(
        np.r_[np.zeros(40), 1, np.full(20, 1 / (20 * tail))],
        *(rows, np.r_[np.zeros(20), np.ones(15)], [np.r_[np.ones(40), np.zeros(21)]], [10]),
        bounds=[(0, 1)] * 40 + [(None, None)] + [(0, None)] * 20,
    ).fun
    settings = replace(PLUS, propagation=False, local_search=False, reduced_cost_fixing=False)
    search = Worker(make_job(instance, settings), 0.0, math.inf).search
    search.local_search.heuristics = 0
    search.best.cutoff = expected + 1e-6  # Far from the cutoff, the LP is rough.
    dive(search, np.full(40, FREE, np.int8))
    assert search.effort.iterations < 4 and search.root_bound == pytest.approx(expected, abs=1e-5)


def test_propagation_alone_refutes_a_chain_of_implications():
    """Item 0 is chosen, each item needs the next, and the last is in conflict with the first."""
    chain = np.eye(20) - np.eye(20, k=1)
    chain[-1, 0] = 1
    rules = {"constraints": LinearConstraint(chain, ub=np.eye(20)[-1]), "include": [0]}
    given = rb.Knapsack(np.ones(20), 20), np.ones((1, 20))
    on, off = (rb.solve(*given, propagation=each, **rules) for each in (True, False))
    assert on.status == off.status == "infeasible" and on.iterations == 0 < off.iterations
