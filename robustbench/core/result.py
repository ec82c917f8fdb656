"""What a solver is allowed, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError

Status = Literal["optimal", "time_limit", "memory_limit", "infeasible", "error", "interrupted"]


class Progress(NamedTuple):
    """The global bound and the incumbent's worst case after `time` seconds."""

    time: float
    bound: float
    objective: float


@dataclass(frozen=True)
class Limits:
    """When to stop, and whom to tell in the meantime."""

    time_limit: float = math.inf
    gap: float = 0.0
    """Stop, as optimal, once the relative gap is at most this."""
    progress: Callable[[Progress], object] | None = None

    def __post_init__(self) -> None:
        if not self.time_limit >= 0:
            raise InputError(f"the time limit must be at least 0 seconds, not {self.time_limit}")
        if not 0 <= self.gap < 1:
            raise InputError(f"the gap must be at least 0 and below 1, not {self.gap}")


@dataclass
class Result:
    """The best solution found, and a bound that no solution can beat.

    For a root-bound solver, `optimal` says that `bound` is its relaxation's value.
    """

    status: Status
    x: Binary | None = None
    objective: float = math.inf
    """The worst case of `x`."""
    bound: float = -math.inf
    time: float = 0.0
    """Wall seconds, without compiling."""
    tree_nodes: int = 0
    iterations: int = 0
    oracle_calls: int = 0
    oracle_time: float = 0.0
    """Seconds in LIN-O."""
    master_time: float = 0.0
    """Seconds in SIM-O."""
    history: list[Progress] = field(default_factory=list, repr=False)

    @property
    def gap(self) -> float:
        """(objective - bound) / |objective|."""
        return relative_gap(self.objective, self.bound)


@dataclass
class Relaxation(Result):
    """The root relaxation, with the convex combination of solutions that attains its bound."""

    vertices: Binary | None = field(default=None, repr=False)
    weights: Floats | None = field(default=None, repr=False)

    @property
    def point(self) -> Floats | None:
        """The relaxation's fractional minimiser."""
        if self.vertices is None or self.weights is None:
            return None
        return self.weights @ self.vertices


def relative_gap(objective: float, bound: float) -> float:
    if bound >= objective:
        return 0.0
    if objective == 0 or not math.isfinite(objective):
        return math.inf
    return (objective - bound) / abs(objective)
