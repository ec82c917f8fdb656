"""From a task to the instance that a solver sees, and what it takes to go back.

Presolve derives the criterion's set, turns costs of `inf` into fixings, and exchanges huge costs
for small ones. Variable k stays variable k, so only values need a way back.
"""

from dataclasses import replace

import numpy as np

from robustbench.api.large_numbers import Exchange, exchanged
from robustbench.api.regret import ScenarioOptima
from robustbench.api.task import Task
from robustbench.core.errors import InputError
from robustbench.core.oracles import compile_oracle
from robustbench.core.result import Limits
from robustbench.core.text import Note
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.intervals import Intervals
from robustbench.uncertainty.intervals.regret import IntervalRegret
from robustbench.uncertainty.scenarios import Scenarios


class Presolved:
    """Making one is quick. Only a regret over scenarios needs `complete`, which may take long."""

    def __init__(self, task: Task, limits: Limits, as_given: bool = False) -> None:
        """With `as_given` the costs stay the user's own, and an `inf` a prohibitive cost.

        That is what a proof states, and what an instance file holds.
        """
        user, is_regret = task.user, task.criterion_name == "regret"
        self.own = _criterion_set(task, user.instance.uncertainty)
        """The set whose worst case is minimised, in the user's own costs. A regret over scenarios
        still lacks their optima, and one over intervals its rivals."""
        self.exchange, self.optima = Exchange(), None
        closed = None if as_given else user.closed
        searched = _criterion_set(task, _with_ordinary_costs(task)) if closed else self.own
        # A relaxation's value and a relative gap would change their meaning with the costs.
        if not (as_given or task.config.root_only or (limits.gap and not is_regret)):
            searched, self.exchange = exchanged(searched, user.instance.problem, is_regret)
        self.is_as_given = not (closed or self.exchange)
        self.instance = replace(user.instance, uncertainty=searched)
        if task.criterion.is_regret and isinstance(searched, Scenarios):
            # A scenario's own optimum may use a variable that only other scenarios close.
            own = Scenarios(user.closed.costs) if user.closed and as_given else searched
            self.optima = ScenarioOptima(
                replace(user.instance, uncertainty=own), limits, keeps_rivals=bool(self.exchange)
            )
        if closed:
            self.instance = closed.ruled_out(self.instance)

    def compile(self, announce: Note) -> None:
        """What `complete` needs, before any clock starts."""
        if self.optima and not self.instance.problem.has_amounts:
            compile_oracle(self.instance.oracle(), announce)

    def complete(self, deadline: float) -> None:
        """Raises TimeoutError at `deadline`. The instance is then no task for a solver."""
        if self.optima and self.optima.find(deadline):
            given = self.instance.uncertainty.scenarios
            assert given
            # Constants that were given cancel out of a regret.
            regrets = Scenarios(given.costs, -self.optima.values, given.labels)
            self.instance = replace(self.instance, uncertainty=regrets)


def _criterion_set(task: Task, uncertainty: Uncertainty) -> Uncertainty:
    criterion = task.criterion
    if criterion.name == "cvar":
        assert isinstance(uncertainty, Scenarios)
        return CVaR(uncertainty, criterion.tail, task.user.probabilities)
    if not criterion.is_regret or isinstance(uncertainty, Scenarios):
        return uncertainty
    if not isinstance(uncertainty, Intervals):
        raise InputError(f"regret needs scenarios or intervals, not {uncertainty.summary()}")
    task.user.instance.problem.require_binary(
        "a regret over intervals, whose worst case sets each cost by whether it is paid,",
        "give scenarios",
    )
    return IntervalRegret(uncertainty.lower, uncertainty.upper)


def _with_ordinary_costs(task: Task) -> Scenarios:
    """A closed variable is fixed to 0, so its cost need not widen the range of the others.

    Only the rivals of a regret are still kept from it by its cost.
    """
    closed, given = task.user.closed, task.user.instance.uncertainty
    assert closed and isinstance(given, Scenarios)
    costs = closed.costs
    if not task.criterion.is_regret:
        costs = np.where(closed.variables, given.costs[:, [closed.variables.argmin()]], costs)
    return Scenarios(costs, given.constants, given.labels)
