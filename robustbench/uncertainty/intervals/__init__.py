"""Interval uncertainty, under the worst case and under the greatest regret."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import InputError, OracleError
from robustbench.core.kinds import Parameter
from robustbench.core.oracles import (
    Answer,
    LinearOracle,
    Query,
    SimplexOracle,
    SimplexSolution,
    cheapest_sum,
    warm_up,
)
from robustbench.core.table import Table, shown
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING
from robustbench.core.validation import axis_labels, common_labels, finite_array
from robustbench.problems.rules import Rules
from robustbench.uncertainty.base import (
    UNRESOLVED_REGRET,
    Probe,
    Range,
    RangeOracle,
    Rivals,
    Uncertainty,
)
from robustbench.uncertainty.budgeted import Budgeted
from robustbench.uncertainty.formulation import Formulation, Frame, affordable
from robustbench.uncertainty.scenarios import Scenarios

# --------------------------------------------------------------------------------------------------
# What intervals have in common under every criterion.


class Ends(Uncertainty):
    """A lower and an upper end for each cost."""

    shape = Parameter("width", float, "the greatest width of an interval")
    default_shape = 100
    stored_fields = ("lower", "upper")

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = finite_array(lower, "the lower ends", 1)
        self.upper = finite_array(upper, "the upper ends", 1)
        if len(self.upper) != self.size:
            raise InputError(f"there are {len(self.upper)} upper ends for {self.size} lower ends")
        self.variables = common_labels(
            "the lower and upper ends", axis_labels(lower, 0), axis_labels(upper, 0)
        )
        names = self.variables or range(self.size)
        if fault := _reversed_ends(self.lower, self.upper, lambda k: f"variable {shown(names[k])}"):
            raise InputError(fault)

    @classmethod
    def generate(cls, size: int, least: int, shape: float, random: np.random.RandomState) -> Self:
        """Whole lower ends, and whole widths from 0 to `shape`."""
        lower = random.randint(least, least + 100, size)
        return cls(lower, lower + np.floor((shape + 1) * random.rand(size)))

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def center(self) -> Floats:
        """The midpoints. Their cheapest solution has at most twice the least regret."""
        return (self.lower + self.upper) / 2

    @cached_property
    def _extremes(self) -> Scenarios:
        """Every worst case is a sum of these numbers, so it has their scale and their step."""
        return Scenarios([self.lower, self.upper])

    @property
    def scale(self) -> float:
        return self._extremes.scale

    @property
    def tolerance(self) -> float:
        return self._extremes.tolerance

    @property
    def integer_step(self) -> float:
        return self._extremes.integer_step

    def anchors(self) -> tuple[Floats, float]:
        return self._extremes.costs, 0.0

    def value_step(self, cardinality: int | None) -> tuple[float, float]:
        return self._extremes.value_step(cardinality)


def _reversed_ends(lower: Floats, upper: Floats, name: Callable[[int], str]) -> str | None:
    """What to say about the first interval that ends before it starts, if there is one."""
    if (lower <= upper).all():
        return None
    k = int(np.argmax(lower > upper))
    return f"the lower end of {name(k)} is above its upper end: {lower[k]} > {upper[k]}"


# --------------------------------------------------------------------------------------------------
# A regret is a difference of costs, so its oracle must be exact even where the costs are large.


class TightOracle:
    """It closes the gap that a MILP solver's tolerances leave, by fixing the largest costs."""

    def __init__(self, oracle: LinearOracle, tolerance: float) -> None:
        self.oracle, self.tolerance = oracle, tolerance

    def minimize(self, query: Query) -> Answer:
        if query.threshold > -math.inf:
            return self.oracle.minimize(query)
        sizes, best, cutoff, bound = np.abs(query.cost), None, math.inf, math.inf
        waiting = [query.fixed]
        while waiting:
            fixed = waiting.pop()
            x, proven = self.oracle.minimize(replace(query, fixed=fixed))
            if x is not None and (best is None or query.cost @ (x - best) < 0):
                best, cutoff = x, float((query.cost - ROUNDING * sizes) @ x) - self.tolerance
            # A wider gap comes from a deadline or Ctrl-C, which must not lead to more calls.
            if cutoff - RELATIVE_TOLERANCE * (sizes @ (fixed == FREE)) < proven < cutoff:
                dearest = np.arange(len(sizes)) == np.argmax(sizes * (fixed == FREE))
                waiting += [np.where(dearest, np.int8(value), fixed) for value in (0, 1)]
            else:
                bound = min(bound, proven)
        return Answer(best, bound)


