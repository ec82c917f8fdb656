"""The optimum of each scenario, from which its regret is measured."""

import time
from typing import Protocol

import numpy as np

from robustbench.core.arrays import FREE, Floats
from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.core.oracles import Query
from robustbench.core.text import quoted
from robustbench.problems.base import HasExactLP, Problem
from robustbench.uncertainty.base import UNRESOLVED_REGRET


class _Listed(Protocol):
    costs: Floats

    def names(self) -> list[str]: ...

    def resolves_regret(self, magnitude: float) -> bool: ...

    def resolution(self, magnitude: float) -> float: ...


def find_optima(scenarios: _Listed, problem: Problem, optima: Floats, deadline: float) -> bool:
    """Fill in those `optima` that are NaN. False if the problem has no solution.

    Raises TimeoutError at `deadline`, and leaves what it has found by then.
    """
    if is_free_choice(problem):
        chosen = cheapest_entries(scenarios.costs, problem.cardinality)
        sizes = np.abs(chosen).sum(axis=1)
        _require_resolution(scenarios, int(sizes.argmax()), sizes.max())
        optima[:] = chosen.sum(axis=1)
        return True
    oracle, free = problem.oracle(), np.full(problem.size, FREE, dtype=np.int8)
    for number in np.flatnonzero(np.isnan(optima)).tolist():
        costs = scenarios.costs[number]
        x, bound = oracle.minimize(Query(costs.copy(), free, deadline=deadline))
        if bound == np.inf:
            return False
        is_late = time.monotonic() >= deadline
        if x is not None:
            size, unproven = float(np.abs(costs) @ x), float(costs @ x) - bound
            # An answer that its own bound does not meet may be no optimum.
            if unproven <= scenarios.resolution(size):
                _require_resolution(scenarios, number, size)
                optima[number] = costs @ x
            elif not is_late:
                raise InputError(
                    "no regret can be vouched for: the optimum of scenario "
                    f"{quoted(scenarios.names()[number])} is known only to within {unproven:.3g}; "
                    "lower the largest costs"
                )
        if x is None or is_late:
            raise TimeoutError("the time limit passed before each scenario's optimum was known")
    return True


def is_free_choice(problem: Problem) -> bool:
    """Whether the problem is to choose any items of a given number, which is then its only row."""
    count = problem.cardinality
    if count is None or count > problem.size or problem.noun != "items":
        return False
    rows = problem.exact_lp()[0] if offers(problem, HasExactLP) else []
    return len(rows) == 1 and np.array_equal(rows[0].coefficients, np.ones(problem.size))


def cheapest_entries(costs: Floats, count: int | None) -> Floats:
    """For each row, entries whose sum no 0/1 vector with that many ones can beat."""
    if count is None:
        return costs.clip(max=0)
    return np.partition(costs, min(count, costs.shape[1] - 1), axis=1)[:, :count]


def _require_resolution(scenarios: _Listed, number: int, size: float) -> None:
    if not scenarios.resolves_regret(size):
        name = quoted(scenarios.names()[number])
        raise InputError(UNRESOLVED_REGRET.format(f"of scenario {name}", size))
