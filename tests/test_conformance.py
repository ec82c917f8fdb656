"""What every registered problem and set must do, on instances from their own generators."""

import pickle
from functools import cache

import numpy as np
import pytest
from internals import BINARY_PROBLEMS, SETS, read_instance, write_instance
from small_problems import cube, obeying

import robustbench as rb
from robustbench import Query
from robustbench.campaign import checks
from robustbench.problems.registry import PROBLEMS

each_problem = pytest.mark.parametrize("problem_kind", BINARY_PROBLEMS)
each_set = pytest.mark.parametrize("set_kind", SETS)


@cache
def small_problem(kind):
    """The largest with at most ten variables, and its solutions by the check of `verify`."""
    most = 8 if kind == "model" else 10  # Each call of a model's oracle is a MILP.
    size = max(s for s in range(2, 11) if PROBLEMS[kind].generated_variables(s) <= most)
    problem = PROBLEMS[kind].generate(size, np.random.RandomState(1))
    assert problem.size == problem.generated_variables(size)
    is_feasible, _ = checks.FEASIBLE[kind]
    points = [x for x in cube(problem.size) if is_feasible(problem, np.flatnonzero(x).tolist())]
    return problem, np.array(points)


def small_instance(problem_kind, set_kind):
    problem, solutions = small_problem(problem_kind)
    kind, random = SETS[set_kind], np.random.RandomState(2)
    shape = 2 if kind.shape.name == "budget" else min(kind.default_shape, 50)
    uncertainty = kind.generate(problem.size, problem.least_generated_cost, shape, random)
    return rb.Instance("small", problem, uncertainty), solutions


def test_verify_has_a_check_for_every_kind():
    assert set(checks.FEASIBLE) >= set(PROBLEMS) and set(checks.WORST_TERMS) >= set(SETS)


@each_problem
def test_feasibility_and_rows_agree_with_the_independent_check(problem_kind):
    problem, solutions = small_problem(problem_kind)
    known = set(map(bytes, solutions))
    assert len(known) > 1
    for x in cube(problem.size):
        obeys = all(row.holds(x) for row in problem.constraints())
        obeys = obeys and not problem.separate(x.astype(float))
        if obeys and problem.admits_cycles:
            assert bytes(problem.trimmed(x)) in known and (problem.trimmed(x) <= x).all()
        else:
            assert obeys == (bytes(x) in known)
        assert problem.is_feasible(x) == (bytes(x) in known)


@each_problem
def test_the_oracle_agrees_with_enumeration(problem_kind):
    problem, solutions = small_problem(problem_kind)
    oracle, random = problem.oracle(), np.random.default_rng(3)
    for _ in range(20):
        cost = random.integers(0 if problem.nonnegative else -4, 5, problem.size).astype(float)
        witness = solutions[random.integers(len(solutions))]
        fixed = np.where(random.random(problem.size) < 0.3, witness, -1).astype(np.int8)
        allowed, query = obeying(solutions, fixed), Query(cost, fixed)
        x, bound = oracle.minimize(query)
        if hasattr(oracle, "trimmed"):
            assert bound <= (allowed @ cost).min() + 1e-9
            assert bytes(oracle.trimmed(x)) in set(map(bytes, solutions))
        else:
            assert bound == pytest.approx((allowed @ cost).min(), abs=1e-6)
            assert bytes(x) in set(map(bytes, allowed))
        assert cost @ x == pytest.approx(bound, abs=1e-6)
        if hasattr(oracle, "price"):
            prices = np.where(allowed, *oracle.price(query)[::-1])[:, fixed < 0]
            assert (prices <= (allowed @ cost)[:, None] + 1e-6).all()
        if hasattr(oracle, "exchanges"):
            for move in oracle.exchanges(witness, fixed):
                moved = witness.copy()
                moved[move[move >= 0]] ^= 1
                assert bytes(moved) in set(map(bytes, allowed))


@each_set
def test_a_set_agrees_with_itself(set_kind):
    instance, solutions = small_instance("selection", set_kind)
    uncertainty, x = instance.uncertainty, solutions[7]
    worst_cases = np.array([uncertainty.worst_case(other) for other in solutions[:6]])
    found = uncertainty.simplex_oracle().minimize(solutions[:6].astype(float))
    assert (solutions[:6] @ found.subgradient + found.constant <= worst_cases + 1e-6).all()
    assert (uncertainty.least_costs() <= uncertainty.worst_costs(x) + 1e-9).all()
    if uncertainty.defines("from_table"):
        order = np.roll(np.arange(len(x)), 3)
        same = pytest.approx(uncertainty.worst_case(x))
        assert uncertainty.reordered(order).worst_case(x[order]) == same
        assert uncertainty.negated().negated().worst_case(x) == same


@each_problem
@each_set
def test_every_solver_finds_the_optimum_of_a_stored_instance(problem_kind, set_kind, tmp_path):
    original, solutions = small_instance(problem_kind, set_kind)
    write_instance(original, tmp_path / "small.json")
    instance = pickle.loads(pickle.dumps(read_instance(tmp_path / "small.json")))
    optimum = min(map(original.uncertainty.worst_case, solutions))
    for solver in ("auto", "bb-sd-plus", "scip"):
        result = rb.solve(instance.problem, instance.uncertainty, solver=solver)
        value, tolerance = checks.evaluate(original, np.flatnonzero(result.x).tolist())
        assert result.status == "optimal"
        for figure in (value, result.objective, result.bound):
            assert figure == pytest.approx(optimum, abs=2 * tolerance)
