"""The greatest regret over intervals, as an uncertainty set. rivals.py explains it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.core.oracles import Compiles, SimplexOracle
from robustbench.problems.base import Problem
from robustbench.uncertainty.base import UNRESOLVED_REGRET
from robustbench.uncertainty.intervals.rivals import Rivals
from robustbench.uncertainty.milp.formulation import Formulation
from robustbench.uncertainty.milp.scaling import Frame, affordable
from robustbench.uncertainty.scenarios.optima import is_free_choice
from robustbench.uncertainty.thresholds import RangeOracle


class IntervalRegret(Rivals):
    """It holds no oracle, so threads may share it and it can be pickled with its problem."""

    kind = "interval-regret"
    criterion = "regret"

    def bound_to(self, problem: Problem) -> "IntervalRegret":
        same = problem is self._problem
        regret = self if same else IntervalRegret(self.lower, self.upper, problem)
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
        return IntervalRegret(anchors[0], anchors[1], self._problem)

    def summary(self) -> str:
        return "regret over intervals"

    @cached_property
    def _cautious_solution(self) -> Binary | None:
        """The cheapest under the upper ends."""
        return self.ask(self.upper, self.problem.oracle()).x

    @property
    def costs(self) -> Floats:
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
            lower, self.upper.clip(max=np.minimum(cap, lower + widest)), self.problem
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

    def has_thresholds(self) -> bool:
        return is_free_choice(self.problem)

    def range_oracle(self, problem: Problem, callbacks: Any) -> RangeOracle:
        from robustbench.uncertainty.intervals.thresholds import SelectionRanges

        if problem.rules:  # They may be some that do not bind the rivals.
            raise InputError("bertsimas-sim cannot find the least regret under side rules")
        return SelectionRanges(self, problem.cardinality or 0)

    def warm_up(self) -> None:
        from robustbench.uncertainty.intervals.master import operations

        operations()
        if offers(oracle := self.problem.oracle(), Compiles):
            oracle.warm_up()

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.intervals.master import RegretMaster

        return RegretMaster(self)
