"""Which rules cannot hold together."""

import math
import time
from collections.abc import Collection
from itertools import combinations

import numpy as np

from robustbench.core.arrays import FREE
from robustbench.core.oracles import Query
from robustbench.problems.base import Problem
from robustbench.problems.rules import Rules

_MOST_GROUPS = 500
"""Of one size, that are tried in the hope of a smaller conflict."""


def conflicting_rules(problem: Problem, rules: Rules, seconds: float) -> list[str] | None:
    """For a problem without a solution, the names of a few rules that already leave it none.

    Each of them is needed for that, and no smaller group exists unless there were too many groups
    to try. The list is empty if no rule is to blame, and None if no group was found in time.
    """
    if problem.has_amounts:  # It has no oracle to ask.
        return None
    from robustbench.rules.oracle import oracle_under

    deadline = time.monotonic() + seconds
    query = Query(np.zeros(problem.size), np.full(problem.size, FREE, np.int8), math.inf, deadline)
    broken_by_known: list[set[str]] = []

    def conflicts(group: Collection[str]) -> bool:
        if any(broken.isdisjoint(group) for broken in broken_by_known):
            return False
        if time.monotonic() >= deadline:
            raise TimeoutError
        chosen = rules.only(name in group for name in rules.names)
        x, bound = oracle_under(problem, chosen).minimize(query)
        if x is not None:
            broken_by_known.append(set(rules.broken(x)))
        elif bound < math.inf:
            raise TimeoutError
        return x is None

    names, group = list(dict.fromkeys(rules.names)), None
    try:
        needed = names
        for name in names:
            if conflicts(set(needed) - {name}):
                needed = [other for other in needed if other != name]
        group = needed
        for size in range(1, len(group)):
            if math.comb(len(names), size) > _MOST_GROUPS:
                break
            if smaller := next(filter(conflicts, combinations(names, size)), None):
                return list(smaller)
    except TimeoutError:
        pass
    return group
