"""Under many rules, `auto` gives a MILP solver turns beside its search."""

from itertools import product

import numpy as np
import pytest
from internals import SpanningTree, Tour, complete_graph
from scipy.optimize import LinearConstraint

import robustbench as rb
from robustbench.core import handover
from robustbench.rules.oracle import RuledOracle
from robustbench.solvers import scip

RINGS = 6
PROFITS = np.random.default_rng(0).integers(90, 101, (1, 5 * RINGS))
NEIGHBOURS = np.eye(5) + np.roll(np.eye(5), 1, axis=1)
"""In a ring of five, no two neighbours may be chosen. Each ring leaves the LP a gap of its own."""
ALLOWED = np.array([x for x in product([0, 1], repeat=5) if (NEIGHBOURS @ x).max() <= 1])
OPTIMUM = (PROFITS.reshape(RINGS, 5) @ ALLOWED.T).max(axis=1).sum()


def solve(**keywords):
    rules = LinearConstraint(np.kron(np.eye(RINGS), NEIGHBOURS), ub=1)
    items = rb.Knapsack(np.ones(5 * RINGS), 5 * RINGS)
    return rb.solve(items, PROFITS, maximize=True, constraints=rules, **keywords)


@pytest.fixture(autouse=True)
def without_patience(monkeypatch):
    monkeypatch.setattr(handover, "PATIENCE", 0.0)
    monkeypatch.setattr(handover, "SHORTEST_TURN", 1000.0)


@pytest.fixture
def turns(monkeypatch):
    """The MILP solver's limits in each turn. It acts as the functions in `acts` say, then truly."""

    class Turns(list):
        acts: list

    seen, real = Turns(), scip.solve
    seen.acts = []

    def solve_in_a_turn(instance, options, limits):
        seen.append(limits)
        return seen.acts.pop(0)(limits) if seen.acts else real(instance, options, limits)

    monkeypatch.setattr(scip, "solve", solve_in_a_turn)
    return seen


def stops_with(limits, status, bound):
    return rb.Result(status, limits.start, limits.start_objective, bound, time=limits.spent + 1000)


@pytest.mark.parametrize("threads", [1, 2])
def test_the_milp_solver_gets_the_plan_and_the_bound_and_the_answer_says_so(
    turns, threads, monkeypatch
):
    consult = handover.Handover.consult
    monkeypatch.setattr(
        handover.Handover,
        "consult",
        lambda self, state: consult(self, state) if state.bound > -np.inf else None,
    )
    result = solve(threads=threads)
    assert (result.status, result.objective, result.bound) == ("optimal", OPTIMUM, OPTIMUM)
    assert result.method == "scip" and "handed its plan" in result.notes[0]
    (limits,) = turns
    assert -np.inf < limits.known_bound <= -OPTIMUM <= limits.start_objective
    assert limits.start_objective == -PROFITS[0] @ limits.start


def test_the_search_goes_on_after_a_turn_that_gains_little(turns):
    turns.acts.append(lambda limits: stops_with(limits, "time_limit", limits.known_bound))
    result = solve()
    assert (result.status, result.objective, result.method) == ("optimal", OPTIMUM, "bb-sd-plus")
    assert len(turns) == 1 and "paused" in result.notes[0]


def test_a_turn_that_closes_most_of_the_gap_is_followed_by_all_the_time(turns):
    best = ALLOWED[(PROFITS.reshape(RINGS, 5) @ ALLOWED.T).argmax(axis=1)].ravel().astype(np.int8)
    turns.acts.append(lambda _: rb.Result("time_limit", best, -float(OPTIMUM), -OPTIMUM - 1.0))
    result = solve()
    assert (result.objective, result.method) == (OPTIMUM, "scip")
    assert [each.time_limit == np.inf for each in turns] == [False, True]
    assert turns[1].known_bound == -OPTIMUM - 1


def test_a_milp_solver_that_fails_costs_no_answer(turns):
    def give_up(_):
        raise rb.OracleError("cannot close the gap")

    turns.acts.append(give_up)
    result = solve()
    assert (result.status, result.objective, len(turns)) == ("optimal", OPTIMUM, 1)


def test_ctrl_c_in_a_turn_ends_the_solve_with_its_plan(turns):
    turns.acts.append(lambda limits: stops_with(limits, "interrupted", limits.known_bound))
    result = solve()
    assert (result.status, result.objective) == ("interrupted", -turns[0].start_objective)


@pytest.mark.parametrize("option", ["solver", "alternatives", "checkpoint", "proof"])
def test_there_is_no_turn_where_the_search_itself_is_wanted(option, turns, tmp_path):
    result = solve(
        **{option: {"solver": "bb-sd-plus", "alternatives": 1}.get(option, tmp_path / "f")}
    )
    assert (result.objective, result.method, turns) == (OPTIMUM, "bb-sd-plus", [])


@pytest.mark.parametrize("kind", ["knapsack", "tree", "tour"])
def test_the_oracle_under_many_rules_gives_turns_too(kind, monkeypatch):
    """A budgeted set, a regret's optima and the best plan on average all go through it."""
    rng, turns, turn = np.random.default_rng(1), [], RuledOracle._turn
    monkeypatch.setattr(RuledOracle, "_turn", lambda *given: turns.append(1) or turn(*given))
    problem = {
        "knapsack": rb.Knapsack(np.ones(28), 28),
        "tree": SpanningTree(complete_graph(8)),
        "tour": Tour(complete_graph(8)),
    }[kind]
    pairs = np.array([rng.permutation(28) < 2 for _ in range(40)], dtype=float)
    given = problem, rb.Budgeted(-rng.uniform(10, 20, 28), rng.uniform(0, 5, 28), 2)
    ours, theirs = (
        rb.solve(*given, constraints=LinearConstraint(pairs, ub=1), solver=solver)
        for solver in ("bertsimas-sim", "highs")
    )
    assert (ours.status, ours.objective) == ("optimal", pytest.approx(theirs.objective)) and turns
