"""A solver's limits, its reports while it works, and its result."""

import bisect
import math
import time
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError

# --------------------------------------------------------------------------------------------------
# What a solver is allowed, and what it returns.


Status = Literal[
    "optimal",
    "time_limit",
    "memory_limit",
    "infeasible",
    "error",
    "interrupted",
    "feasible",
    "unbounded",
    "bound",
]
"""`feasible` is a solution without a proof, from a method that ended by itself; its bound is -inf.
`unbounded` says that solutions exist whose worst case is below any number; there is no `x`, and
the objective and the bound are -inf.
`bound` is a valid bound from a method that ended by itself, with no claim that it has converged."""

MOST_THREADS = 1024
"""Each thread has its own copy of the costs, so a slip of the finger must not start a million."""


class Progress(NamedTuple):
    """The global bound and the incumbent's worst case after `time` seconds."""

    time: float
    bound: float
    objective: float


@dataclass(frozen=True)
class Limits:
    """When to stop, whom to tell in the meantime, and what the search may use."""

    time_limit: float = math.inf
    gap: float = 0.0
    """Stop, as optimal, once the relative gap is at most this."""
    progress: Callable[[Progress], object] | None = None
    threads: int = 1
    """0 stands for all the cores that this process may use."""
    scheduler: str | None = None
    """The address of a Dask scheduler, whose workers then do the search."""
    checkpoint: str | Path | None = None
    """A file to which the search is saved, and from which it goes on if the file exists."""
    checkpoint_every: float = 60.0
    """In seconds."""
    on_solution: Callable[[ArrayLike], object] | None = None
    """The listener behind `report`. A harness sets it, and a solver leaves it alone."""
    alternatives: int = field(default=0, kw_only=True)
    """How many next best solutions one search is to find beside the best."""
    spent: float = field(default=0.0, kw_only=True)
    """Seconds that earlier steps have taken. The solver's clock starts here, not at 0."""
    start: Binary | Floats | None = field(default=None, kw_only=True, compare=False)
    """A solution to start from, in the solver's variables. Whoever sets it has checked it."""
    start_objective: float = field(default=math.inf, kw_only=True)
    """The worst case of `start` in the instance that the solver gets."""
    known_bound: float = field(default=-math.inf, kw_only=True)
    """A bound that another solver has proven."""
    consult: "Callable[[Result], tuple[Result, bool] | None] | None" = field(
        default=None, kw_only=True, compare=False
    )
    """The search shows it how things stand, many times a second. It may answer with another
    solver's solution and bound, and with whether the search is to end."""
    cutoff: float = field(default=math.inf, kw_only=True)
    """Only a solution below this is wanted. A solver may ignore it. If it does not, its status and
    its bound speak only of the solutions below this."""

    def __post_init__(self) -> None:
        if not self.time_limit >= 0:
            raise InputError(f"the time limit must be at least 0 seconds, not {self.time_limit}")
        if not 0 <= self.gap < 1:
            raise InputError(f"the gap must be at least 0 and below 1, not {self.gap}")
        if type(self.threads) is not int or not 0 <= self.threads <= MOST_THREADS:
            raise InputError(
                f"threads must be a whole number from 1 to {MOST_THREADS}, or 0 for all cores, "
                f"not {self.threads!r}"
            )
        if self.scheduler is not None and self.threads != 1:
            raise InputError("give threads or a scheduler, not both: Dask's workers have their own")
        if not isinstance(self.scheduler, str | None):
            raise InputError(f"the scheduler must be an address, not {self.scheduler!r}")
        if not isinstance(self.checkpoint, str | Path | None) or self.checkpoint == "":
            raise InputError(f"the checkpoint must be a file's path, not {self.checkpoint!r}")
        if not (isinstance(self.checkpoint_every, int | float) and self.checkpoint_every > 0):
            raise InputError(
                "the time between checkpoints must be above 0 seconds, "
                f"not {self.checkpoint_every!r}"
            )
        if (self.start is not None) != math.isfinite(self.start_objective):
            raise InputError("give start together with start_objective, its finite worst case")

    def report(self, x: ArrayLike) -> None:
        """Tell the harness of a new solution, which it times and prices.

        This does nothing unless a harness listens. The solver may change `x` afterwards.
        """
        if self.on_solution is not None:
            self.on_solution(np.array(x))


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
    """Seconds in the oracle, which solves the problem for one cost vector."""
    master_time: float = 0.0
    """Seconds in the master, which finds the best mixture of the solutions found so far."""
    history: list[Progress] = field(default_factory=list, repr=False)
    counts: dict[str, float] = field(default_factory=dict, kw_only=True, repr=False)
    """A solver's own figures, such as `{"cuts": 12}`. In a campaign each becomes a column."""
    method: str = field(default="", kw_only=True)
    """The name of the solver that found it."""
    maximize: bool = field(default=False, kw_only=True)
    """Whether `objective` is a profit, so that `bound` lies above it. Only the API sets this."""
    notes: list[str] = field(default_factory=list, kw_only=True, repr=False)
    """What the user must know to read this result, such as why it is not proven."""
    alternatives: list[Any] = field(default_factory=list, kw_only=True, repr=False)
    """The next best solutions in order, as results. Each is `optimal` if its place is proven."""
    alternatives_status: Status | None = field(default=None, kw_only=True, repr=False)
    """`optimal` if that list is proven and complete, else why it was cut short."""

    @property
    def gap(self) -> float:
        """|objective - bound| / |objective|."""
        sign = -1 if self.maximize else 1
        return relative_gap(sign * self.objective, sign * self.bound)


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


