"""What is to be solved: the user's instance, the criterion and the solver."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Variables
from robustbench.core.text import Note
from robustbench.inputs.build import Closed, LabelledInstance
from robustbench.inputs.python import by_scenario
from robustbench.instances.instance import Instance
from robustbench.problems.base import Problem
from robustbench.problems.rules import Rules
from robustbench.solvers import dispatch
from robustbench.solvers.config import AUTO, SolverConfig, default_config
from robustbench.uncertainty.budgeted import Budgeted
from robustbench.uncertainty.cvar import CVaR, checked_probabilities, checked_tail
from robustbench.uncertainty.scenarios import Scenarios

CRITERIA = ("cost", "regret", "cvar")
DEFAULT_TAIL = 0.1


@dataclass(frozen=True)
class Criterion:
    """What is minimised. Each criterion is the worst case over a set derived from the user's."""

    name: str = "cost"
    tail: float = DEFAULT_TAIL

    def __post_init__(self) -> None:
        if self.name not in CRITERIA:
            raise InputError(f"criterion must be one of {', '.join(CRITERIA)}, not {self.name!r}")
        object.__setattr__(self, "tail", checked_tail(self.tail))

    @property
    def is_regret(self) -> bool:
        """A regret is at least 0, and is minimised even where the numbers are profits."""
        return self.name == "regret"


@dataclass(frozen=True)
class Task:
    user: LabelledInstance
    criterion: Criterion
    config: SolverConfig
    note: Note

    def __post_init__(self) -> None:
        if self.criterion.name != "cvar":
            return
        if not isinstance(uncertainty := self.user.instance.uncertainty, Scenarios):
            raise InputError(f"cvar needs scenarios, not {uncertainty.summary()}")
        object.__setattr__(self, "user", _without_impossible_closures(self.user))

    @classmethod
    def of(cls, instance: Instance, config: SolverConfig, note: Note) -> "Task":
        """For a stored instance, whose set holds the criterion and the sign already."""
        user = LabelledInstance(instance, Variables(range(instance.problem.size)), ("variable",))
        return cls(user, Criterion(), config, note)

    @cached_property
    def sign(self) -> float:
        """Turns a worst case into the figure that the user sees."""
        return 1.0 if self.criterion.is_regret else self.cost_sign

    @property
    def cost_sign(self) -> float:
        """Turns a cost of the instance into the user's number."""
        return -1.0 if self.user.maximize else 1.0

    @property
    def criterion_name(self) -> str:
        """A stored instance may hold a criterion in its set."""
        name = self.criterion.name
        return self.user.instance.uncertainty.criterion if name == "cost" else name

    @property
    def tail(self) -> float | None:
        """Of the CVaR, if that is minimised."""
        is_asked_for = self.criterion.name == "cvar"
        return self.criterion.tail if is_asked_for else self.user.instance.uncertainty.tail

    @cached_property
    def mean_scenario(self) -> tuple[Floats, float]:
        """The mean costs and their constant. A set without scenarios has its centre."""
        uncertainty = self.user.instance.uncertainty
        if uncertainty.is_black_box:  # It has no mean, and none is shown.
            return np.zeros(uncertainty.size), 0.0
        if self.user.probabilities is not None and isinstance(uncertainty, Scenarios):
            uncertainty = CVaR(uncertainty, 1.0, self.user.probabilities)
        if (scenarios := uncertainty.scenarios) is None or not scenarios.constants.any():
            return uncertainty.center, 0.0
        weights = uncertainty.probabilities if isinstance(uncertainty, CVaR) else None
        return uncertainty.center, float(np.average(scenarios.constants, weights=weights))

    def on_average(self) -> "Average":
        instance, closed = self.user.instance, self.user.closed
        rules = closed.ruled_out(instance).rules if closed else instance.rules
        costs, has_mean = self.mean_scenario[0], not instance.uncertainty.is_black_box
        return Average(instance.problem, rules, costs, self.config, self.note, has_mean)


class Average(NamedTuple):
    """What a user solves who ignores the uncertainty. It keeps no scenarios alive."""

    problem: Problem
    rules: Rules
    costs: Floats
    config: SolverConfig
    """Of the robust solve."""
    note: Note
    has_mean: bool = True
    """If not, this only tells which plans are allowed."""

    def task(self) -> Task:
        # With a budget of 0, `auto` needs one oracle call.
        certain = Budgeted(self.costs, np.zeros(len(self.costs)), 0)
        instance, config = Instance("average", self.problem, certain, self.rules), AUTO
        if self.config.solver == AUTO.solver:
            config = self.config
        # A user who has named a MILP solver should not wait for an oracle to compile.
        if not self.config.uses_oracle and dispatch.takes(self.config, instance):
            config = default_config(self.config.solver)
        return Task.of(instance, config, self.note)


def with_probabilities(user: LabelledInstance, probabilities: Any) -> LabelledInstance:
    """They replace any that the user's table holds."""
    if not isinstance(scenarios := user.instance.uncertainty, Scenarios):
        raise InputError(f"probabilities go with scenarios, not with {scenarios.summary()}")
    in_order = by_scenario(probabilities, scenarios.labels, "probabilities")
    return replace(user, probabilities=checked_probabilities(in_order, len(scenarios.costs)))


def with_only_scenarios(user: LabelledInstance, kept: np.ndarray) -> LabelledInstance:
    """Those that the mask marks. An `inf` in any other closes nothing."""
    uncertainty, closed = user.instance.uncertainty, user.closed
    given = uncertainty.scenarios
    assert given
    costs = given.costs[kept]
    if closed:
        own, infinite = closed.costs[kept], closed.infinite[kept]
        unusable = np.logical_or.reduce(infinite)
        costs = np.where(unusable, closed.costs.max(), own)
        closed = Closed(unusable, own, infinite) if unusable.any() else None

    def shares(probabilities: Floats) -> Floats:
        part = probabilities[kept]
        return part / part.sum() if probabilities[~kept].any() else part

    scenarios = Scenarios(costs, given.constants[kept], list(compress(given.names(), kept)))
    if isinstance(uncertainty, CVaR):
        uncertainty = CVaR(scenarios, uncertainty.tail, shares(uncertainty.probabilities))
    else:
        uncertainty = scenarios
    return replace(
        user,
        instance=replace(user.instance, uncertainty=uncertainty),
        probabilities=None if user.probabilities is None else shares(user.probabilities),
        closed=closed,
    )


def _without_impossible_closures(user: LabelledInstance) -> LabelledInstance:
    """A CVaR never sees a scenario that has no chance, so an `inf` in one closes nothing."""
    if user.closed is None or user.probabilities is None:
        return user
    kept = (user.probabilities > 0) | ~user.closed.infinite.any(axis=1)
    return user if kept.all() else with_only_scenarios(user, kept)
