"""The compiled master for the regret over intervals."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.simd import LANES
from robustbench.core.compiled.state import Keys, State, call, operation
from robustbench.core.node.bindings import Callbacks, LinearBinding, SimplexBinding, Walk
from robustbench.core.node.oracles import bind_linear, master_binding
from robustbench.core.node.state import (
    NONE,
    Node,
    combine_vertices,
    make_node,
    out_of_time,
    sum_over,
)
from robustbench.core.oracles import RuleRows
from robustbench.core.tolerance import ROUNDING
from robustbench.uncertainty.intervals import Regret
from robustbench.uncertainty.scenarios import dense
from robustbench.uncertainty.scenarios.dense import Game, make_game

# --------------------------------------------------------------------------------------------------
# A bounded pool of rivals' scenarios for the whole tree.
#
# Any mixture of them gives a valid bound, so which of them are kept affects only the speed.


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
def _find_rival(pool: RivalPool, wanted: float) -> float:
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
def _mark_working_rows(pool: RivalPool) -> None:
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
    _mark_working_rows(pool)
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
def _holds_rival(pool: RivalPool) -> bool:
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
def _keep_rival(pool: RivalPool, node: Node) -> bool:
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


# --------------------------------------------------------------------------------------------------
# SIM-O for the regret over intervals: the dense scenario master on a pool of rivals.


FEWEST_ROWS, MOST_ROWS, POOL_ENTRIES = 24, 504, 1 << 19
MOST_ROUNDS = 1000
"""Of new rivals in one exact solve. A full pool might go round in circles."""

# The relaxation gives only about half of the least regret, so most nodes are far from being pruned
# and it is quicker to branch than to converge. The next three are shares of that distance.
ROUGHNESS, ROOT_ROUGHNESS = 1.5, 0.05
"""By how much SD may fall short of the master's value. The root's bound is shown to the user."""
VIOLATION = 0.25
"""What a new rival must add to that value, times the roughness."""
QUESTIONS = 3
"""How often a node below the root seeks the rival of a fractional point."""


@kernel
def _solve_pool(pool: RivalPool, node: Node) -> int:
    solved = call(pool.dense.minimize, pool.dense.state, node)
    _mark_working_rows(pool)
    return solved


@kernel
def _add_rival_of_point(pool: RivalPool, node: Node, margin: float) -> bool:
    """False unless a rival raises the master's value at its point by more than `margin`."""
    if out_of_time(node.watch):
        return False
    combine_vertices(node)
    for variable in range(len(pool.x)):
        pool.x[variable] = node.fixed[variable] == 1
    for i in range(node.support_size):
        pool.x[node.support[i]] = min(node.point[node.support[i]], 1.0)
    wanted = node.value + margin + pool.tolerance
    if not _find_rival(pool, wanted) > wanted:
        return False
    # After an exact solve, only rounding can make a row of the pool seem violated.
    return (margin > 0 or not _holds_rival(pool)) and _keep_rival(pool, node)


@kernel
def minimize(pool: RivalPool, node: Node) -> int:
    """Exact, unless the search accepts an answer for a subset of the scenarios."""
    solved = _solve_pool(pool, node)
    if not node.may_be_rough or node.cutoff == np.inf:
        for _ in range(MOST_ROUNDS):
            if not (solved and _add_rival_of_point(pool, node, 0.0)):
                break
            solved = _solve_pool(pool, node)
        return solved
    if pool.version != node.version:
        pool.version, pool.questions = node.version, 0
    roughness = ROOT_ROUGHNESS if node.is_root else ROUGHNESS
    if solved and node.value < node.cutoff and (node.is_root or pool.questions < QUESTIONS):
        pool.questions += 1
        if _add_rival_of_point(pool, node, VIOLATION * roughness * (node.cutoff - node.value)):
            solved = _solve_pool(pool, node)
    # SD ends when its bound reaches this value, on which no bound rests.
    node.value -= roughness * max(node.cutoff - node.value, 0.0)
    return solved


@kernel
def evaluate(pool: RivalPool, node: Node) -> int:
    """The pool rules out most solutions. Only the oracle can make one the incumbent."""
    if not call(pool.dense.evaluate, pool.dense.state, node):
        return 0
    if node.worst_case >= node.to_beat:
        return 1
    for variable in range(len(pool.x)):
        pool.x[variable] = node.fixed[variable] == 1
    for i in range(node.candidate_size):
        pool.x[node.candidate[i]] = 1.0
    known, node.worst_case = node.worst_case, _find_rival(pool, np.inf)
    if node.worst_case > known + pool.tolerance:
        _keep_rival(pool, node)
    return 0 if np.isnan(node.worst_case) else 1


def operations() -> dict[str, int]:
    dense.operations()
    return {each.__name__: operation(each, RivalPool, Node) for each in (minimize, evaluate)}


def _odd_multiple_of(unit: int, about: int) -> int:
    return (about // (2 * unit) * 2 + 1) * unit


class RegretMaster(dense.DenseMaster):
    """Its pool starts with one scenario, all zeros, since no regret is negative."""

    def __init__(self, regret: Regret) -> None:
        super().__init__(np.zeros((1, regret.size)), np.zeros(1), regret.scale, regret.tolerance)
        self.regret = regret

    def with_rules(self, rows: RuleRows) -> None:
        """Each rival takes a search under the rules, so rows would save little."""

    def bind(self, node: Node, callbacks: Callbacks) -> SimplexBinding:
        regret, size = self.regret, self.regret.size
        # With an odd number of cache lines, the variables do not compete for the same cache sets.
        rows = min(_odd_multiple_of(LANES, max(POOL_ENTRIES // size, FEWEST_ROWS)), MOST_ROWS)
        costs, constants = np.broadcast_to(0.0, (rows, size)), np.r_[0, [-np.inf] * (rows - 1)]
        game = make_game(costs, constants, self.unit, self.tolerance)
        game.scenarios, game.fixed_costs[:] = 1, game.constants
        rival = make_node(size, size, free_only=False)
        rival.watch = node.watch
        pool = RivalPool(
            lower=regret.lower,
            upper=regret.upper,
            tolerance=regret.tolerance / 10,
            game=game,
            dense=dense.bind_game(game, node, callbacks),
            last_used=np.zeros(rows, np.int64),
            oracle=bind_linear(regret.rival_oracle(), rival, Walk(), callbacks),
            rival=rival,
            x=np.zeros(size),
        )
        return master_binding(
            state=callbacks.keep(pool),
            costs=game.costs,
            constants=game.constants,
            holds=game.holds,
            basis=game.address,
            **dense.operations() | operations() | {"improve": 0},
        )
