"""Presolve: making the instance that a solver sees."""

import math
from dataclasses import dataclass, replace

import numpy as np

from robustbench.api.regret import ScenarioOptima
from robustbench.api.task import Task
from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import compile_oracle
from robustbench.core.result import Limits
from robustbench.core.text import Note
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.base import Problem
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.intervals import IntervalRegret, Intervals
from robustbench.uncertainty.scenarios import Scenarios

# --------------------------------------------------------------------------------------------------
# Smaller costs that put the solutions in the same order, for costs whose sums would be rounded.
#
# Two changes serve. Where all solutions have as many ones, a common offset can be taken off. And
# where each cost is a multiple of one large number plus a small rest, solutions are ordered by
# their multiples first and by their rests second. Any number well above the rests' sum gives that
# order.


_GAIN = 1e3
"""A change must make the numbers smaller by this factor to be worth making."""
_MARGIN = 8
"""The level is this many times the rests' sum. A regret's two sums stay within a quarter of it."""


@dataclass(frozen=True, eq=False)
class Exchange:
    """`offset` is taken off each cost, and then a multiple of `large` becomes one of `level`."""

    offset: float = 0.0
    ones: int = 0
    """How often a solution's value holds the offset. It cancels out of a regret."""
    large: float = 0.0
    level: float = 0.0
    origins: tuple[Floats, Floats] | None = None
    """The set's last row of anchors, before and after. A set without scenarios moves with it."""

    def __bool__(self) -> bool:
        return bool(self.offset or self.large)

    def restored(self, value: float) -> float:
        """The true value of a solution. A bound stays a bound."""
        return self.restored_difference(value) + self.offset * self.ones

    def restored_difference(self, difference: float) -> float:
        """The true difference of two solutions, which their values may be too large to show."""
        if not (self.large and math.isfinite(difference)):
            return difference
        multiple = round(difference / self.level)
        return (difference - multiple * self.level) + multiple * self.large


_NO_EXCHANGE = Exchange()


def _exchanged(
    uncertainty: Uncertainty, problem: Problem, is_regret: bool
) -> tuple[Uncertainty, Exchange]:
    """Ordinary costs stay as they are, and so do those of variables that need not be 0 or 1."""
    if problem.has_amounts or (found := uncertainty.anchors()) is None:
        return uncertainty, _NO_EXCHANGE
    (anchors, reach), scale = found, uncertainty.scale
    if ROUNDING * problem.size * max(anchors.max(), -anchors.min()) <= uncertainty.tolerance:
        return uncertainty, _NO_EXCHANGE
    anchors, exchange = anchors.copy(), _NO_EXCHANGE
    costs, ones = anchors[:, : problem.size], problem.cardinality
    offset = float(costs.min())
    # No cost may grow, or it would lose its last digits.
    if ones and abs(offset) > _GAIN * scale and np.all(costs - offset <= np.abs(costs)):
        costs -= offset
        exchange = Exchange(offset, 0 if is_regret else ones)
    if split := _split(anchors, reach, scale, uncertainty.integer_step):
        anchors, large, level = split
        exchange = replace(exchange, large=large, level=level)
    if not exchange or (moved := uncertainty.moved(anchors)) is None:
        return uncertainty, _NO_EXCHANGE
    return moved, replace(exchange, origins=(found[0][-1], anchors[-1]))


def _split(
    anchors: Floats, reach: float, scale: float, step: float
) -> tuple[Floats, float, float] | None:
    """The new anchors, the large number and its level, if the anchors are of that form."""
    sizes = np.abs(anchors)
    is_large = sizes > _GAIN * _MARGIN * max(scale, reach)
    if not is_large.any():
        return None
    least = float(sizes[is_large].min())
    # A round number is tried first, since a prohibitive cost is likely to be a multiple of it.
    for large in (float(f"{least:.3g}"), least):
        multiples = np.rint(anchors / large)
        rests = anchors - multiples * large
        # Such a rest is only the rounding of a prohibitive cost.
        rests[(np.abs(multiples) > _GAIN) & (np.abs(rests) <= 2.0**-51 * sizes)] = 0.0
        spread = max(float(np.abs(rests).sum(axis=1).max()) + reach, scale, step)
        level = 2.0 ** math.ceil(math.log2(_MARGIN * spread))
        if _GAIN * level < large:
            return rests + multiples * level, large, level
    return None


