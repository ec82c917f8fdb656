"""Which rules cannot hold together.

Rules are dropped, first many at a time and at last one by one, as long as the rest still leaves no
solution. So the set in hand is a proven conflict whenever the time runs out.
"""

import math
import time
from collections.abc import Collection
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

from robustbench.core.errors import OracleError
from robustbench.core.result import Limits
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.solvers import dispatch
from robustbench.solvers.config import AUTO, SolverConfig, default_config
from robustbench.uncertainty.scenarios import Scenarios

_SHARE = 1 / 3
"""The most of the time left that one solve may take, so that a hard one does not end the search."""
_MOST_SETS = 500
"""Of one size, that are tried in the hope of a smaller conflict."""
_SECONDS_FOR_A_SMALLER_ONE = 2.0


class Conflict(NamedTuple):
    names: list[str]
    """Rules that already leave no solution. There are none if the problem itself has none."""
    is_minimal: bool
    """Whether it is proven that the others can hold without any one of them."""


def find_conflict(instance: Instance, config: SolverConfig, seconds: float, note: Note) -> Conflict:
    """For an instance that `config` has proven to have no solution. Ctrl-C ends only the search."""
    search = _Search(instance, config)
    with suppress(TimeoutError, KeyboardInterrupt):
        search.start_clock(seconds, note)
        search.shrink()
        search.try_smaller_sets()
    return search.best


class _Search:
    def __init__(self, instance: Instance, config: SolverConfig) -> None:
        self.problem, self.rules = instance.problem, instance.rules
        self.names = list(dict.fromkeys(self.rules.names))
        self.best = Conflict(self.names, False)
        self.deadline = math.inf
        self._no_costs = Scenarios(np.zeros((1, self.problem.size)))
        self._broken_by_known: list[set[str]] = []
        """For each solution found on the way, the rules that it breaks."""
        # A user who has named a MILP solver should not wait for an oracle to compile.
        self.config = AUTO if config.uses_oracle else default_config(config.solver)

    def start_clock(self, seconds: float, note: Note) -> None:
        if seconds <= 0:
            raise TimeoutError
        dispatch.prepare(self.config, self._under(self.names), Limits(), note)
        self.deadline = time.monotonic() + seconds

    def shrink(self) -> None:
        step = len(self.names)
        while step > 1:
            self._drop_runs(step)
            step = math.ceil(min(step, len(self.best.names)) / 2)
        self._drop_runs(1)
        needed = set(self.best.names)
        is_minimal = all(self._has_known_solution(needed - {name}) for name in needed)
        self.best = self.best._replace(is_minimal=is_minimal)

    def try_smaller_sets(self) -> None:
        """A minimal set need not be a smallest one."""
        if not self.best.is_minimal:
            return
        self.deadline = min(self.deadline, time.monotonic() + _SECONDS_FOR_A_SMALLER_ONE)
        for size in range(1, len(self.best.names)):
            if math.comb(len(self.names), size) > _MOST_SETS:
                return
            for names in combinations(self.names, size):
                if self._conflicts(names):
                    parts = combinations(names, size - 1)
                    if all(map(self._has_known_solution, parts)):
                        self.best = Conflict(list(names), True)
                    return

    def _drop_runs(self, length: int) -> None:
        """Try to do without each run of so many rules."""
        names = self.best.names
        for first in range(0, len(names), length):
            dropped = set(names[first : first + length])
            rest = [name for name in self.best.names if name not in dropped]
            if self._conflicts(rest):
                self.best = Conflict(rest, False)

    def _conflicts(self, names: Collection[str]) -> bool:
        """True only if that is proven."""
        if self._has_known_solution(names):
            return False
        if (seconds := self.deadline - time.monotonic()) <= 0:
            raise TimeoutError
        limits = Limits(_SHARE * seconds)
        try:
            result = dispatch.run(self.config, self._under(names), limits, lambda _: None)
        except OracleError:  # The solver cannot vouch for an answer on these rules.
            return False
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.x is not None:
            self._broken_by_known.append(set(self.problem.broken_rules(self.rules, result.x)))
        return result.status == "infeasible"

    def _has_known_solution(self, names: Collection[str]) -> bool:
        return any(broken.isdisjoint(names) for broken in self._broken_by_known)

    def _under(self, names: Collection[str]) -> Instance:
        kept = set(names)
        rules = self.rules.only(name in kept for name in self.rules.names)
        return Instance("a part of the rules", self.problem, self._no_costs, rules)
