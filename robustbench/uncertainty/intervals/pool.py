"""A bounded pool of rivals' scenarios for the whole tree.

Any mixture of them gives a valid bound, so which of them are kept affects only the speed.
"""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import Keys, State, call
from robustbench.core.node.bindings import LinearBinding, SimplexBinding
from robustbench.core.node.state import NONE, Node, sum_over
from robustbench.core.tolerance import ROUNDING
from robustbench.uncertainty.scenarios.dense.game import Game

IDLE_ROWS = 64
"""The pool grows to this many more than twice the scenarios that the master works with."""


class RivalPool(State):
    lower: Floats
    upper: Floats
    tolerance: float
    """A scenario joins the pool only if it raises a regret by more than this."""

    game: Game
    """Its first `game.scenarios` rows are the pool."""
    dense: SimplexBinding
    """The dense scenario master on that game."""
    last_used: Keys
    """For each row, the latest `age` at which the master worked with it."""
    age: int

    oracle: LinearBinding
    rival: Node
    """Where that oracle is asked. No variable is ever fixed here."""
    x: Floats
    """The solution or fractional point whose rival is sought."""
    version: int
    questions: int
    """How many rivals of fractional points were sought at the search's node of that version."""


@kernel
def find_rival(pool: RivalPool, wanted: float) -> float:
    """The regret of `pool.x`, which is used up; NaN if the oracle has failed or was stopped.

    Any rival that gives more than `wanted` will do. If that is inf, only the worst will.
    """
    rival, x, lower, upper = pool.rival, pool.x, pool.lower, pool.upper
    costs, highest = rival.costs, 0.0
    for variable in range(len(x)):
        costs[variable] = lower[variable] * (1 - x[variable]) + upper[variable] * x[variable]
        highest += upper[variable] * x[variable]
    rival.threshold = highest - wanted
    rival.watch.rival_calls += 1
    if not call(pool.oracle.minimize, pool.oracle.state, rival):
        return np.nan
    if rival.candidate_size == NONE:
        return -np.inf if wanted < np.inf else np.nan
    # Costs that both solutions pay cancel exactly in this form, however large they are.
    regret, least = 0.0, 0.0
    for i in range(rival.candidate_size):
        variable = rival.candidate[i]
        regret -= lower[variable] * (1 - x[variable])
        least += costs[variable] - ROUNDING * abs(costs[variable])
        x[variable] = 0.0
    for variable in range(len(x)):
        regret += upper[variable] * x[variable]
    return regret if wanted < np.inf or rival.minimum >= least - pool.tolerance else np.nan


@kernel
def mark_working_rows(pool: RivalPool) -> None:
    pool.age += 1
    for slot in range(pool.game.working_count):
        pool.last_used[pool.game.working[slot]] = pool.age


@kernel
def _free_row(pool: RivalPool) -> int:
    """An empty row, or the one that has been idle longest; NONE if all are at work.

    A basis that the master has saved may refer to that row. That can cost it a fresh start, but no
    bound, since it computes those from the rows themselves.
    """
    game, last_used = pool.game, pool.last_used
    if game.scenarios < min(len(last_used), IDLE_ROWS + 2 * game.working_count):
        game.scenarios += 1
        return game.scenarios - 1
    mark_working_rows(pool)
    row, oldest = NONE, pool.age
    for other in range(game.scenarios):
        if last_used[other] < oldest:
            row, oldest = other, last_used[other]
    return row


@kernel
def _write_scenario(pool: RivalPool, costs: Floats) -> float:
    """Write the costs of the scenario of the rival just found, and return its constant."""
    ones, count = pool.rival.candidate, pool.rival.candidate_size
    for variable in range(len(pool.x)):
        costs[variable] = pool.upper[variable]
    for i in range(count):
        costs[ones[i]] = pool.lower[ones[i]]
    return -sum_over(pool.lower, ones, count)


@kernel
def holds_rival(pool: RivalPool) -> bool:
    """Whether the rival just found has a row already. `pool.x` serves as scratch space."""
    game, costs = pool.game, pool.x
    constant = _write_scenario(pool, costs)
    for row in range(game.scenarios):
        is_same = abs(game.constants[row] - constant) <= ROUNDING * abs(constant)
        for variable in range(len(costs) if is_same else 0):
            is_same &= game.costs[row, variable] == costs[variable]
        if is_same:
            return True
    return False


@kernel
def keep_rival(pool: RivalPool, node: Node) -> bool:
    """Add the scenario of the rival just found, if there is room."""
    game, row = pool.game, _free_row(pool)
    if row == NONE:
        return False
    costs = game.costs[row]
    game.constants[row] = _write_scenario(pool, costs)
    for variable in range(len(pool.x)):
        game.by_variable[variable, row] = costs[variable]
    game.fixed_costs[row] = game.constants[row] + sum_over(costs, node.ones, node.one_count)
    pool.last_used[row] = pool.age
    return True
