"""The greatest regret over intervals, as an uncertainty set. rivals.py explains it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle, SimplexOracle, warm_up
from robustbench.problems.rules import Rules
from robustbench.uncertainty.base import UNRESOLVED_REGRET, Rivals
from robustbench.uncertainty.intervals.rivals import Regret
from robustbench.uncertainty.milp.formulation import Formulation
from robustbench.uncertainty.milp.scaling import Frame, affordable
from robustbench.uncertainty.thresholds import RangeOracle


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
        from robustbench.uncertainty.intervals.thresholds import SelectionRanges

        return SelectionRanges(self, self.rivals.problem.cardinality or 0)

    def warm_up(self) -> None:
        from robustbench.uncertainty.intervals.master import operations

        operations()
        warm_up(self.rivals.oracle())

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.intervals.master import RegretMaster

        return RegretMaster(self)
