"""The user's own solver as an oracle for the search."""

import math
import reprlib
from collections.abc import Set
from numbers import Integral
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import InexactOracleError, OracleError
from robustbench.core.oracles import Answer, Query
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING, cost_scale
from robustbench.problems.black_box import BlackBox
from robustbench.problems.memory import SolutionMemory

_NEGATIVE_COSTS = (
    "We supplied it with negative costs, as we do to force a variable into its answer. If it "
    "needs costs of at least 0, pass nonnegative=True (--nonnegative on the command line)."
)


def not_exact(evidence: str) -> InexactOracleError:
    return InexactOracleError(
        f"the oracle is not exact: {evidence}. If it is a heuristic, pass exact=False (--inexact "
        "on the command line) for the best solution that it leads to, without a bound"
    )


class CheckedOracle:
    """It holds each of the user's answers against the fixings and the earlier answers."""

    def __init__(self, problem: BlackBox) -> None:
        self.problem = problem
        self.size, self.takes_fixings = problem.size, problem.takes_fixings
        user = problem.function_or_object
        self.function = user.minimize if self.takes_fixings else user
        self.inexact = problem.is_heuristic
        """A heuristic's answers guide the search as if they were exact. api/ drops the bound."""
        self.memory = SolutionMemory(self.size)
        self.last_fixed = b""
        self.gave_negative_cost = False

    def minimize(self, query: Query) -> Answer:
        try:
            return self._minimize(query)
        except OracleError as error:
            if self.gave_negative_cost:
                error.args = (f"{str(error).rstrip('.')}. {_NEGATIVE_COSTS}",)
            raise

    def _minimize(self, query: Query) -> Answer:
        if query.fixed.tobytes() != self.last_fixed:
            self._adopt(query.fixed)
        cost = query.cost * self.free
        known, known_value = self.memory.cheapest(cost)
        if self.takes_fixings:
            x, offset = self._ask_with_fixings(query), 0.0
        elif self.fixed_count:
            x, offset = self._ask_with_offsets(cost, known_value)
        else:
            x, offset = self._ask(cost.copy()), 0.0
        if x is None:
            if known is None:
                return Answer(None, math.inf)
            if not self.inexact:
                raise not_exact(
                    "it missed a solution that it had returned before "
                    "(it must minimise for costs of any size)"
                )
            x = known
        value = cost.dot(x)
        if known is not None and value > known_value:
            if not self.inexact:
                self._require_tie(cost, x, known, offset)
            x = known
        elif value < known_value:
            self.memory.add(x)
        return Answer(x.astype(np.int8), float(query.cost.dot(x)))

    def _adopt(self, fixed: Binary) -> None:
        self.last_fixed = fixed.tobytes()
        self.free = (fixed == FREE).astype(np.float64)
        self.fixed_count = self.size - np.count_nonzero(self.free)
        self.memory.restrict(fixed)

    def _ask_with_fixings(self, query: Query) -> Floats | None:
        answer = self._call(query.cost.copy(), query.fixed.copy())
        if answer is None:
            return None
        x = self._checked(answer)
        if not self.memory.obeys(x):
            variable = np.flatnonzero((query.fixed != FREE) & (query.fixed != x))[0]
            raise OracleError(
                f"the oracle ignored a fixing: variable {variable} must be {query.fixed[variable]}"
            )
        return x

    def _ask_with_offsets(self, cost: Floats, known_value: float) -> tuple[Floats | None, float]:
        """Each violated fixing costs an offset; `cost` is 0 at the fixed variables.

        An offset above the spread of all solution costs is always enough, so an answer that still
        violates a fixing shows that none obeys them. But a huge offset drowns small differences in
        the oracle's sums. An answer that obeys is optimal under any offset, so a smaller one is
        used where a known solution shows it to be enough.
        """
        signs, spread = self.memory.signs, np.abs(cost).sum()
        savings = (spread - cost.sum()) / 2
        offset = 2 * spread or 1.0
        x = None
        if known_value == math.inf:
            x = self._ask(cost + offset * signs)
            if not self.memory.obeys(x):
                return None, offset
            known_value = cost.dot(x)
        modest = 2 * (max(known_value, 0) + savings)
        if 0 < modest < offset / 1000:
            closer = self._ask(cost + modest * signs)
            if self.memory.obeys(closer):
                return closer, modest
        if x is None:
            x = self._ask(cost + offset * signs)
        return x if self.memory.obeys(x) else None, offset

    def _ask(self, cost: Floats) -> Floats:
        return self._checked(self._call(cost))

    def _call(self, cost: Floats, *fixed: Binary) -> Any:
        self.problem.calls += 1
        self.gave_negative_cost = self.gave_negative_cost or cost.min() < 0
        try:
            return self.function(cost, *fixed)
        except (Exception, SystemExit) as error:
            raise OracleError(f"the oracle raised {type(error).__name__}: {error}") from error

    def _checked(self, answer: Any) -> Floats:
        """A copy of the answer. Values as near to 0 or 1 as a MILP solver's are rounded."""
        if isinstance(answer, Set):
            return self._from_positions(answer)
        try:
            given = np.asarray(answer)
        except (TypeError, ValueError):
            given = np.asarray(None)
        if given.shape != (self.size,) or given.dtype.kind not in "biuf":
            what = f"shape {given.shape}" if given.dtype.kind in "biuf" else reprlib.repr(answer)
            raise OracleError(
                "the oracle must return a set of positions or a vector of "
                f"{self.size} zeros and ones, not {what}"
            )
        x = (given > 0.5).astype(np.float64)
        if np.count_nonzero(x != given):
            wrong = np.flatnonzero(~(np.abs(x - given) <= 1e-6))
            if wrong.size:
                raise OracleError(
                    f"the oracle must return zeros and ones, but entry {wrong[0]} is "
                    f"{given[wrong[0]]}"
                )
        return x

    def _from_positions(self, positions: Set[Any]) -> Floats:
        x = np.zeros(self.size)
        for position in positions:
            is_whole = isinstance(position, Integral) and not isinstance(position, bool)
            if not is_whole or not 0 <= position < self.size:
                raise OracleError(
                    f"the oracle's set must hold positions from 0 to {self.size - 1}, "
                    f"not {reprlib.repr(position)}"
                )
            x[position] = 1.0
        return x

    def _require_tie(self, cost: Floats, x: Floats, known: Floats, offset: float) -> None:
        excess = cost.dot(x - known)
        rounding = ROUNDING * (np.abs(cost).dot(x + known) + offset * self.memory.ones)
        if excess > rounding and excess > rounding + RELATIVE_TOLERANCE / 10 * cost_scale(cost):
            raise not_exact(
                f"its answer is worse, by {excess:.6g}, than a solution that it had returned before"
            )
