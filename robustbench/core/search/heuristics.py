"""Finding solutions that keep the rules, and good ones under a CVaR.

The oracle knows nothing of the rules, so its answers seldom keep many of them. A descent fixes
variables of each broken rule and asks again. A tabu search then repairs what is still broken, and
improves the result. No bound rests on any of this, and Python checks and prices what it finds.
"""

from functools import cache

import numpy as np

from robustbench.core.arrays import FREE, Floats
from robustbench.core.compiled.jit import int64, kernel, vector_kernel
from robustbench.core.compiled.simd import (
    LANES,
    add,
    add_multiple,
    aligned_zeros,
    copy,
    dot,
    lane_max,
    lane_sum,
    largest,
    load,
    maximum,
    multiply_add,
    padded,
    splat,
    subtract,
)
from robustbench.core.compiled.state import IndexMatrix, Keys, Matrix, State, call, operation
from robustbench.core.node.bindings import Callbacks, LinearBinding, Recording, Walk
from robustbench.core.node.oracles import bind_linear
from robustbench.core.node.rules import SparseRules, add_column, make_excesses, measure
from robustbench.core.node.state import (
    NONE,
    Node,
    Watch,
    fix,
    make_node,
    out_of_time,
    scramble,
    succeeds,
    unfix,
    write_solution,
)
from robustbench.core.oracles import LinearOracle, Mixtures
from robustbench.core.search.proving import propagate
from robustbench.core.search.state import (
    FIRST_SOLUTION,
    IMPROVEMENT,
    UNPRICED,
    Search,
    choose_movable,
    offer,
    to_beat,
)


class Heuristics(State):
    rules: SparseRules
    excesses: Floats
    """Of the solution at hand."""
    spread: float
    """Of the costs."""

    # The descent has a node of its own, since a checkpoint may read the search's at any moment.
    node: Node
    oracle: LinearBinding
    unrecorded: Recording

    # What the walk minimises. The last row of `by_variable` is zero, and serves NONE.
    by_variable: Matrix
    constants: Floats
    """Padded with -inf."""
    greatest_shares: Floats
    """Empty unless the worst case is a CVaR."""
    is_exact: bool
    """False if the set has no scenarios, so that the walk follows its center instead."""

    values: Floats
    """Each scenario's cost of the solution at hand."""
    level: float
    """The value at which the tail begins."""
    shares: Floats
    """Of the scenarios in the worst case."""
    penalty: float
    """What it costs to break a rule by 1, times that rule's `urgency`."""
    urgency: Floats
    changes: Floats
    """Zeros, in which a move's changes to the rules' sums are gathered."""
    left: int
    """The variable whose leaving `changes` holds from the last move, or NONE."""
    penalty_of_leaving: float
    slopes: Floats
    reliefs: Floats
    """Flipping a variable adds at least its slope, and saves at most its relief in penalties."""
    tabu_until: Keys
    step: int


# --------------------------------------------------------------------------------------------------
# The descent: asking the oracle, and fixing variables until its answer keeps the rules.


@kernel
def _try_fixing(state: Heuristics, variable: int) -> bool:
    """Fix it to 1, or to 0 if the rules forbid that. Return False if they forbid both."""
    node, free_count = state.node, state.node.free_count
    for value in range(1, -1, -1):
        fix(node, variable, value)
        if propagate(state.rules, node, state.unrecorded, free_count) == NONE:
            return True
        unfix(node, free_count)
    return False


@kernel
def _cheapest_entry(state: Heuristics, walk: Walk, rule: int, is_chosen: int) -> int:
    """Of the rule's free variables that add to its excess by being chosen, or by being left out."""
    rules, node, cheapest, least = state.rules, state.node, NONE, np.inf
    for entry in range(rules.starts[rule], rules.starts[rule + 1]):
        variable = rules.variables[entry]
        adds = walk.x[variable] == is_chosen and (rules.amounts[entry] > 0.0) == is_chosen
        if adds and node.fixed[variable] == FREE and node.costs[variable] < least:
            cheapest, least = int64(entry), node.costs[variable]
    return cheapest


@kernel
def _mend(state: Heuristics, walk: Walk, rule: int) -> bool:
    """Choose what a broken rule lacks, or keep the cheapest of what it has too much of."""
    rules, excess = state.rules, state.excesses[rule]
    for is_chosen in range(2):
        while excess > rules.margins[rule]:
            entry = _cheapest_entry(state, walk, rule, is_chosen)
            if entry == NONE:
                break
            if not _try_fixing(state, int64(rules.variables[entry])):
                return False
            excess += min(rules.amounts[entry], 0.0)
    return True


