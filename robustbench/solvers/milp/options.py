"""The options of the MILP baselines, and the instances that they take."""

import math
from dataclasses import dataclass
from numbers import Real

from robustbench.core.compiled.jit import announcing
from robustbench.core.errors import InputError
from robustbench.core.oracles import warm_up
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.uncertainty.intervals import Regret

SEPARATIONS = ("auto", "lazy")


@dataclass(frozen=True)
class Options:
    separation: str = "auto"
    """`lazy` is the paper's setting: rows for integral points only, and nothing else added."""
    root_only: bool = False
    stop_at_bound: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.separation not in SEPARATIONS:
            raise InputError(
                f"separation must be one of {', '.join(SEPARATIONS)}, not {self.separation!r}"
            )
        if not isinstance(self.root_only, bool):
            raise InputError(f"root_only must be true or false, not {self.root_only!r}")
        target = self.stop_at_bound
        is_number = isinstance(target, Real) and not isinstance(target, bool)
        if target is not None and not (is_number and math.isfinite(target)):
            raise InputError(f"stop_at_bound must be a finite number, not {target!r}")

    @property
    def solver_seed(self) -> int:
        """Within the range that every solver takes."""
        return self.seed % 2_000_000_000

    @property
    def tuned(self) -> bool:
        return self.separation == "auto"

    @property
    def searches(self) -> bool:
        """Whether the solver is tuned for the whole search, rather than for its root's bound."""
        return self.tuned and not self.root_only


def cone_refusal(instance: Instance, remedy: str) -> str | None:
    if instance.uncertainty.is_polyhedral:
        return None
    return (
        f"{instance.name}: the model for an {instance.uncertainty.kind} is a cone program, "
        f"not a linear one; {remedy}"
    )


def prepare_milp(instance: Instance, with_start: bool, announce: Note) -> None:
    """Import and compile what a MILP or LP solver will need for this instance."""
    import scipy.sparse  # noqa: F401  Loading it takes longer than a small solve.

    with announcing(announce):
        instance.problem.compile_for_milp(with_start)
        if instance.uncertainty.needs_oracle:
            warm_up(instance.oracle())
        if isinstance(instance.uncertainty, Regret):
            warm_up(instance.uncertainty.rivals.oracle())
