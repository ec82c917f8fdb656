"""What is minimised. Each criterion is the worst case over a set derived from the user's."""

from dataclasses import dataclass, replace
from typing import Any

from robustbench.core.errors import InputError
from robustbench.core.oracles import Compiles
from robustbench.core.text import Note
from robustbench.inputs.build import LabelledInstance
from robustbench.inputs.python.costs import by_scenario
from robustbench.instances.instance import Instance
from robustbench.uncertainty.base import HasRegret, Uncertainty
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
        if self.is_regret and not isinstance(uncertainty, HasRegret):
            raise InputError(f"regret needs scenarios or intervals, not {uncertainty.summary()}")
        with announcing(note):
            if isinstance(oracle := user.instance.problem.oracle(), Compiles):
                oracle.warm_up()

    def applied(self, user: LabelledInstance, deadline: float) -> Instance:
        """The instance whose worst case is this criterion. Raises TimeoutError at `deadline`."""
        instance = user.instance
        if self.is_regret and user.closed:
            assert isinstance(instance.uncertainty, Scenarios)
            closed = user.closed.regret(instance.uncertainty, instance.problem, deadline)
            return replace(instance, uncertainty=closed)
        if self.is_regret:
            assert isinstance(instance.uncertainty, HasRegret)
            regrets = instance.uncertainty.regret(instance.problem, deadline)
            return replace(instance, uncertainty=regrets)
        if self.name == "cvar":
            return replace(instance, uncertainty=self._tail_of(user))
        return instance

    def weighted(self, user: LabelledInstance) -> Uncertainty:
        """A set whose centre is the mean scenario, by the probabilities if there are any."""
        if self.probabilities is None and user.probabilities is None:
            return user.instance.uncertainty
        return self._tail_of(user)

    def _tail_of(self, user: LabelledInstance) -> CVaR:
        scenarios = user.instance.uncertainty
        if not isinstance(scenarios, Scenarios):
            raise InputError(f"cvar needs scenarios, not {scenarios.summary()}")
        given = user.probabilities if self.probabilities is None else self.probabilities
        return CVaR(scenarios, self.tail, by_scenario(given, scenarios.labels, "probabilities"))