@kernel
def _descend(state: Heuristics, search: Search) -> bool:
    """Leave the oracle's last answer in the walk's `x`. Return False if it has given none."""
    node, rules, walk, has_answer = state.node, state.rules, search.local_search.walk, False
    unfix(node, len(node.fixed))
    for variable in search.node.order[search.node.free_count :]:
        fix(node, int64(variable), int64(search.node.fixed[variable]))
    while True:
        node.threshold = np.inf
        search.effort.oracle_calls += 1
        has_worked = succeeds(node.watch, call(state.oracle.minimize, state.oracle.state, node))
        if not has_worked or node.candidate_size == NONE:
            return has_answer
        write_solution(node, node.candidate, node.candidate_size, walk.x)
        measure(rules, state.excesses, node, node.candidate, node.candidate_size)
        free_count, has_answer = node.free_count, True
        for rule in range(rules.count):
            if not _mend(state, walk, rule):
                return True
        if node.free_count == free_count or out_of_time(node.watch):
            return True


# --------------------------------------------------------------------------------------------------
# A tabu search over the oracle's moves, which pays a penalty for each rule that it breaks.
#
# Between two good solutions there is often none that keeps all rules. So the penalty falls while
# the rules hold, and rises until they hold again. Only a solution that keeps them is offered.


_BISECTIONS = 40
_DEARER, _CHEAPER = 1.3, 0.8
"""How the penalty changes at a solution that breaks a rule, and at one that does not."""
_MORE_URGENT = 0.1
"""A rule gains this for each step at which it is broken."""
_STAY_IN, _STAY_OUT = 3, 7
"""A variable that has moved is tabu for a random number of steps below these."""


@vector_kernel
def _weight_above(state: Heuristics, level: float) -> float:
    total, values, greatest = 0.0, state.values, state.greatest_shares
    for scenario in range(len(values)):
        total += greatest[scenario] if values[scenario] > level else 0.0
    return total


@kernel
def _worst_case(state: Heuristics) -> float:
    """That of `values`. It also writes `level` and `shares`."""
    values, greatest, shares = state.values, state.greatest_shares, state.shares
    low = high = largest(values, len(values))
    if len(greatest):
        for scenario in range(len(values)):
            low = min(low, values[scenario] if greatest[scenario] else low)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if _weight_above(state, middle) >= 1.0 else (low, middle)
    state.level, total, left = high, high, 1.0
    for scenario in range(len(values)):
        shares[scenario] = 0.0
        if values[scenario] > high:
            shares[scenario], left = greatest[scenario], left - greatest[scenario]
            total += greatest[scenario] * (values[scenario] - high)
    for scenario in range(len(values)):
        if low <= values[scenario] <= high:
            shares[scenario] = min(left, greatest[scenario]) if len(greatest) else left
            left -= shares[scenario]
    return total


@kernel
def _value_after(state: Heuristics, moves: IndexMatrix, move: int) -> float:
    """The worst case after a move. For a CVaR it is a little too high, since the level stays."""
    costs, greatest, total, worst = (
        state.by_variable,
        state.greatest_shares,
        splat(0.0),
        splat(-np.inf),
    )
    for first in range(0, len(state.values), LANES):
        values = load(state.values, first)
        for k in range(0, 4, 2):
            leaving, entering = costs[moves[move, k]], costs[moves[move, k + 1]]
            values = add(values, subtract(load(entering, first), load(leaving, first)))
        if len(greatest):
            overruns = maximum(subtract(values, splat(state.level)), splat(0.0))
            total = multiply_add(overruns, load(greatest, first), total)
        else:
            worst = maximum(worst, values)
    return state.level + lane_sum(total) if len(greatest) else lane_max(worst)


@kernel
def _flip_penalty(state: Heuristics, variable: int, sign: float) -> float:
    """What flipping one more variable adds, beyond the `changes` so far. NONE adds nothing."""
    rules, total = state.rules, 0.0
    if variable != NONE:
        for entry in range(rules.column_starts[variable], rules.column_starts[variable + 1]):
            rule = rules.column_rules[entry]
            excess = state.excesses[rule] + state.changes[rule]
            rise = max(excess + sign * rules.column_amounts[entry], 0.0) - max(excess, 0.0)
            total += state.urgency[rule] * rise
    return state.penalty * total


