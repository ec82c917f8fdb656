"""The step that proves a bound, and what happens when a kernel raises."""

import ctypes
import math
from dataclasses import replace

import numpy as np
import pytest
from internals import CVaR

import robustbench as rb
from robustbench import Instance, OracleError, Query
from robustbench.core.arrays import FREE
from robustbench.core.compiled.jit import kernel
from robustbench.core.node.bindings import OPERATION
from robustbench.core.search.assembly import Job
from robustbench.core.search.branch_and_bound import dive
from robustbench.core.search.pool.coordinator import branch_and_bound
from robustbench.core.search.pool.workers import Worker
from robustbench.core.settings import PAPER, PLUS, Settings
from robustbench.problems.selection.oracle import CheapestItems
from robustbench.uncertainty.intervals import IntervalRegret
from robustbench.uncertainty.scenarios import dense

COSTS = np.random.default_rng(0).uniform(1, 2, (12, 30))


@pytest.mark.parametrize(
    "settings", [PAPER, replace(PLUS, listing=False), Settings(master="highs")]
)
@pytest.mark.parametrize("tail", [None, 0.25])
def test_the_multipliers_that_the_node_keeps_prove_its_bound(settings, tail):
    scenarios = rb.Scenarios(COSTS, np.arange(12) / 20)
    uncertainty = CVaR(scenarios, tail) if tail else scenarios
    search = Worker(Job(CheapestItems(30, 10), uncertainty, settings, 10), 0.0, math.inf).search
    fixed = np.full(30, FREE, np.int8)
    for variable in range(3):  # From the second on, the node LP gives the bound if there is one.
        fixed[variable], search.last_iteration, search.pruned_bound = 0, 0, math.inf
        dive(search, fixed)
        bound = search.bound if search.open.count else search.pruned_bound
        proof = search.node.proposal
        used, weights = proof.scenarios[: proof.count], proof.weights[: proof.count]
        assert weights.min() > 0 and weights.max() <= 1 / (12 * tail if tail else 1) + 1e-12
        assert weights.sum() == pytest.approx(1, abs=1e-12)
        least = np.sort(weights @ COSTS[used][:, fixed == FREE])[:10].sum()
        assert least + weights @ scenarios.constants[used] == pytest.approx(bound, abs=1e-6)


@kernel
def raises(state, node):
    raise ValueError("a planted fault")


class Faulty(CheapestItems):
    kernels = {"minimize": raises}


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_kernel_that_raises_gives_no_answer():
    with pytest.raises(OracleError, match="has failed"):
        Faulty(3, 1).minimize(Query(np.ones(3), np.full(3, FREE, np.int8)))
    with pytest.raises(OracleError):
        branch_and_bound(Faulty(30, 10), rb.Scenarios(COSTS))


@pytest.mark.parametrize("name", ["evaluate", "renumber", "restart", "save", "restore"])
@pytest.mark.parametrize("regret", [False, True])
def test_a_failed_operation_of_the_master_gives_no_answer(monkeypatch, name, regret):
    fails, working = OPERATION(lambda *_: 0), dense.operations()
    address = ctypes.cast(fails, ctypes.c_void_p).value
    monkeypatch.setattr(dense, "operations", lambda: working | {name: address})
    problem = rb.Selection(30, 10)
    intervals = Instance("", problem, IntervalRegret(COSTS[0], COSTS[0] + COSTS[1])).uncertainty
    with pytest.raises(OracleError):
        branch_and_bound(problem.oracle(), intervals if regret else rb.Scenarios(COSTS))
