"""One robust problem with its data."""

from dataclasses import dataclass, replace

from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.core.variables import Variables, shown
from robustbench.problems.base import Problem
from robustbench.problems.rules import Rules
from robustbench.rules.ruled import rivals_of, with_rules
from robustbench.uncertainty.base import DependsOnProblem, Uncertainty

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
    name: str
    problem: Problem
    uncertainty: Uncertainty

    def __post_init__(self) -> None:
        if self.problem.size != self.uncertainty.size:
            raise InputError(
                f"{self.name}: the problem has {self.problem.size} variables, "
                f"but there are costs for {self.uncertainty.size}"
            )
        if offers(self.uncertainty, DependsOnProblem):
            bound = self.uncertainty.bound_to(rivals_of(self.problem))
            object.__setattr__(self, "uncertainty", bound)
        if self.problem.nonnegative:
            least = self.uncertainty.least_costs()
            if least.min() < 0 and least.min() < -_NOISE * self.uncertainty.scale:
                raise NegativeCostError(self.problem, int(least.argmin()), float(least.min()))

    def with_rules(self, rules: Rules) -> "Instance":
        """The instance with these side rules beside any that its problem has."""
        return replace(self, problem=with_rules(self.problem, rules)) if rules else self
