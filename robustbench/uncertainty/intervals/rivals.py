"""How the greatest regret over intervals is measured.

A solution x has its greatest regret when its own costs are high and all others low. Call the
cheapest solution y under those costs its rival. Against any y, the regret of x is at least

    (lower where y is 1, else upper) @ x - lower @ y,

with equality for its rival. So the set has a scenario for each solution y, and one oracle call
finds the worst. That also holds at a fractional x, for costs that far between their ends.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import OracleError
from robustbench.core.oracles import Answer, LinearOracle, Query, cheapest_sum
from robustbench.core.tolerance import ROUNDING
from robustbench.uncertainty.base import Rivals
from robustbench.uncertainty.intervals.ends import Ends
from robustbench.uncertainty.intervals.tight_oracle import TightOracle


class Regret(Ends):
    """What the solvers' parts need to know of a regret. `IntervalRegret` puts those together."""

    needs_oracle = True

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
        if (last := self._last) is not None and np.array_equal(x, last[0]):
            return last[1]
        costs = self.worst_costs(x)
        rival, bound = answer = self.ask(costs, self.rival_oracle(), deadline)
        if bound == math.inf:
            raise OracleError("the oracle finds no solution, although it has returned one before")
        if rival is None or bound < (costs - ROUNDING * abs(costs)) @ rival - self.tolerance / 10:
            return Answer(None, max(bound, cheapest_sum(costs, self.rivals.problem.cardinality)))
        self._last = np.array(x), answer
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
