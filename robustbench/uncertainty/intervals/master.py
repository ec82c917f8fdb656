"""SIM-O for the regret over intervals: the dense scenario master on a pool of rivals."""

import numpy as np

from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.simd import LANES
from robustbench.core.compiled.state import call, operation
from robustbench.core.node.bindings import Callbacks, SimplexBinding, Walk
from robustbench.core.node.masters import master_binding
from robustbench.core.node.python_oracles import bind_linear
from robustbench.core.node.state import Node, combine_vertices, make_node
from robustbench.core.node.watch import out_of_time
from robustbench.core.side_rules import RuleRows
from robustbench.uncertainty.intervals.pool import (
    RivalPool,
    find_rival,
    holds_rival,
    keep_rival,
    mark_working_rows,
)
from robustbench.uncertainty.intervals.rivals import Regret
from robustbench.uncertainty.scenarios.dense import oracle as dense
from robustbench.uncertainty.scenarios.dense.game import make_game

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
    mark_working_rows(pool)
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
    if not find_rival(pool, wanted) > wanted:
        return False
    # After an exact solve, only rounding can make a row of the pool seem violated.
    return (margin > 0 or not holds_rival(pool)) and keep_rival(pool, node)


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
    known, node.worst_case = node.worst_case, find_rival(pool, np.inf)
    if node.worst_case > known + pool.tolerance:
        keep_rival(pool, node)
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
