"""The tableau of a matrix game against HiGHS."""

import numpy as np
import pytest
from enumeration import game_value

from robustbench.core.simplex import tableau as simplex

SEEDS = range(60)


def random_game(seed):
    """Payoffs by scenario and vertex. Few distinct values and repeated lines make it degenerate."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 20, size=2)
    payoffs = rng.normal(size=shape) if seed % 3 == 0 else rng.integers(0, 1 + seed % 3, shape)
    return payoffs[rng.integers(shape[0], size=shape[0])].astype(float)


def tableau_at(payoffs, scenario, vertex):
    """With all the weight on one vertex, and z equal to its payoff in one scenario."""
    scenarios = np.delete(np.arange(len(payoffs)), scenario)
    vertices = np.delete(np.arange(payoffs.shape[1]), vertex)
    lines = np.c_[payoffs[:, vertex], np.zeros(len(payoffs)), payoffs[:, vertices]]
    lines[:, 2:] -= lines[:, :1]
    z = lines[scenario] + (np.arange(lines.shape[1]) == 1)
    rows = np.vstack([z, np.r_[1, 0, -np.ones(len(vertices))], z - lines[scenarios]])
    tableau = simplex.Tableau(rows=len(rows), columns=len(z), tolerance=1e-10)
    tableau.entries, tableau.eligible = np.zeros((32, 32)), np.zeros(32, np.uint32)
    tableau.work, tableau.spare = np.zeros((2, 40))
    tableau.basic, tableau.nonbasic = np.zeros((2, 32), np.int32)
    tableau.entries[: len(z), : len(rows)] = rows.T
    tableau.basic[1 : len(rows)] = [vertex, *(-2 - scenarios)]
    tableau.nonbasic[1 : len(z)] = [-2 - scenario, *vertices]
    return tableau


def dual_feasible(payoffs):
    return tableau_at(payoffs, 0, payoffs[0].argmin())


def assert_optimal(tableau, payoffs):
    """Both players' strategies must attain the value."""
    weights, mixture = np.zeros(payoffs.shape[1]), np.zeros(len(payoffs))
    for row in range(1, tableau.rows):
        if tableau.basic[row] >= 0:
            weights[tableau.basic[row]] = tableau.entries[0, row]
    for column in range(1, tableau.columns):
        if tableau.nonbasic[column] < simplex.DEAD:
            mixture[-2 - tableau.nonbasic[column]] = tableau.entries[column, 0]
    assert min(weights.min(), mixture.min()) > -1e-8
    assert [weights.sum(), mixture.sum()] == pytest.approx([1, 1])
    found = [tableau.entries[0, 0], (payoffs @ weights).max(), (mixture @ payoffs).min()]
    assert found == pytest.approx([game_value(payoffs)] * 3, abs=1e-7)


def test_the_primal_method_solves_a_game():
    for payoffs in map(random_game, SEEDS):
        tableau = tableau_at(payoffs, payoffs[:, 0].argmax(), 0)
        assert simplex.primal_simplex(tableau)
        assert_optimal(tableau, payoffs)


def test_the_dual_method_solves_a_game_and_goes_on_without_a_basic_vertex():
    for payoffs in map(random_game, SEEDS):
        tableau = dual_feasible(payoffs)
        assert simplex.dual_simplex(tableau)
        assert_optimal(tableau, payoffs)
        row = 1 + np.argmax(tableau.basic[1 : tableau.rows] >= 0)
        gone, tableau.basic[row] = tableau.basic[row], simplex.DEAD
        for labels in (tableau.basic, tableau.nonbasic):
            labels -= labels > gone
        assert simplex.remove_dead(tableau) and simplex.dual_simplex(tableau)
        assert_optimal(tableau, np.delete(payoffs, gone, axis=1))


def test_the_dual_method_does_not_call_an_infeasible_program_solved():
    for payoffs in map(random_game, SEEDS[:10]):
        tableau = dual_feasible(payoffs)
        tableau.work[1] = 1.0  # The new slack is the first vertex's weight, less 2.
        simplex.append_row(tableau, -100)
        tableau.entries[0, tableau.rows - 1] -= 2
        assert not simplex.dual_simplex(tableau)
