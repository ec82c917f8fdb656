"""However a search is split, each solution stays accounted for."""

import math
from dataclasses import replace

import numpy as np
import pytest
from enumeration import all_trees
from hypothesis import given
from hypothesis import strategies as st
from internals import SpanningTree, build, complete_graph
from strategies import connected_graphs, scenario_sets

from robustbench import Scenarios
from robustbench.core.arrays import FREE
from robustbench.core.search.assembly import Job
from robustbench.core.search.pool import coordinator, subproblems
from robustbench.core.search.pool.coordinator import branch_and_bound
from robustbench.core.search.pool.subproblems import Findings, Pool, Subproblem, Task, whole_problem
from robustbench.core.search.pool.workers import Worker
from robustbench.core.settings import PAPER, PLUS

VARIANTS = [PAPER, PLUS, replace(PLUS, inherit_basis=False, perturbation=0.01)]


@st.composite
def cases(draw):
    if draw(st.booleans()):
        problem = SpanningTree(draw(connected_graphs(5)))
        return problem, draw(scenario_sets(problem.size))
    costs = np.random.default_rng(draw(st.integers(0, 2**32))).uniform(1, 2, (12, 10))
    return SpanningTree(complete_graph(5)), Scenarios(costs)  # These need many nodes.


def check_account(findings, trees, scenarios):
    values = np.array([scenarios.worst_case(tree) for tree in trees])
    slack = 1e-6 * scenarios.tolerance + 4e-15 * np.abs(values)
    holders = np.zeros(len(trees), int)
    for subproblem in findings.open:
        fixed = subproblem.fixed(trees.shape[1])
        holds = ((trees == fixed) | (fixed == FREE)).all(axis=1)
        holders += holds
        # Prohibitive costs are capped, which can only lower a bound.
        assert (values + slack >= subproblem.bound)[holds].all()
    assert holders.max() <= 1
    assert (values + slack >= min(findings.pruned_bound, findings.best.objective))[
        holders == 0
    ].all()
    return values.min()


@given(cases(), st.sampled_from(VARIANTS), st.randoms(use_true_random=True))
def test_splitting_at_any_node_among_any_workers_loses_nothing(case, settings, random):
    problem, scenarios = case
    trees, state = all_trees(problem.graph), Findings([whole_problem(problem.size)])
    jobs = [Job(problem.oracle(), scenarios, settings, problem.cardinality) for _ in range(3)]
    workers = [Worker(job, 0.0, math.inf) for job in jobs]
    while state.open:
        random.shuffle(state.open)
        taken, state.open = state.open[:2], state.open[2:]
        task = Task(taken, state.best, math.inf, random.randint(1, 25), random.random() < 0.7)
        state = state.joined(random.choice(workers).run(task).findings)
        optimum = check_account(state, trees, scenarios)
    assert problem.is_feasible(state.best.x)
    assert scenarios.worst_case(state.best.x) <= optimum + scenarios.tolerance + 4e-15 * abs(
        optimum
    )


@pytest.mark.parametrize("settings", VARIANTS)
def test_a_snapshot_at_any_iteration_is_complete(settings):
    problem, snapshots = SpanningTree(complete_graph(5)), []
    scenarios = Scenarios(np.random.default_rng(1).uniform(1, 2, (30, 10)))
    worker = Worker(Job(problem.oracle(), scenarios, settings, 4), 0.0, math.inf)

    def snapshot():
        snapshots.append((worker.findings(), worker.bound()))
        worker.search.node.watch.next_report = 0.0

    worker.on_report = snapshot
    worker.run(Task([whole_problem(10)], Findings().best, math.inf, math.inf, False))
    assert len(snapshots) > 30
    for findings, bound in snapshots:
        check_account(findings, all_trees(problem.graph), scenarios)
        assert min(bound, findings.best.objective) == findings.bound


@given(st.lists(st.sampled_from([FREE, 0, 1]), min_size=1, max_size=40))
def test_fixings_survive_packing(fixed):
    subproblem = Subproblem.of(1.0, np.array(fixed, np.int8))
    assert subproblem.fixed(len(fixed)).tolist() == fixed
    assert len(subproblem.fixings) == len(whole_problem(len(fixed)).fixings)


def solve(settings):
    instance = build("mst-n20-m100-b3-d2")
    oracle = instance.problem.oracle()
    return branch_and_bound(oracle, instance.uncertainty, settings, cardinality=19)


def watch_pool(monkeypatch):
    """The pool's bound and size whenever a subproblem is taken."""
    seen, take = [], Pool.take
    monkeypatch.setattr(coordinator, "FIRST_DIVE", 100)
    monkeypatch.setattr(coordinator, "LONGEST_DIVE", 30)
    monkeypatch.setattr(
        Pool, "take", lambda pool, count: seen.append((pool.bound, len(pool))) or take(pool, count)
    )
    return seen


def test_the_bound_moves_before_the_end(monkeypatch):
    seen = watch_pool(monkeypatch)
    result, bounds = solve(PLUS), [bound for bound, _ in seen]
    assert bounds == sorted(bounds)
    assert bounds[len(bounds) // 2] > (bounds[1] + result.objective) / 2


def test_a_full_pool_stops_growing(monkeypatch):
    seen = watch_pool(monkeypatch)
    optimum, uncapped = solve(PLUS).objective, max(size for _, size in seen)
    seen.clear()
    monkeypatch.setattr(subproblems, "POOL_BYTES", 1000)
    assert solve(PLUS).objective == optimum
    assert max(size for _, size in seen) < uncapped / 3
