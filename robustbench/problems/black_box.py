"""A problem that is known only through the user's own solver, and the oracles around that."""

import math
import reprlib
from collections.abc import Set
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import InexactOracleError, InputError, OracleError
from robustbench.core.kinds import Parameter
from robustbench.core.oracles import Answer, LinearOracle, Query, SolutionMemory
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING, cost_scale
from robustbench.problems.base import Problem

# --------------------------------------------------------------------------------------------------
# A problem known only through the user's own solver.


class BlackBox(Problem):
    """Either `function(cost) -> x`, or an object with `minimize(cost, fixed) -> x | None`.

    `fixed` holds 0, 1 or -1 (free) for each variable, and None says that no solution obeys it.
    `x` is a 0/1 vector, or the set of its ones' positions. It is in no registry, since no
    file can hold it.
    """

    kind = "black_box"
    is_black_box = True
    parameters = (
        Parameter("oracle", object, "your solver for the certain problem", required=True),
        Parameter("nonnegative", bool, "your oracle is never given a negative cost"),
        Parameter("inexact", bool, "your oracle is a heuristic, so no bound is claimed"),
    )

    def __init__(
        self, function_or_object: Any, size: int, nonnegative: bool = False, inexact: bool = False
    ) -> None:
        self.function_or_object, self.size = function_or_object, size
        self.nonnegative, self.is_heuristic = nonnegative, inexact
        self.calls = 0
        """Of the user's solver. One question of ours may take two."""
        self.takes_fixings = callable(getattr(function_or_object, "minimize", None))
        if isinstance(function_or_object, type):
            raise InputError(
                f"the oracle is the class {function_or_object.__name__}; pass an object of it"
            )
        if not self.takes_fixings and not callable(function_or_object):
            raise InputError(
                "the oracle must be a function of the costs or have a method "
                f"minimize(cost, fixed), but it is of type {type(function_or_object).__name__}"
            )

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> Self:
        return cls(parameters.pop("oracle"), len(table.labels), **parameters)

    def summary(self) -> str:
        return f"your oracle on {self.size} variables"

    def oracle(self) -> LinearOracle:
        return NonnegativeOracle(self) if self.nonnegative else CheckedOracle(self)

    def is_feasible(self, x: Binary) -> bool:
        """A function of costs of at least 0 cannot tell a solution from its supersets."""
        query = Query(np.zeros(self.size), np.asarray(x, dtype=np.int8))
        return self.oracle().minimize(query).x is not None


# --------------------------------------------------------------------------------------------------
# The user's own solver as an oracle for the search.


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


# --------------------------------------------------------------------------------------------------
# An oracle from a solver that must not be given a negative cost.


class NonnegativeOracle:
    """Searches over the solutions and all their supersets, which cost no less.

    Only a negative cost could force a variable into a function's answer. So one that is fixed to
    one is paid for, offered at no cost, and added to the answer if that leaves it out.
    """

    def __init__(self, problem: BlackBox) -> None:
        self.checked = CheckedOracle(problem)
        self.last_answer: tuple[bytes, Binary] | None = None
        """The latest answer, and the user's own solution in it."""

    def minimize(self, query: Query) -> Answer:
        free, ones = query.fixed == FREE, query.fixed == 1
        fixed = query.fixed if self.checked.takes_fixings else np.where(ones, FREE, query.fixed)
        cost = np.maximum(query.cost, 0.0) * free
        own, bound = self.checked.minimize(replace(query, cost=cost, fixed=fixed))
        if own is None:
            return Answer(None, bound)
        x = own | ones
        self.last_answer = x.tobytes(), own
        # Rounding in the master can leave a cost below 0. No solution gains more than all of those.
        ignored = np.minimum(query.cost, 0.0).dot(free)
        return Answer(x, bound + float(query.cost.dot(ones) + ignored))

    def trimmed(self, x: Binary) -> Binary:
        if self.last_answer is not None and self.last_answer[0] == x.tobytes():
            return self.last_answer[1]
        within = np.where(x, FREE, 0).astype(np.int8)
        own = self.checked.minimize(Query(np.zeros(len(x)), within)).x
        if own is None and self.checked.inexact and self.last_answer is not None:
            return self.last_answer[1]  # The search prices whichever solution it gets.
        if own is None:
            raise not_exact("it missed a solution that it had returned")
        return own
