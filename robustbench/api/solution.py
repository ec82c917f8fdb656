"""What `solve` returns."""

import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robustbench.api.average import Average
from robustbench.core.arrays import Binary
from robustbench.core.capabilities import offers
from robustbench.core.result import Result
from robustbench.core.variables import Variables
from robustbench.problems.base import HasRoute, Problem


@dataclass(frozen=True, eq=False)
class Origin:
    """What `evaluate` needs to know of a solve. It keeps no scenarios alive."""

    variables: Variables
    maximize: bool
    tail: float
    average: Average | None = None
    graph: "weakref.ref[Any] | None" = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A user's oracle may not survive pickling, and a result must."""
        return Origin, (self.variables, self.maximize, self.tail)


@dataclass
class Solution(Result):
    """A result that also names what it chose."""

    # A slot is no field, so comparing, printing and `asdict` pass it by.
    __slots__ = ("origin",)

    chosen: list[Any] = field(default_factory=list)
    """The variables that are 1 in `x`: edges, names or column labels, else positions."""

    def __post_init__(self) -> None:
        self.origin: Origin | None = None


def chosen_variables(problem: Problem, x: Binary | None) -> list[int]:
    """The ones of `x`; those of a path in the order of travel."""
    if x is None:
        return []
    return problem.route(x) if offers(problem, HasRoute) else np.flatnonzero(x).tolist()
