"""What a worker is asked, and what it answers. A checkpoint holds such an answer too."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from robustbench.core.arrays import Binary
from robustbench.core.search.pool.subproblems import Subproblem, least_bound


class Best(NamedTuple):
    objective: float = math.inf
    x: Binary | None = None


class Order(NamedTuple):
    subproblems: list[Subproblem]
    """The last comes first."""
    best: Best
    seconds: float
    """Until the time limit."""
    iterations: float
    """After so many, a dive is broken off; and after so many in all, no other is started."""
    may_probe: bool
    """Whether a weak subproblem has its bound raised, rather than being solved."""


@dataclass
class Findings:
    """Of some subproblems: a solution outside `open` beats neither `pruned_bound` nor `best`."""

    open: list[Subproblem] = field(default_factory=list)
    pruned_bound: float = math.inf
    best: Best = Best()

    @property
    def bound(self) -> float:
        return min(least_bound(self.open), self.pruned_bound, self.best.objective)

    def joined(self, other: "Findings") -> "Findings":
        best = other.best if other.best.objective < self.best.objective else self.best
        return Findings(self.open + other.open, min(self.pruned_bound, other.pruned_bound), best)


class Report(NamedTuple):
    findings: Findings
    effort: dict[str, float]
    """The counters of a `Result`, for this order alone."""
    dives: int
    stopped: bool
    """By the deadline, on request, or by `error`."""
    error: BaseException | None
