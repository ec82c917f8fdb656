"""The greatest regret over intervals, as an uncertainty set.

A solution x has its greatest regret when its own costs are high and all others low. Call the
cheapest solution y under those costs its rival. Against any y, the regret of x is at least

    (lower where y is 1, else upper) @ x - lower @ y,

with equality for its rival. So the set has a scenario for each solution y, and one oracle call
finds the worst. That also holds at a fractional x, for costs that far between their ends.
"""

import math
import time
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import OracleError
from robustbench.core.oracles import Compiles, LinearOracle, Query, SimplexOracle
from robustbench.problems.base import Problem
from robustbench.uncertainty.intervals.ends import Ends
from robustbench.uncertainty.milp.formulation import Formulation
from robustbench.uncertainty.milp.scaling import Frame, affordable


class IntervalRegret(Ends):
    """It holds no oracle, so threads may share it and it can be pickled with its problem."""

    kind = "interval-regret"

    def __init__(self, lower: ArrayLike, upper: ArrayLike, problem: Problem | None = None) -> None:
        """A file holds the ends alone, and its `Instance` adds the problem by `bound_to`."""
        super().__init__(lower, upper)
        self._problem = problem

    def bound_to(self, problem: Problem) -> "IntervalRegret":
        return self if problem is self._problem else IntervalRegret(self.lower, self.upper, problem)

    @property
    def problem(self) -> Problem:
        assert self._problem is not None, "a regret needs its problem; put the set in an Instance"
        return self._problem

    def summary(self) -> str:
        return "regret over intervals"

    @cached_property
    def center(self) -> Floats:
        """Its minimiser has at most twice the least regret (Kasperski and Zieliński 2006)."""
        return (self.lower + self.upper) / 2

    def worst_costs(self, x: Floats | Binary) -> Floats:
        share = np.asarray(x, np.float64).clip(0, 1)
        return self.lower * (1 - share) + self.upper * share

    def least_costs(self) -> Floats:
        return self.lower

    def worst_case(self, x: Floats | Binary) -> float:
        rival = self.rival(x, self.problem.oracle())
        if rival is None:
            raise OracleError("the oracle finds no solution, although it has returned one before")
        # Costs that both solutions pay cancel exactly in this form, however large they are.
        return max(float(self.scenario(rival)[0] @ (x - rival)), 0.0)

    def rival(
        self, x: Floats | Binary, oracle: LinearOracle, deadline: float = math.inf
    ) -> Binary | None:
        """None if the problem has no solution. Raises TimeoutError once the deadline has passed."""
        free = np.full(self.size, FREE, np.int8)
        answer = oracle.minimize(Query(self.worst_costs(x), free, deadline=deadline))
        if time.monotonic() >= deadline:
            raise TimeoutError("the time limit passed before a solution's regret was known")
        return answer.x

    def scenario(self, rival: Binary) -> tuple[Floats, float]:
        """The costs and the constant that give the regret against this solution."""
        return np.where(rival, self.lower, self.upper), -float(self.lower @ rival)

    @cached_property
    def cautious_solution(self) -> Binary | None:
        """The cheapest under the upper ends."""
        return self.rival(np.ones(self.size), self.problem.oracle())

    @property
    def costs(self) -> Floats:
        return self._extremes.costs

    def capped(self, upper_bound: float) -> "IntervalRegret":
        """With both ends lowered to a cap that no rival and no solution within the bound pays."""
        assert self.cautious_solution is not None
        spread = (
            np.maximum(self.upper, 0) @ self.cautious_solution - np.minimum(self.lower, 0).sum()
        )
        cap = 2 * (spread + upper_bound) + self.scale
        if self.integer_step:
            cap = np.ceil(cap / self.integer_step) * self.integer_step
        capped = IntervalRegret(self.lower.clip(max=cap), self.upper.clip(max=cap), self.problem)
        capped._extremes.scale, capped._extremes.tolerance = self.scale, self.tolerance
        return capped

    def affordable(self, cardinality: int | None, budget: float) -> NDArray[np.bool_]:
        assert self.cautious_solution is not None
        costs, constant = self.scenario(self.cautious_solution)
        return affordable(costs[None, :], np.array([constant]), cardinality, budget)

    def reformulate(self, frame: Frame) -> Formulation:
        from robustbench.uncertainty.intervals.reformulation import reformulate

        return reformulate(self, frame)

    def warm_up(self) -> None:
        from robustbench.uncertainty.intervals.master import operations

        operations()
        if isinstance(oracle := self.problem.oracle(), Compiles):
            oracle.warm_up()

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.intervals.master import RegretMaster

        return RegretMaster(self)
