"""Turns for a MILP solver, during the search of a problem with many rules.

The search's nodes are far quicker, but cutting planes can close in a moment a gap that branching
never will, as where many small rules each leave a gap of their own. Nothing in the data tells the
two cases apart. So a search that goes on for long pauses, and a MILP solver starts from its plan
and bound. Unless that solver does clearly better, the search then goes on where it was.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Result

PATIENCE, SHORTEST_TURN = 1.0, 1.0
"""The usual seconds until the first turn, and those that it lasts."""
_TURN_SHARE, _WAIT = 0.2, 10
"""A later turn lasts this share of the time so far, and comes once that time has grown so often."""
_CLEARLY_BETTER = 1 / 3
"""The MILP solver keeps the problem if its turn has left at most this share of the gap."""
_ENDS = ("optimal", "infeasible", "interrupted")


def _is_clearly_better(turn: Result, before: Result) -> bool:
    if turn.x is None or turn.bound == -math.inf:
        return False
    return turn.objective - turn.bound <= _CLEARLY_BETTER * (turn.objective - before.bound)


class Handover:
    def __init__(
        self, name: str, solve: Callable[[Limits], Result], limits: Limits, patience: float
    ) -> None:
        """`solve` runs the MILP solver of this name. Its first turn comes after `patience`."""
        self._name, self._solve, self._limits = name, solve, limits
        self._next_turn = limits.spent + patience
        self._turns: list[Result] = []
        self._seconds = 0.0
        self._taken_at: float | None = None
        """When the turn began that ended the search."""

    @property
    def has_taken_over(self) -> bool:
        return self._taken_at is not None

    def consult(self, state: Result) -> tuple[Result, bool] | None:
        """For `Limits.consult`."""
        limits, searched = self._limits, state.time - self._limits.spent
        seconds = max(SHORTEST_TURN, _TURN_SHARE * searched)
        if state.time < self._next_turn or limits.time_limit - state.time < 2 * seconds:
            return None
        self._next_turn = math.inf
        if (turn := self._turn(state, state.time + seconds)) is None:
            return None
        if turn.status in _ENDS:
            self._taken_at = state.time
        elif _is_clearly_better(turn, state) and (rest := self._turn(turn, limits.time_limit)):
            self._taken_at, turn = state.time, rest
        else:
            self._next_turn = turn.time + _WAIT * searched
        return turn, self.has_taken_over

    def _turn(self, state: Result, until: float) -> Result | None:
        """None if the solver cannot vouch for its answer."""
        limits = replace(
            self._limits,
            spent=state.time,
            time_limit=until,
            start=state.x,
            start_objective=state.objective,
            known_bound=state.bound,
        )
        try:
            turn = self._solve(limits)
        except OracleError:
            return None
        if turn.status not in (*_ENDS, "time_limit"):
            return None
        self._turns.append(turn)
        self._seconds += turn.time - state.time
        return turn

    def concluded(self, searched: Result) -> Result:
        """The search's result, completed by that of the turns."""
        if not self._turns:
            return searched
        result, everyone = searched, [searched, *self._turns]
        note = f"The search paused for {self._seconds:.1f} s, to try {self._name} on its plan"
        if self._taken_at is not None:
            result = replace(self._turns[-1], time=searched.time)
            note = f"After {self._taken_at:.1f} s, the search handed its plan and bound to "
            note += self._name
        counts = ("tree_nodes", "iterations", "oracle_calls", "oracle_time", "master_time")
        for name in counts:
            setattr(result, name, sum(getattr(each, name) for each in everyone))
        result.history = sorted(point for each in everyone for point in each.history)
        result.notes = [*result.notes, note]
        return result
