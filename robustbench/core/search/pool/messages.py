"""What a worker is asked, and what it answers. A checkpoint holds such an answer too."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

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


class Part(NamedTuple):
    """What one dive adds to a proof. Subproblems go by their fixings."""

    start: bytes
    words: bytes
    left_open: list[bytes]
    """In the order in which the words mention them."""


class DiveRecorder(Protocol):
    """One worker's side of a `Recorder`."""

    def start(self) -> None: ...

    def finish(self) -> bytes:
        """The words of the dive. It may lower the current node's bound to what they prove."""

    def closed_at_once(self) -> bytes:
        """The words for a subproblem that its own bound prunes."""


class Recorder(Protocol):
    """The writer of a proof."""

    def attach(self, job: Any, search: Any, callbacks: Any) -> DiveRecorder:
        """Bind the search's `recording`. The job holds the costs as that search has them."""

    def greatest_worst_case(self, job: Any) -> float:
        """Only a bound above this shows the proof's checker that a node has no solution."""

    def add(self, part: Part) -> None:
        """It comes after the part that has left its start open."""


class Report(NamedTuple):
    findings: Findings
    effort: dict[str, float]
    """The counters of a `Result`, for this order alone."""
    dives: int
    stopped: bool
    """By the deadline, on request, or by `error`."""
    error: BaseException | None
    parts: list[Part]
