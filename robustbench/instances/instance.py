"""An instance, and how large one may be."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle
from robustbench.core.table import Variables, shown
from robustbench.core.validation import MAX_VALUES
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row
from robustbench.problems.rules import NO_RULES, Rules
from robustbench.rules.side_rules import needs_cycle_rows
from robustbench.uncertainty.base import Rivals, Uncertainty

# --------------------------------------------------------------------------------------------------
# The largest instances that are built or read. Sizes are checked before anything is allocated.


MAX_NODES = 2000
MAX_VARIABLES = 2_000_000
MAX_COSTS = MAX_VALUES
MAX_ELLIPSOID_NODES = 100
"""A generated ellipsoid has a dense covariance matrix with one row for each edge."""
MAX_SUITE = 100_000
MAX_FILE_BYTES = 1_500_000_000


def check_size(nodes: int, scenarios: int | None, uncertainty: str) -> None:
    """Refuse a complete graph whose costs would be too large."""
    most = MAX_ELLIPSOID_NODES if uncertainty == "ellipsoid" else MAX_NODES
    if nodes > most:
        kind = " for an ellipsoid" if uncertainty == "ellipsoid" else ""
        raise InputError(f"nodes: {nodes} is past the limit of {most}{kind}")
    costs = (scenarios or 1) * nodes * (nodes - 1) // 2
    if costs > MAX_COSTS:
        raise InputError(
            f"scenarios: {scenarios} on {nodes} nodes make {costs:,} costs, "
            f"past the limit of {MAX_COSTS:,}"
        )


# --------------------------------------------------------------------------------------------------
# One robust problem with its data.


_NOISE = 1e-12
"""A least cost that a set has to compute may miss 0 by this share of the cost scale."""


class NegativeCostError(InputError):
    """A caller who has the user's labels can say it in those, with `naming`."""

    def __init__(self, problem: Problem, variable: int, cost: float) -> None:
        super().__init__(problem, variable, cost)
        self.problem, self.variable, self.cost = problem, variable, cost

    def __str__(self) -> str:
        return self.naming(self.problem.variables() or Variables(range(self.problem.size)))

    def naming(self, variables: Variables) -> str:
        return (
            f"{self.problem.summary()} needs costs of at least 0, but the cost of "
            f"{shown(variables.labels[self.variable])} can be negative: {self.cost:.6g}"
        )


@dataclass(frozen=True, eq=False)
class Instance:
    """The problem knows nothing of the rules. The methods here obey both."""

    name: str
    problem: Problem
    uncertainty: Uncertainty
    rules: Rules = NO_RULES

    def __post_init__(self) -> None:
        problem, rules = self.problem, self.rules
        if problem.size != self.uncertainty.size:
            raise InputError(
                f"{self.name}: the problem has {problem.size} variables, "
                f"but there are costs for {self.uncertainty.size}"
            )
        if rules and rules.size != problem.size:
            raise InputError(f"the rules are for {rules.size} variables, not {problem.size}")
        if problem.nonnegative and not problem.takes_fixings and not rules.only_limit:
            raise InputError(
                "a function that takes no negative cost cannot be made to choose a variable, so "
                "its rules can only exclude and set upper limits; for the others, give an object "
                "with minimize(cost, fixed)"
            )
        if self.uncertainty.needs_oracle:
            binding = rules.for_rivals
            rivals = Rivals(problem, binding, partial(_rivals_oracle, problem, binding))
            object.__setattr__(self, "uncertainty", self.uncertainty.bound_to(rivals))
        if problem.nonnegative:
            least = self.uncertainty.least_costs()
            if least.min() < 0 and least.min() < -_NOISE * self.uncertainty.scale:
                raise NegativeCostError(problem, int(least.argmin()), float(least.min()))

    def with_rules(self, rules: Rules) -> "Instance":
        """The instance with these side rules beside any that it has."""
        return replace(self, rules=self.rules + rules) if rules else self

    def summary(self) -> str:
        rules = f" under {self.rules.summary()}" if self.rules else ""
        return f"{self.problem.summary()}{rules}, with {self.uncertainty.summary()}"

    def oracle(self) -> LinearOracle:
        """A fresh LIN-O for one solve."""
        return _oracle(self.problem, self.rules)

    def is_feasible(self, x: Binary) -> bool:
        if self.model:
            return self.model.is_feasible(x)
        return self.rules.hold(x) and self.problem.is_feasible(x)

    def broken_rules(self, x: Binary) -> list[str]:
        return self.problem.broken_rules(self.rules, x) if self.rules else []

    @cached_property
    def model(self) -> Problem | None:
        """If there are rules, and the problem is nothing but rows: all of them in one model."""
        return self.problem.with_rows(self.rules.rows) if self.rules else None

    @property
    def has_lazy_rows(self) -> bool:
        """Whether a MILP needs the rows of `separate` beside those of `constraints`."""
        return self.problem.has_lazy_rows or needs_cycle_rows(self.problem, self.rules)

    def constraints(self, essential: bool = False) -> list[Row]:
        """The rows that a MILP starts with; if `essential`, none that only speed it up."""
        problem: Any = self.problem
        own = problem.essential_constraints() if essential else problem.constraints()
        degrees = problem.degree_limits() if needs_cycle_rows(problem, self.rules) else []
        return [*own, *degrees, *self.rules.rows]

    def separate(self, x: Floats) -> list[Row]:
        """Rows beyond `constraints` that `x` violates; empty only if there are none."""
        problem: Any = self.problem
        return (
            problem.cycle_rows(x) if needs_cycle_rows(problem, self.rules) else problem.separate(x)
        )


def _rivals_oracle(problem: Problem, rules: Rules) -> LinearOracle:
    """A regret asks for so many optima that a compiled oracle is worth loading for a model."""
    from robustbench.rules.oracle import packing_oracle

    return (problem.has_milp_oracle and packing_oracle(problem, rules)) or _oracle(problem, rules)


def _oracle(problem: Problem, rules: Rules) -> LinearOracle:
    if not rules:
        return problem.oracle()
    from robustbench.rules.oracle import oracle_under  # It needs the search, and so Numba.

    return oracle_under(problem, rules)
