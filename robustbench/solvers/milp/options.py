"""The options of the MILP baselines, and the instances that they take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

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
    def tuned(self) -> bool:
        return self.separation == "auto"

    @property
    def searches(self) -> bool:
        """Whether the solver is tuned for the whole search, rather than for its root's bound."""
        return self.tuned and not self.root_only


def prepare_milp(instance: Instance, with_start: bool, announce: Callable[[str], object]) -> None:
    """Refuse an instance that has no MILP form, and compile what one that has will need."""
    problem = instance.problem
    if not isinstance(problem, HasRows):
        raise InputError(
            f"{instance.name}: a black-box oracle has no constraints for a MILP or LP solver; "
            "use bb-sd-plus"
        )
    with announcing(announce):
        if isinstance(problem, HasFirstSolution):
            problem.compile_for_milp(with_start)
        if isinstance(instance.uncertainty, DependsOnProblem):
            oracle = problem.oracle()
            if isinstance(oracle, Compiles):
                oracle.warm_up()