@kernel
def _note_flip(state: Heuristics, variable: int, sign: float) -> float:
    """Add a flip to `changes`, and return what it adds to the penalties."""
    added = _flip_penalty(state, variable, sign)
    if variable != NONE:
        add_column(state.rules, state.changes, variable, sign)
    return added


@kernel
def _forget_flip(state: Heuristics, variable: int) -> None:
    """Clear the `changes` of its rules."""
    rules = state.rules
    if variable != NONE:
        for entry in range(rules.column_starts[variable], rules.column_starts[variable + 1]):
            state.changes[rules.column_rules[entry]] = 0.0


@kernel
def _added_penalty(state: Heuristics, moves: IndexMatrix, move: int) -> float:
    """Many moves in a row take the same variable out, so that flip stays in `changes`."""
    leaving, entering = int64(moves[move, 0]), int64(moves[move, 1])
    if leaving != state.left:
        _forget_flip(state, state.left)
        state.left, state.penalty_of_leaving = leaving, _note_flip(state, leaving, -1.0)
    if moves[move, 2] == NONE and moves[move, 3] == NONE:
        return state.penalty_of_leaving + _flip_penalty(state, entering, 1.0)
    total = state.penalty_of_leaving
    for k in range(1, 4):
        total += _note_flip(state, int64(moves[move, k]), 2.0 * (k % 2) - 1.0)
    for variable in moves[move]:
        _forget_flip(state, int64(variable))
    state.left, state.penalty_of_leaving = NONE, 0.0
    return total


@kernel
def _weigh_broken_rules(state: Heuristics, walk: Walk) -> float:
    """Adapt the penalties and write the reliefs. Return what the solution at hand pays."""
    rules, excesses, paid = state.rules, state.excesses, 0.0
    for variable in walk.movable[: walk.movable_count]:
        state.reliefs[variable] = 0.0
    for rule in range(rules.count):
        if excesses[rule] > rules.margins[rule]:
            state.urgency[rule] += _MORE_URGENT
            paid += state.urgency[rule] * excesses[rule]
            for entry in range(rules.starts[rule], rules.starts[rule + 1]):
                variable = rules.variables[entry]
                fall = rules.amounts[entry] * (2 * walk.x[variable] - 1)
                state.reliefs[variable] += state.urgency[rule] * min(max(fall, 0.0), excesses[rule])
    state.penalty *= _DEARER if paid else _CHEAPER
    state.penalty = min(max(state.penalty, 1e-2 * state.spread), 1e3 * state.spread)
    return state.penalty * paid


@kernel
def _best_move(state: Heuristics, walk: Walk, value: float, paid: float) -> int:
    """The best move that is not tabu, or that beats the best solution so far."""
    moves, slopes, reliefs, until = walk.moves, state.slopes, state.reliefs, state.tabu_until
    for variable in walk.movable[: walk.movable_count]:
        slope = dot(state.by_variable[variable], state.shares, len(state.shares))
        reliefs[variable] *= state.penalty
        slopes[variable] = slope * (1 - 2 * walk.x[variable]) - reliefs[variable]
    chosen, best = NONE, np.inf
    for move in range(walk.move_count):
        a, b, c, d = moves[move, 0], moves[move, 1], moves[move, 2], moves[move, 3]
        least = value + slopes[a] + slopes[b] + slopes[c] + slopes[d]
        if least >= best:
            continue
        is_tabu = max(until[a], until[b], until[c], until[d]) > state.step
        limit = min(best, walk.best_value - paid, value - paid) if is_tabu else best
        if least >= limit:
            continue
        after = _value_after(state, moves, move)
        if after - (reliefs[a] + reliefs[b] + reliefs[c] + reliefs[d]) < limit:
            after += _added_penalty(state, moves, move) if state.rules.count else 0.0
            chosen, best = (move, after) if after < limit else (chosen, best)
    _forget_flip(state, state.left)
    state.left, state.penalty_of_leaving = NONE, 0.0
    return chosen


@kernel
def _flip(state: Heuristics, variable: int, sign: float) -> None:
    add_multiple(state.values, sign, state.by_variable[variable], len(state.values))
    add_column(state.rules, state.excesses, variable, sign)