# --------------------------------------------------------------------------------------------------
# How the greatest regret over intervals is measured.
#
# A solution x has its greatest regret when its own costs are high and all others low. Call the
# cheapest solution y under those costs its rival. Against any y, the regret of x is at least
#
#     (lower where y is 1, else upper) @ x - lower @ y,
#
# with equality for its rival. So the set has a scenario for each solution y, and one oracle call
# finds the worst. That also holds at a fractional x, for costs that far between their ends.


@dataclass
class KnownRivals:
    """What one solve has learnt from an oracle whose calls are dear."""

    oracle: LinearOracle
    rivals: list[Binary] = field(default_factory=list)
    answers: dict[bytes, Answer] = field(default_factory=dict)
    """The exact ones, by the bytes of the solution."""


class Regret(Ends):
    """What the solvers' parts need to know of a regret. `IntervalRegret` puts those together."""

    needs_oracle = True
    known: KnownRivals | None = None
    """Only within `remembering`."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike, rivals: Rivals | None = None) -> None:
        """A file holds the ends alone, and its `Instance` adds the rivals by `bound_to`."""
        super().__init__(lower, upper)
        self._rivals = rivals
        self._last: tuple[Floats, Answer] | None = None
        """The latest solution with its rival. A solver and the postsolve ask for it in turn."""

    @property
    def rivals(self) -> Rivals:
        assert self._rivals is not None, "a regret needs its problem; put the set in an Instance"
        return self._rivals

    @property
    def has_dear_rivals(self) -> bool:
        """Whether finding one takes a whole search."""
        rules = self.rivals.rules
        return self.rivals.problem.has_milp_oracle or bool(rules and len(rules.inequalities.sides))

    @contextmanager
    def remembering(self) -> Iterator[None]:
        """For a solve on one thread. A later solve starts afresh, so that timings stay fair."""
        self.known = KnownRivals(self.rival_oracle())
        try:
            yield
        finally:
            self.known = None

    def strongest_known(self, x: Floats | Binary) -> Binary | None:
        if not (self.known and self.known.rivals):
            return None
        return self.known.rivals[int(np.argmin(self.known.rivals @ self.worst_costs(x)))]

    def least_regret(self, x: Floats | Binary) -> float:
        """A lower bound on the regret of a solution, which takes no oracle call."""
        rival = self.strongest_known(x)
        return 0.0 if rival is None else float(self.scenario(rival)[0] @ (x - rival))

    def worst_costs(self, x: Floats | Binary) -> Floats:
        share = np.asarray(x, np.float64).clip(0, 1)
        return self.lower * (1 - share) + self.upper * share

    def least_costs(self) -> Floats:
        return self.lower

    def worst_case(self, x: Floats | Binary) -> float:
        return self.worst_case_by(x, math.inf)[0]

    def worst_case_by(self, x: Floats | Binary, deadline: float) -> tuple[float, bool]:
        rival, bound = self.rival(x, deadline)
        if rival is None:
            return float(self.upper @ x) - bound, False
        # Costs that both solutions pay cancel exactly in this form, however large they are.
        return max(float(self.scenario(rival)[0] @ (x - rival)), 0.0), True

    def rival(self, x: Floats | Binary, deadline: float) -> Answer:
        """If the oracle was cut short, the answer holds only a bound on the rival's cost."""
        if not self.known and (last := self._last) is not None and np.array_equal(x, last[0]):
            return last[1]
        costs, known, key = self.worst_costs(x), self.known, np.asarray(x, np.float64).tobytes()
        if known and key in known.answers:
            self._last = np.array(x), known.answers[key]
            return known.answers[key]
        oracle = known.oracle if known else self.rival_oracle()
        rival, bound = answer = self.ask(costs, oracle, deadline)
        if known and rival is not None:
            known.rivals.append(rival)
        if bound == math.inf:
            raise OracleError("the oracle finds no solution, although it has returned one before")
        if rival is None or bound < (costs - ROUNDING * abs(costs)) @ rival - self.tolerance / 10:
            return Answer(None, max(bound, cheapest_sum(costs, self.rivals.problem.cardinality)))
        self._last = np.array(x), answer
        if known:
            known.answers[key] = answer
        return answer

    def rival_oracle(self) -> LinearOracle:
        oracle, is_a_milp = self.rivals.oracle(), self.rivals.problem.has_milp_oracle
        return TightOracle(oracle, self.tolerance / 20) if is_a_milp else oracle

    def ask(self, costs: Floats, oracle: LinearOracle, deadline: float = math.inf) -> Answer:
        self.oracle_calls += 1
        return oracle.minimize(Query(costs, np.full(self.size, FREE, np.int8), deadline=deadline))

    def scenario(self, rival: Binary) -> tuple[Floats, float]:
        """The costs and the constant that give the regret against this solution."""
        return np.where(rival, self.lower, self.upper), -float(self.lower @ rival)


