"""Tabu search on the worst case, over the moves that LIN-O offers."""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    LANES,
    add,
    lane_max,
    lanes_above,
    load,
    maximum,
    splat,
    subtract,
)
from robustbench.core.compiled.state import IndexMatrix, Matrix, call
from robustbench.core.compiled.vectors import add_multiple, copy, largest, top_entries
from robustbench.core.node.bindings import Walk
from robustbench.core.node.state import NONE, scramble
from robustbench.uncertainty.scenarios.dense.game import CRITICAL, Game

STAY_IN, STAY_OUT = 2, 4
"""A variable that has moved is tabu for a random number of steps below these."""

# The row of `by_variable` and of `screen` that index -1 reaches is zero: an unused pair of a move
# then needs no test.


@kernel
def _change(costs: Matrix, moves: IndexMatrix, move: int, start: int) -> object:
    first = subtract(load(costs[moves[move, 1]], start), load(costs[moves[move, 0]], start))
    second = subtract(load(costs[moves[move, 3]], start), load(costs[moves[move, 2]], start))
    return add(first, second)


@kernel
def _value_after(game: Game, moves: IndexMatrix, move: int, limit: float) -> float:
    """The worst case after a move, or inf as soon as it is seen to exceed `limit`."""
    worst = splat(-np.inf)
    for start in range(0, game.scenarios, LANES):
        values = add(load(game.values, start), _change(game.by_variable, moves, move, start))
        if lanes_above(values, splat(limit)):
            return np.inf
        worst = maximum(worst, values)
    return lane_max(worst)


@kernel
def _lay_out_screen(game: Game, walk: Walk) -> None:
    count = top_entries(game.values, game.scenarios, -np.inf, game.worst, int64(CRITICAL))
    screen, movable = game.screen, walk.movable
    for k in range(CRITICAL):
        scenario = game.worst[min(k, count - 1)]
        game.screen_values[k], costs = game.values[scenario], game.costs[scenario]
        for i in range(walk.movable_count):
            screen[movable[i], k] = costs[movable[i]]


@kernel
def _best_move(game: Game, walk: Walk) -> int:
    """The best move that is not tabu, or that beats the best solution so far."""
    _lay_out_screen(game, walk)
    moves, screen, until, chosen, best = walk.moves, game.screen, game.tabu_until, NONE, np.inf
    low, high = load(game.screen_values, 0), load(game.screen_values, LANES)
    for move in range(walk.move_count):
        after = maximum(
            add(low, _change(screen, moves, move, int64(0))),
            add(high, _change(screen, moves, move, int64(LANES))),
        )
        if lanes_above(after, splat(best)):
            continue
        tabu = False
        for k in range(4):
            tabu |= moves[move, k] != NONE and until[moves[move, k]] > game.step
        limit = min(best, walk.best_value) if tabu else best
        if lane_max(after) < limit:
            value = _value_after(game, moves, move, limit)
            if value < limit:
                chosen, best = move, value
    return chosen


@kernel
def _add_up(game: Game, walk: Walk) -> float:
    copy(game.values, game.constants, game.scenarios)
    for variable in range(len(walk.x)):
        if walk.x[variable]:
            add_multiple(game.values, 1.0, game.by_variable[variable], game.scenarios)
    return largest(game.values, game.scenarios)


@kernel
def improve(game: Game, walk: Walk) -> int:
    _add_up(game, walk)
    game.step += STAY_OUT  # Nothing is tabu at the start.
    for _ in range(walk.steps):
        if not call(walk.oracle.exchanges, walk.oracle.state, walk):
            return 0
        move = _best_move(game, walk)
        if move == NONE:
            break
        game.step += 1
        for k in range(4):
            variable, enters = walk.moves[move, k], k % 2
            if variable != NONE:
                walk.x[variable] = enters
                add_multiple(
                    game.values, 2.0 * enters - 1, game.by_variable[variable], game.scenarios
                )
                walk.random = scramble(walk.random)
                tenure = STAY_IN if enters else STAY_OUT
                game.tabu_until[variable] = game.step + 1 + (walk.random >> 8) % tenure
        value = largest(game.values, game.scenarios)
        if value < walk.worth_telling and not call(walk.on_passing, walk, walk):
            return 0
        if value < walk.best_value:
            value = _add_up(game, walk)  # The updates have gathered rounding errors.
            if value < walk.best_value:
                walk.best_value = value
                for i in range(len(walk.x)):
                    walk.best[i] = walk.x[i]
        if walk.best_value <= walk.good_enough:
            break
    return 1
