"""One robust problem with its data."""

from dataclasses import dataclass

from robustbench.core.errors import InputError
from robustbench.core.oracles import UncertaintySet
from robustbench.problems.base import Problem


@dataclass(frozen=True, eq=False)
class Instance:
    name: str
    problem: Problem
    uncertainty: UncertaintySet

    def __post_init__(self) -> None:
        if self.problem.size != self.uncertainty.size:
            raise InputError(
                f"{self.name}: the problem has {self.problem.size} variables, "
                f"but there are costs for {self.uncertainty.size}"
            )