@kernel
def _make_move(state: Heuristics, walk: Walk, move: int) -> None:
    state.step += 1
    for k in range(4):
        variable, enters = int64(walk.moves[move, k]), k % 2
        if variable != NONE:
            walk.x[variable], walk.random = enters, scramble(walk.random)
            _flip(state, variable, 2.0 * enters - 1.0)
            tenure = _STAY_IN if enters else _STAY_OUT
            state.tabu_until[variable] = state.step + 1 + (walk.random >> 8) % tenure


@kernel
def _walk(state: Heuristics, walk: Walk, watch: Watch) -> None:
    copy(state.values, state.constants, len(state.values))
    for rule in range(state.rules.count):
        state.excesses[rule], state.urgency[rule] = -state.rules.sides[rule], 1.0
    for variable in range(len(walk.x)):
        if walk.x[variable]:
            _flip(state, variable, 1.0)
    state.step, state.penalty = state.step + _STAY_OUT, state.spread
    for steps in range(walk.steps + 1):
        value, paid = _worst_case(state), _weigh_broken_rules(state, walk)
        if not paid and value < walk.worth_telling:
            succeeds(watch, call(walk.on_passing, walk, walk))
        if not paid and value < walk.best_value:
            walk.best_value = value
            for variable in range(len(walk.x)):
                walk.best[variable] = walk.x[variable]
        if steps == walk.steps or (not paid and value <= walk.good_enough) or out_of_time(watch):
            return
        if not succeeds(watch, call(walk.oracle.exchanges, walk.oracle.state, walk)):
            return
        move = _best_move(state, walk, value, paid)
        if move == NONE:
            return
        _make_move(state, walk, move)


# --------------------------------------------------------------------------------------------------
# What the search calls.


_REPAIR_STEPS = 50
"""A first solution may take so many moves, and two more for each of its ones."""


@kernel
def find_solution(state: Heuristics, search: Search) -> int:
    """Do the search's `local_search.task`."""
    node, local, best, costs = search.node, search.local_search, search.best, state.node.costs
    walk, is_first = local.walk, local.task == FIRST_SOLUTION
    for variable in node.order[: node.free_count]:
        costs[variable] = search.center[variable] if is_first else node.costs[variable]
        if local.task == IMPROVEMENT:
            costs[variable] -= state.spread * node.point[variable]
        elif not is_first:
            costs[variable] = 0.5 - node.point[variable]
    if not _descend(state, search):
        return 1
    to_improve = to_beat(best) if state.is_exact else np.inf
    walk.best_value, walk.good_enough = to_improve, np.inf
    if local.task == IMPROVEMENT and state.is_exact:
        walk.good_enough = search.bound + best.tolerance
    if is_first:
        walk.steps = _REPAIR_STEPS + 2 * (state.node.one_count + max(state.node.candidate_size, 0))
    if not search.switches.local_search or not (is_first or local.task == IMPROVEMENT):
        walk.steps = 0
    choose_movable(local, search.root_bound, np.inf if is_first else best.cutoff)
    _walk(state, walk, node.watch)
    return 1 if walk.best_value >= to_improve or offer(best, UNPRICED, node.watch) else 0


@cache
def compiled() -> int:
    """The first call compiles the kernels, or loads them from the cache."""
    return operation(find_solution, Heuristics, Search)


def make_heuristics(
    search: Search, oracle: LinearOracle, mixtures: Mixtures | None, callbacks: Callbacks
) -> Heuristics:
    guide = mixtures or Mixtures(search.center[None, :], np.zeros(1), np.zeros(0))
    (count, size), rules = guide.costs.shape, search.rules
    node = make_node(size, search.node.vertices.shape[1], vertices=1)
    node.watch = search.node.watch
    state = Heuristics(
        rules=rules,
        excesses=make_excesses(rules),
        spread=guide.spread,
        node=node,
        oracle=bind_linear(oracle, node, search.local_search.walk, callbacks),
        unrecorded=Recording(),
        by_variable=aligned_zeros(size + 1, padded(count)),
        constants=np.full(padded(count), -np.inf),
        greatest_shares=np.zeros(padded(len(guide.greatest_shares))),
        left=NONE,
        is_exact=mixtures is not None,
        tabu_until=np.zeros(size + 1, np.int64),
    )
    state.by_variable[:size, :count], state.constants[:count] = guide.costs.T, guide.constants
    state.greatest_shares[: len(guide.greatest_shares)] = guide.greatest_shares
    state.values, state.shares = aligned_zeros(2, padded(count))
    state.urgency, state.changes = np.zeros((2, rules.count))
    state.slopes, state.reliefs = np.zeros((2, size + 1))
    return state
