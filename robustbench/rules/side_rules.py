"""A problem's rules as the search takes them."""

from functools import partial
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE, Binary
from robustbench.core.oracles import LinearOracle, Query, trimmed
from robustbench.core.rules import MOST_DENSE_ENTRIES, SideRules
from robustbench.problems.base import Problem
from robustbench.problems.rules import Rules

# --------------------------------------------------------------------------------------------------
# What the search gets of a problem's rules: fixings, rows for its masters, and an exact test.


_MARGIN = 1e-9
"""The share of a limit that is left for the rounding of a path's sum."""
_WORTH_ANOTHER_ROUND = 0.02
"""The share of the free edges that a round must have ruled out."""


def needs_cycle_rows(problem: Problem, rules: Rules) -> bool:
    """A cycle beside a path never lowers its cost, but it may satisfy a lower limit."""
    return problem.admits_cycles and not rules.only_limit


def fit_in_a_master(rules: Rules) -> bool:
    return not rules or len(rules.inequalities.sides) * rules.size <= MOST_DENSE_ENTRIES


def side_rules(problem: Problem, rules: Rules, oracle: LinearOracle) -> SideRules | None:
    """`oracle` is the problem's own, which knows nothing of the rules.

    None for a path that a rule makes longer, whose oracle would offer cycles without end.
    """
    if needs_cycle_rows(problem, rules):
        return None
    limits, fixed = rules.inequalities, rules.fixed
    if problem.admits_cycles:
        # Each limit takes a search for paths of its own, so only so many are tried.
        first = limits.only(np.arange(len(limits.sides)) < MOST_DENSE_ENTRIES // problem.size)
        fixed = _without_detours(problem.oracle(), first.dense(problem.size), first.sides, fixed)
    return SideRules(oracle, fixed, limits, partial(admitted, problem, rules))


def stated_side_rules(problem: Problem, rules: Rules, oracle: LinearOracle) -> SideRules:
    """With nothing derived, which may be slower but is what a proof needs."""
    return SideRules(oracle, rules.fixed, rules.inequalities, partial(admitted, problem, rules))


def admitted(problem: Problem, rules: Rules, x: Binary, oracle: LinearOracle) -> Binary | None:
    """For an answer of the problem's own oracle: a solution in it that obeys the rules."""
    if rules.hold(smaller := trimmed(oracle, x)):
        return smaller
    # Trimming may have gone from one true solution to a smaller one.
    was_trimmed = smaller is not x and not np.array_equal(x, smaller)
    return x if was_trimmed and rules.hold(x) and problem.is_feasible(x) else None


def _without_detours(oracle: Any, matrix: np.ndarray, sides: np.ndarray, given: Binary) -> Binary:
    """`given`, and 0 for an edge if the lightest path through it breaks a limit, or their sum.

    This is the reduction of Beasley and Christofides (1989). Tight limits leave a few paths among
    very many edges. The search would take long to find the first of them, or to show that there is
    none, since it is led by the costs. No amount may be negative.
    """
    fixed = given.copy()
    # As shares of their limits, the amounts can be added up. Any share above 1 says "never".
    shares = (matrix[sides > 0] / sides[sides > 0, None]).clip(max=2)
    if len(shares) > 1:
        shares = np.vstack([shares.mean(axis=0), shares])
    while True:
        free_before = np.count_nonzero(fixed == FREE)
        for row in shares:
            _, through = oracle.price(Query(row, fixed))
            fixed[(fixed == FREE) & (through > 1 + _MARGIN)] = 0
        if np.count_nonzero(fixed == FREE) >= (1 - _WORTH_ANOTHER_ROUND) * free_before:
            return fixed
