"""What `solve` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.result import Result
from robustbench.problems.base import HasRoute, Problem


@dataclass
class Solution(Result):
    """A result that also names what it chose."""

    chosen: list[Any] = field(default_factory=list)
    """The variables that are 1 in `x`: edges, names or column labels, else positions."""


def chosen_variables(problem: Problem, x: Binary | None) -> list[int]:
    """The ones of `x`; those of a path in the order of travel."""
    if x is None:
        return []
    return problem.route(x) if isinstance(problem, HasRoute) else np.flatnonzero(x).tolist()
