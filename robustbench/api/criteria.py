"""What is minimised. Each criterion is the worst case over a set derived from the user's."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, cast

import numpy as np

from robustbench.api.regret import ScenarioOptima
from robustbench.core.arrays import Floats
from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.core.oracles import Compiles
from robustbench.core.result import Limits
from robustbench.core.text import Note
from robustbench.inputs.build import LabelledInstance
from robustbench.inputs.python.costs import by_scenario
from robustbench.instances.instance import Instance
from robustbench.problems.model.domain import HasAmounts
from robustbench.uncertainty.base import HasRegret, HasScenarios, Uncertainty
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.cvar.tail import checked_tail
from robustbench.uncertainty.scenarios import Scenarios

CRITERIA = ("cost", "regret", "cvar")
DEFAULT_TAIL = 0.1


@dataclass(frozen=True)
class Criterion:
    name: str = "cost"
    tail: float = DEFAULT_TAIL
    probabilities: Any = None
    """They replace any that the user's table holds."""

    def __post_init__(self) -> None:
        if self.name not in CRITERIA:
            raise InputError(f"criterion must be one of {', '.join(CRITERIA)}, not {self.name!r}")
        object.__setattr__(self, "tail", checked_tail(self.tail))

    @property
    def is_regret(self) -> bool:
        """A regret is at least 0, and is minimised even where the numbers are profits."""
        return self.name == "regret"

    def prepare(self, user: LabelledInstance, note: Note) -> None:
        """Check the set and compile, before any clock starts."""
        if not (self.is_regret or user.closed):
            return
        from robustbench.core.compiled.jit import announcing

        uncertainty = user.instance.uncertainty
        if self.is_regret and not offers(uncertainty, HasRegret):
            raise InputError(f"regret needs scenarios or intervals, not {uncertainty.summary()}")
        if offers(user.instance.problem, HasAmounts):
            return
        with announcing(note):
            if offers(oracle := user.instance.problem.oracle(), Compiles):
                oracle.warm_up()

    def applied(self, user: LabelledInstance, deadline: float) -> Instance:
        """The instance whose worst case is this criterion. Raises TimeoutError at `deadline`."""
        instance = user.instance
        if self.name == "cvar":
            criterion, user = self.counted(user)
            return replace(instance, uncertainty=criterion._tail_of(user))
        if self.is_regret and offers(instance.problem, HasAmounts):
            from robustbench.solvers.milp.regret import mixed_regret

            regrets = mixed_regret(instance.problem, instance.uncertainty, deadline)
            return replace(instance, uncertainty=regrets)
        if self.is_regret and isinstance(instance.uncertainty, Scenarios):
            return ScenarioOptima(user, Limits()).regret(deadline)
        if self.is_regret:
            assert offers(instance.uncertainty, HasRegret)
            regret = instance.uncertainty.regret(instance.problem, deadline)
            return replace(instance, uncertainty=regret)
        return instance

    def counted(self, user: LabelledInstance) -> tuple["Criterion", LabelledInstance]:
        """Without the scenarios that have no chance and hold an `inf`, which a CVaR never sees."""
        if self.name != "cvar" or (closed := user.closed) is None:
            return self, user
        cvar, infinite = self._tail_of(user), closed.infinite
        kept = (cvar.probabilities > 0) | ~infinite.any(axis=1)
        if kept.all():
            return self, user
        unusable, costs = np.logical_or.reduce(infinite[kept]), closed.costs[kept]
        still_closed = replace(closed, variables=unusable, costs=costs, infinite=infinite[kept])
        scenarios = Scenarios(
            np.where(unusable, closed.costs.max(), costs),
            cvar.scenarios.constants[kept],
            list(compress(cvar.names(), kept)),
        )
        return replace(self, probabilities=None), replace(
            user,
            instance=replace(user.instance, uncertainty=scenarios),
            probabilities=cvar.probabilities[kept],
            closed=still_closed if unusable.any() else None,
        )

    def mean_costs(self, user: LabelledInstance) -> tuple[Floats, float]:
        """The mean scenario and its constant, or for any other set its centre."""
        uncertainty, probabilities = user.instance.uncertainty, None
        if self.probabilities is not None or user.probabilities is not None:
            uncertainty = self._tail_of(user)
        if isinstance(uncertainty, CVaR):
            probabilities = uncertainty.probabilities
        if not offers(uncertainty, HasScenarios):
            return uncertainty.center, 0.0
        constants = uncertainty.values(np.zeros(user.instance.problem.size))
        constant = np.average(constants, weights=probabilities) if constants.any() else 0.0
        return cast(Uncertainty, uncertainty).center, float(constant)

    def _tail_of(self, user: LabelledInstance) -> CVaR:
        scenarios = user.instance.uncertainty
        if not isinstance(scenarios, Scenarios):
            raise InputError(f"cvar needs scenarios, not {scenarios.summary()}")
        given = user.probabilities if self.probabilities is None else self.probabilities
        return CVaR(scenarios, self.tail, by_scenario(given, scenarios.labels, "probabilities"))