def without_huge_profits(uncertainty: Uncertainty, lower_bound: float) -> Scenarios | None:
    """Scenarios with smaller profits, and the same worst case wherever that is above the bound.

    A profit is lowered only so far that its scenario stays below the bound, and so is never the
    worst. None unless that makes the numbers much smaller.
    """
    if not isinstance(uncertainty, Scenarios):
        return None
    costs, step = uncertainty.costs, uncertainty.integer_step or uncertainty.scale
    dearest = costs.clip(min=0).sum(axis=1) + uncertainty.constants
    floor = -step * math.ceil(2 * max(float(dearest.max()) - lower_bound, step) / step)
    if costs.min() > _GAIN * floor:
        return None
    return Scenarios(costs.clip(min=floor), uncertainty.constants, uncertainty.labels)


# --------------------------------------------------------------------------------------------------
# From a task to the instance that a solver sees, and what it takes to go back.
#
# Presolve derives the criterion's set, turns costs of `inf` into fixings, and exchanges huge costs
# for small ones. Variable k stays variable k, so only values need a way back.


class Presolved:
    """Making one is quick. Only a regret over scenarios needs `complete`, which may take long."""

    def __init__(self, task: Task, limits: Limits, as_given: bool = False) -> None:
        """With `as_given` the costs stay the user's own, and an `inf` a prohibitive cost.

        That is what a proof states, and what an instance file holds.
        """
        user, is_regret = task.user, task.criterion_name == "regret"
        self.own = _criterion_set(task, user.instance.uncertainty)
        """The set whose worst case is minimised, in the user's own costs. A regret over scenarios
        still lacks their optima, and one over intervals its rivals."""
        self.exchange, self.optima = _NO_EXCHANGE, None
        closed = None if as_given else user.closed
        searched = _criterion_set(task, _with_ordinary_costs(task)) if closed else self.own
        # A relaxation's value and a relative gap would change their meaning with the costs.
        if not (as_given or task.config.root_only or (limits.gap and not is_regret)):
            searched, self.exchange = _exchanged(searched, user.instance.problem, is_regret)
        self.is_as_given = not (closed or self.exchange)
        self.instance = user.instance
        if searched is not user.instance.uncertainty:
            self.instance = replace(user.instance, uncertainty=searched)
        if task.criterion.is_regret and isinstance(searched, Scenarios):
            # A scenario's own optimum may use a variable that only other scenarios close.
            own = Scenarios(user.closed.costs) if user.closed and as_given else searched
            self.optima = ScenarioOptima(
                replace(user.instance, uncertainty=own), limits, keeps_rivals=bool(self.exchange)
            )
        if closed:
            self.instance = closed.ruled_out(self.instance)

    def compile(self, announce: Note) -> None:
        """What `complete` needs, before any clock starts."""
        if self.optima and not self.instance.problem.has_amounts:
            compile_oracle(self.instance.oracle(), announce)

    def complete(self, deadline: float) -> None:
        """Raises TimeoutError at `deadline`. The instance is then no task for a solver."""
        if self.optima and self.optima.find(deadline):
            given = self.instance.uncertainty.scenarios
            assert given
            # Constants that were given cancel out of a regret.
            regrets = Scenarios(given.costs, -self.optima.values, given.labels)
            self.instance = replace(self.instance, uncertainty=regrets)


def _criterion_set(task: Task, uncertainty: Uncertainty) -> Uncertainty:
    criterion = task.criterion
    if criterion.name == "cvar":
        assert isinstance(uncertainty, Scenarios)
        return CVaR(uncertainty, criterion.tail, task.user.probabilities)
    if not criterion.is_regret or isinstance(uncertainty, Scenarios):
        return uncertainty
    if not isinstance(uncertainty, Intervals):
        raise InputError(f"regret needs scenarios or intervals, not {uncertainty.summary()}")
    task.user.instance.problem.require_binary(
        "a regret over intervals, whose worst case sets each cost by whether it is paid,",
        "give scenarios",
    )
    return IntervalRegret(uncertainty.lower, uncertainty.upper)


def _with_ordinary_costs(task: Task) -> Scenarios:
    """A closed variable is fixed to 0, so its cost need not widen the range of the others.

    Only the rivals of a regret are still kept from it by its cost.
    """
    closed, given = task.user.closed, task.user.instance.uncertainty
    assert closed and isinstance(given, Scenarios)
    costs = closed.costs
    if not task.criterion.is_regret:
        costs = np.where(closed.variables, given.costs[:, [closed.variables.argmin()]], costs)
    return Scenarios(costs, given.constants, given.labels)
