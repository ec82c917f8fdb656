"""What is minimised. Each criterion is the worst case over a set derived from the user's."""

from dataclasses import dataclass, replace

from robustbench.core.errors import InputError
from robustbench.core.oracles import Compiles
from robustbench.core.text import Note
from robustbench.inputs.build import LabelledInstance
from robustbench.instances.instance import Instance
from robustbench.uncertainty.base import HasRegret

CRITERIA = ("cost", "regret")


@dataclass(frozen=True)
class Criterion:
    name: str = "cost"

    def __post_init__(self) -> None:
        if self.name not in CRITERIA:
            raise InputError(f"criterion must be one of {', '.join(CRITERIA)}, not {self.name!r}")

    @property
    def is_regret(self) -> bool:
        """A regret is at least 0, and is minimised even where the numbers are profits."""
        return self.name == "regret"

    def prepare(self, user: LabelledInstance, note: Note) -> None:
        """Check the set and compile, before any clock starts."""
        if not self.is_regret:
            return
        from robustbench.core.compiled.jit import announcing

        uncertainty = user.instance.uncertainty
        if not isinstance(uncertainty, HasRegret):
            raise InputError(f"regret needs scenarios or intervals, not {uncertainty.summary()}")
        with announcing(note):
            if isinstance(oracle := user.instance.problem.oracle(), Compiles):
                oracle.warm_up()

    def applied(self, user: LabelledInstance, deadline: float) -> Instance:
        """The instance whose worst case is this criterion. Raises TimeoutError at `deadline`."""
        instance = user.instance
        if self.is_regret:
            assert isinstance(instance.uncertainty, HasRegret)
            regrets = instance.uncertainty.regret(instance.problem, deadline)
            return replace(instance, uncertainty=regrets)
        return instance