# --------------------------------------------------------------------------------------------------
# The regret of a selection as a search over one threshold.
#
# The dual of choosing the cheapest items has a single multiplier t. With it, the regret of x is the
# least, over t, of the sum of max(upper - t, 0) over its items and max(t - lower, 0) over the
# others.


class SelectionRanges:
    def __init__(self, regret: Regret, count: int) -> None:
        self.regret, self.last = regret, max(count - 1, 0)
        self.count, self.chosen = count, np.zeros(regret.size, dtype=bool)
        self.whole = Range(0.0, float(regret.lower.min()))

    def warm_up(self) -> None:
        warm_up(self.regret.rivals.oracle())

    def probe(self, span: Range, deadline: float) -> Probe:
        lower, upper, chosen = self.regret.lower, self.regret.upper, self.chosen
        if_in = (upper - span.low) * (upper >= span.high)
        if_out = (span.low - lower) * (lower < span.high)
        costs = if_in - if_out
        for variable, value in span.fixings:
            costs[variable] = -np.inf if value else np.inf
        chosen[:] = False
        chosen[costs.argpartition(self.last)[: self.count]] = True
        worst_costs = np.where(chosen, upper, lower)
        kinks = np.sort(worst_costs)
        excess = (worst_costs - kinks[self.last]) * np.where(chosen, 1, -1)
        first, end = kinks.searchsorted(span.low, "right"), kinks.searchsorted(span.high)
        middle = float(kinks[(first + end) // 2]) if first < end else np.nan
        return Probe(float(np.where(chosen, if_in, if_out).sum()), excess.clip(0).sum(), middle)

    def solution(self) -> Binary:
        return self.chosen.astype(np.int8)


# --------------------------------------------------------------------------------------------------
# The greatest regret over intervals, as an uncertainty set.


class IntervalRegret(Regret):
    """It holds no oracle, so threads may share it and it can be pickled with its problem."""

    kind = "interval-regret"
    criterion = "regret"

    def bound_to(self, rivals: Rivals) -> "IntervalRegret":
        known = self._rivals
        if known and known.problem is rivals.problem and known.rules is rivals.rules:
            return self
        regret = IntervalRegret(self.lower, self.upper, rivals)
        regret._require_resolution()
        return regret

    def _require_resolution(self) -> None:
        """No rival costs more than the cautious solution. Ordinary data needs no oracle call."""
        sizes = np.maximum(np.abs(self.lower), np.abs(self.upper))
        if self.resolves_regret(sizes.sum()) or self._cautious_solution is None:
            return
        if not self.resolves_regret(size := float(sizes @ self._cautious_solution)):
            raise InputError(UNRESOLVED_REGRET.format("for the upper ends", size))

    def moved(self, anchors: Floats) -> "IntervalRegret":
        return IntervalRegret(anchors[0], anchors[1])

    def summary(self) -> str:
        return "regret over intervals"

    @cached_property
    def _cautious_solution(self) -> Binary | None:
        """The cheapest under the upper ends."""
        return self.ask(self.upper, self.rivals.oracle()).x

    def cappable_costs(self) -> Floats:
        return self._extremes.costs

    def capped(self, upper_bound: float) -> "IntervalRegret":
        """With ends so low that they only just keep a variable out of good solutions and rivals.

        An upper end that every solution pays is part of no regret, so the widths are capped too.
        """
        step = self.integer_step or self.scale
        assert self._cautious_solution is not None
        spread = self.upper.clip(min=0) @ self._cautious_solution - self.lower.clip(max=0).sum()
        cap = step * np.ceil(2 * (spread + upper_bound) / step + 1)
        lower = self.lower.clip(max=cap)
        widest = step * np.ceil(2 * (np.abs(lower).sum() + upper_bound) / step + 1)
        capped = IntervalRegret(
            lower, self.upper.clip(max=np.minimum(cap, lower + widest)), self.rivals
        )
        capped._extremes.scale, capped._extremes.tolerance = self.scale, self.tolerance
        return capped

    def affordable(self, cardinality: int | None, budget: float) -> NDArray[np.bool_]:
        assert self._cautious_solution is not None
        costs, constant = self.scenario(self._cautious_solution)
        return affordable(costs[None, :], np.array([constant]), cardinality, budget)

    def reformulate(self, frame: Frame) -> Formulation:
        from robustbench.uncertainty.intervals.reformulation import reformulate

        return reformulate(self, frame)

    def has_thresholds(self, rules: Rules) -> bool:
        return self.rivals.problem.is_free_choice and not rules

    def range_oracle(self, oracle: LinearOracle, callbacks: Any) -> RangeOracle:
        return SelectionRanges(self, self.rivals.problem.cardinality or 0)

    def warm_up(self) -> None:
        from robustbench.uncertainty.intervals.master import operations

        operations()
        warm_up(self.rivals.oracle())

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.intervals.master import RegretMaster

        return RegretMaster(self)


# --------------------------------------------------------------------------------------------------
# Each cost lies anywhere between a lower and an upper end.


class Intervals(Ends):
    """The costs from `lower` to `upper`. The lower ends matter to a regret, and to an x < 0."""

    kind = "intervals"
    telltale_columns = (("lower", "upper"),)

    @classmethod
    def from_table(cls, table: Table, **parameters: Any) -> Self:
        table.require_columns("a set of intervals", *cls.telltale_columns)
        lower, upper = table.column("lower"), table.column("upper")
        if fault := _reversed_ends(
            lower, upper, lambda k: f"{shown(table.keys[k])} in {table.where(k)}"
        ):
            raise table.error(fault)
        return cls(lower, upper)

    def reordered(self, order: np.ndarray) -> "Intervals":
        return Intervals(self.lower[order], self.upper[order])

    def extended(self, costs: Floats) -> "Intervals":
        return Intervals(np.r_[self.lower, costs], np.r_[self.upper, costs])

    def negated(self) -> "Intervals":
        return Intervals(-self.upper, -self.lower)

    def moved(self, anchors: Floats) -> "Intervals":
        return Intervals(*anchors)

    def has_thresholds(self, rules: Rules) -> bool:
        return True

    def range_oracle(self, oracle: LinearOracle, callbacks: Any) -> RangeOracle:
        return self._as_budgeted().range_oracle(oracle, callbacks)

    def _as_budgeted(self) -> Budgeted:
        return Budgeted(self.upper, np.zeros(self.size), 0)

    def worst_case(self, x: Floats | Binary) -> float:
        return float(self.worst_costs(x) @ x)

    def worst_costs(self, x: Floats | Binary) -> Floats:
        return np.where(np.less(x, 0), self.lower, self.upper)

    def least_costs(self) -> Floats:
        return self.upper

    def reformulate(self, frame: Frame) -> Formulation:
        # A variable that can be negative may have its worst case at either end.
        nominal = np.where(frame.is_signed, self.lower, self.upper)
        return Budgeted(nominal, self.upper - nominal, int(np.sum(frame.is_signed))).reformulate(
            frame
        )

    def simplex_oracle(self) -> SimplexOracle:
        return _CheapestVertex(self.upper)


class _CheapestVertex(SimplexOracle):
    """The master for costs that are certain: no mixture beats the cheapest solution."""

    def __init__(self, cost: Floats) -> None:
        self.cost = cost

    def minimize(self, vertices: Floats) -> SimplexSolution:
        weights = np.zeros(len(vertices))
        weights[np.argmin(vertices @ self.cost)] = 1.0
        return SimplexSolution(weights, self.cost, 0.0)
