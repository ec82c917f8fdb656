"""A problem with side rules, as a problem of its own.

Its oracle, its rows and its test of a solution all obey the rules. So code that knows nothing of
rules, such as a regret or a plug-in, cannot overlook them. The search takes it apart for speed.
"""

from functools import cached_property
from typing import Any, cast

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle, PricesFixings, Trims
from robustbench.core.side_rules import SideRules
from robustbench.core.variables import Variables
from robustbench.problems.base import (
    HasFirstSolution,
    HasImpliedRows,
    HasRows,
    Problem,
    RowsAdmitCycles,
    TakesRows,
)
from robustbench.problems.model.domain import HasAmounts
from robustbench.problems.model.mixed import MixedModel
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.rules.reduction import reduced_fixings


def with_rules(problem: Problem, rules: Rules) -> Problem:
    """The problem with these rules beside any that it has."""
    if not rules:
        return problem
    plain = problem.plain
    if rules.size != plain.size:
        raise InputError(f"the rules are for {rules.size} variables, not {plain.size}")
    if plain.nonnegative and not plain.takes_fixings and not rules.only_limit:
        raise InputError(
            "a function that takes no negative cost cannot be made to choose a variable, so its "
            "rules can only exclude and set upper limits; for the others, give an object with "
            "minimize(cost, fixed)"
        )
    return joined(plain, problem.rules + rules)


def joined(plain: Problem, rules: Rules) -> Problem:
    if not rules:
        return plain
    ruled: Problem
    if offers(plain, TakesRows):
        ruled = plain.with_rows(list(rules.rows))
    else:
        ruled = (RuledWithRows if offers(plain, HasRows) else Ruled)(plain)
    ruled.without_rules, ruled.rules = plain, rules
    return ruled


def broken_rules(problem: Problem, x: Binary | Floats) -> list[str]:
    """The names of the rules that `x` does not obey, also where it holds amounts."""
    plain: Any = problem.plain
    rules = problem.rules
    if not offers(problem, HasAmounts):
        return rules.broken(np.asarray(x, dtype=np.int8))
    unbounded = np.full(plain.size, np.inf)

    def holds(row: Row) -> bool:
        alone = MixedModel(plain.names, [row], -unbounded, unbounded, plain.domain.integer)
        return alone.is_feasible(x)

    names = (name for name, row in zip(rules.names, rules.rows, strict=True) if not holds(row))
    return list(dict.fromkeys(names))


def rivals_of(problem: Problem) -> Problem:
    """The solutions that a regret compares with."""
    rules = problem.rules
    if rules.binds_rivals.all():
        return problem
    return joined(problem.plain, rules.only(rules.binds_rivals))


class Ruled(Problem):
    """The solutions of `plain` that obey `rules`. `with_rules` makes one."""

    def __init__(self, plain: Problem) -> None:
        shared = ("kind", "noun", "size", "cardinality", "nonnegative", "has_milp_oracle")
        vars(self).update({name: getattr(plain, name) for name in shared})

    def oracle(self) -> LinearOracle:
        from robustbench.rules.oracle import RuledOracle

        return RuledOracle(self, self.plain.oracle())

    def side_rules(self, oracle: LinearOracle) -> SideRules | None:
        if self._needs_cycle_rows:
            return None
        return SideRules(oracle, self._fixed, *self.rules.inequalities, self.admitted)

    def stated_side_rules(self, oracle: LinearOracle) -> SideRules:
        return SideRules(oracle, self.rules.fixed, *self.rules.inequalities, self.admitted)

    @cached_property
    def _fixed(self) -> Binary:
        if not offers(self.plain, RowsAdmitCycles):
            return self.rules.fixed
        return reduced_fixings(cast(PricesFixings, self.plain.oracle()), self.rules)

    @property
    def _needs_cycle_rows(self) -> bool:
        """A cycle beside a path never lowers its cost, but it may satisfy a lower limit."""
        return offers(self.plain, RowsAdmitCycles) and not self.rules.only_limit

    def is_feasible(self, x: Binary) -> bool:
        return self.rules.hold(x) and self.plain.is_feasible(x)

    def admitted(self, x: Binary, oracle: LinearOracle) -> Binary | None:
        if not offers(oracle, Trims):
            return x if self.rules.hold(x) else None
        if self.rules.hold(trimmed := oracle.trimmed(x)):
            return trimmed
        # Trimming may have gone from one true solution to a smaller one.
        return x if not np.array_equal(x, trimmed) and self.is_feasible(x) else None

    def variables(self) -> Variables | None:
        return self.plain.variables()

    def summary(self) -> str:
        return f"{self.plain.summary()} under {self.rules.summary()}"


class RuledWithRows(Ruled):
    """One that the MILP and LP solvers can take."""

    plain: Any

    @property
    def has_lazy_rows(self) -> bool:  # type: ignore[override]
        return self.plain.has_lazy_rows or self._needs_cycle_rows

    def constraints(self) -> list[Row]:
        return [*self.plain.constraints(), *self._further_rows()]

    def essential_constraints(self) -> list[Row]:
        if not offers(self.plain, HasImpliedRows):
            return self.constraints()
        return [*self.plain.essential_constraints(), *self._further_rows()]

    def _further_rows(self) -> list[Row]:
        return [*(self.plain.degree_limits() if self._needs_cycle_rows else ()), *self.rules.rows]

    def separate(self, x: Floats) -> list[Row]:
        return self.plain.cycle_rows(x) if self._needs_cycle_rows else self.plain.separate(x)

    def trimmed(self, x: Binary) -> Binary:
        return self.plain.trimmed(x) if offers(self.plain, Trims) else x

    def first_solution(self, cost: Floats, deadline: float) -> Binary | None:
        if not offers(self.plain, HasFirstSolution):
            return None
        x = self.plain.first_solution(cost, deadline)
        return x if x is not None and self.rules.hold(x) else None

    def compile_for_milp(self, with_first_solution: bool) -> None:
        if offers(self.plain, HasFirstSolution):
            self.plain.compile_for_milp(with_first_solution)
