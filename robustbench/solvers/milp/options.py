"""The options of the MILP baselines, and the instances that they take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

from robustbench.core.capabilities import offers
from robustbench.core.compiled.jit import announcing
from robustbench.core.errors import InputError
from robustbench.core.oracles import Compiles
from robustbench.instances.instance import Instance
from robustbench.problems.base import HasFirstSolution, HasRows
from robustbench.uncertainty.base import DependsOnProblem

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


def require_linear(instance: Instance, remedy: str) -> None:
    if not instance.uncertainty.is_polyhedral:
        raise InputError(
            f"{instance.name}: the model for an {instance.uncertainty.kind} is a cone program, "
            f"not a linear one; {remedy}"
        )


def prepare_milp(instance: Instance, with_start: bool, announce: Callable[[str], object]) -> None:
    """Refuse an instance that has no MILP form, and compile what one that has will need."""
    problem = instance.problem
    if not offers(problem, HasRows):
        raise InputError(
            f"{instance.name}: a black-box oracle has no constraints for a MILP or LP solver; "
            "use bb-sd-plus"
        )
    import scipy.sparse  # noqa: F401  Loading it takes longer than a small solve.

    with announcing(announce):
        if offers(problem, HasFirstSolution):
            problem.compile_for_milp(with_start)
        if offers(instance.uncertainty, DependsOnProblem):
            oracle = problem.oracle()
            if offers(oracle, Compiles):
                oracle.warm_up()