# --------------------------------------------------------------------------------------------------
# The clock, the incumbent and the history of one solve. Every solver reports to a monitor.


_SPACING, _LONGEST_PAUSE = 0.05, 5.0
"""A bound may move at every node. It enters the history once the time has grown by this share, or
by this many seconds, so that a long run stays small."""


class Monitor:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.started = time.monotonic() - limits.spent
        self.deadline = self.started + limits.time_limit
        self.result = Result("error", bound=limits.known_bound)
        """The incumbent, the bound and the history so far. The solver adds its counts."""
        self._ranking: list[tuple[Binary, float]] = []
        self._ranked: set[bytes] = set()
        self._next_bound = 0.0
        if limits.start is not None:
            take = self.rank if limits.alternatives else self.keep
            take(np.array(limits.start), limits.start_objective)
            self.result.history.append(self._now())

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def is_late(self) -> bool:
        """Whether an oracle may have given up for lack of time. Its clock may run a little fast."""
        return self.remaining <= 0.1 * self.limits.time_limit < math.inf

    def keep(self, x: Binary, objective: float) -> None:
        """Make a solution the incumbent if it is better."""
        if objective < self.result.objective:
            self.result.x, self.result.objective = x, objective

    def rank(self, x: Binary, objective: float) -> tuple[Binary, float]:
        """Keep a solution if it is among the best, where the limits ask for alternatives.

        The result is the last place, against which a search prunes once the list is full.
        """
        places = self.limits.alternatives + 1
        if (key := x.tobytes()) not in self._ranked:
            self._ranked.add(key)
            self.keep(x, objective)
            bisect.insort(self._ranking, (x, objective), key=lambda entry: entry[1])
            del self._ranking[places:]
        return self._ranking[-1] if len(self._ranking) == places else (x, math.inf)

    def raise_bound(self, bound: float) -> None:
        if bound > self.result.bound:
            self.result.bound = bound
            if self.elapsed >= self._next_bound:
                self.report()

    def report(self, objective: float = math.inf) -> None:
        """Tell the listener how things stand. `objective` is that of a solution not yet kept."""
        now, history = self._now(objective), self.result.history
        is_due = now.time >= self._next_bound
        has_improved = not history or now.objective < history[-1].objective
        if has_improved or (is_due and now.bound > history[-1].bound):
            history.append(now)
        if is_due:
            self._next_bound = now.time + min(max(0.001, _SPACING * now.time), _LONGEST_PAUSE)
        if self.limits.progress:
            self.limits.progress(now)

    def without_bound(self) -> Result | None:
        """The incumbent, for an oracle that has proved inexact."""
        result = self.result
        return None if result.x is None else Result("feasible", result.x, result.objective)

    def finish(self, status: Status) -> Result:
        """The result is a copy, since a library may have been left running in a callback."""
        result, end = self.result, self._now()
        if status == "infeasible" and self.limits.start is not None and not self._ranking:
            # The start refutes the solver, so its bounds are worth nothing either.
            status, end = "feasible", end._replace(bound=-math.inf)
            result.history = [point._replace(bound=-math.inf) for point in result.history]
            result.notes.append("The start is not proven optimal: the solver found no solution")
        if self.limits.progress:
            self.limits.progress(end)
        result = copy(result)
        result.status, result.history = status, [*result.history, end]
        result.time, result.bound, _ = end
        if not self._ranking:
            return result
        # With fewer solutions than places, the search has no incumbent and ends as infeasible.
        status = "optimal" if status == "infeasible" else status
        best, *others = (self._place(x, objective, status) for x, objective in self._ranking)
        result = replace(result, status=best.status, x=best.x, bound=best.bound)
        return replace(result, alternatives=others, alternatives_status=status)

    def _place(self, x: Binary, objective: float, status: Status) -> Result:
        bound = min(objective, self.result.bound)
        return Result("optimal" if objective <= bound else status, x, objective, bound)

    def _now(self, objective: float = math.inf) -> Progress:
        objective = min(objective, self.result.objective)
        return Progress(self.elapsed, min(self.result.bound, objective), objective)
