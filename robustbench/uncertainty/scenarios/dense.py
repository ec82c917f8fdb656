"""The compiled SIM-O for scenarios: a dense simplex on a working set of rows."""

from functools import cache

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import (
    LANES,
    add,
    add_multiple,
    add_rows,
    aligned_zeros,
    copy,
    fill,
    lane_max,
    lanes_above,
    largest,
    load,
    maximum,
    padded,
    splat,
    subtract,
    top_entries,
)
from robustbench.core.compiled.state import (
    IndexMatrix,
    Keys,
    Matrix,
    State,
    Variables,
    call,
    enlarged,
    operation,
)
from robustbench.core.node.bindings import Callbacks, Holdings, SimplexBinding, Walk
from robustbench.core.node.oracles import sees_new_fixings, solve_once
from robustbench.core.node.state import (
    NONE,
    Node,
    combine_vertices,
    reserve_multipliers,
    scramble,
    sum_over,
)
from robustbench.core.oracles import SimplexSolution
from robustbench.core.simplex.tableau import (
    DEAD,
    BasisStack,
    Tableau,
    append_row,
    delete_column,
    discard,
    dual_simplex,
    grow_stack,
    load_top,
    make_stack,
    primal_simplex,
    push,
    read_multipliers,
    remove_dead,
    slack_label,
    start,
    trim,
)
from robustbench.core.tolerance import ROUNDING
from robustbench.uncertainty.scenarios.highs_master import HighsMaster, ScenarioMaster

# --------------------------------------------------------------------------------------------------
# The state of the dense master: the scenarios, a working set of them, and saved bases.


ROWS_AT_ONCE = 6
"""The most violated scenarios that join the working set in one round."""
SPARE_ROWS = 12
"""How many slack scenarios the working set always has room for."""
CRITICAL = 2 * LANES
"""How many of the worst scenarios screen a move of the local search."""


class Game(State):
    """The tableau's payoffs are `(cost - reference) / unit`."""

    scenarios: int
    costs: Matrix
    by_variable: Matrix
    """The transposed costs."""
    constants: Floats
    """Padded with -inf."""
    unit: float
    reference: float
    tableau: Tableau
    holds: Holdings
    grow: int

    # Derived from the node's fixings
    fixed_costs: Floats
    """Each scenario's constant, plus its costs of the variables fixed to one."""
    gathered: bool
    """Whether the next three fields list the scenarios that the tableau holds."""
    slot: Indices
    """Each working scenario's place in `working`."""
    working: Variables
    working_count: int

    values: Floats
    picked: Variables
    factors: Floats
    ones: Floats
    payoffs: Floats
    worst: Indices

    saved: BasisStack

    # The local search
    screen: Matrix
    screen_values: Floats
    tabu_until: Keys
    step: int


def make_game(costs: Floats, constants: Floats, unit: float, tolerance: float) -> Game:
    scenarios, size = costs.shape
    width = padded(scenarios)
    game = Game(
        scenarios=scenarios,
        costs=aligned_zeros(scenarios, padded(size)),
        by_variable=aligned_zeros(size + 1, width),
        constants=np.full(width, -np.inf),
        unit=unit,
        tableau=Tableau(
            entries=np.zeros((0, 0)),
            basic=np.zeros(0, np.int32),
            nonbasic=np.zeros(0, np.int32),
            tolerance=tolerance,
        ),
        holds=Holdings(),
        slot=np.zeros(scenarios, np.int32),
        working=np.zeros(scenarios, np.uint32),
        picked=np.zeros(max(size, scenarios) + 1, np.uint32),
        factors=np.zeros(max(size, scenarios) + 1),
        ones=np.ones(size),
        worst=np.zeros(max(SPARE_ROWS, CRITICAL), np.int32),
        saved=make_stack(),
        screen=aligned_zeros(size + 1, CRITICAL),
        screen_values=np.zeros(CRITICAL),
        tabu_until=np.zeros(size + 1, np.int64),
    )
    game.costs[:, :size] = costs
    game.by_variable[:size, :scenarios] = costs.T
    game.constants[:scenarios] = constants
    game.fixed_costs, game.values = aligned_zeros(2, width)
    _grow_game(game, 0)
    return game


def _grow_game(game: Game, vertices: int) -> None:
    """Make room for all the vertices, another round of rows, and one more saved basis."""
    tableau = game.tableau
    columns, rows = tableau.entries.shape
    if vertices + 2 > columns or tableau.rows + SPARE_ROWS > rows:
        columns = max(columns, 2 * vertices, 64)
        # With an odd number of cache lines, the columns do not compete for the same cache sets.
        rows = max(rows, padded(tableau.rows * 3 // 2 + 3 * SPARE_ROWS) | LANES)
        old, tableau.entries = tableau.entries, aligned_zeros(columns, rows)
        tableau.entries[: old.shape[0], : old.shape[1]] = old
        tableau.basic = enlarged(tableau.basic, rows)
        tableau.nonbasic = enlarged(tableau.nonbasic, columns)
        tableau.work, tableau.spare, game.payoffs = aligned_zeros(
            3, padded(max(rows, columns)) + LANES
        )
        tableau.eligible = np.zeros(columns, np.uint32)
    grow_stack(game.saved, tableau)


@kernel
def _has_room(game: Game, node: Node) -> bool:
    """Make room for the node's vertices and another round of rows. False if memory has run out."""
    columns, rows = game.tableau.entries.shape
    if node.vertex_count + 2 <= columns and game.tableau.rows + SPARE_ROWS <= rows:
        return True
    return call(game.grow, game, node) != 0


@kernel
def restart(game: Game, node: Node) -> int:
    game.holds.vertices, game.working_count, game.gathered = 0, 0, False
    game.tableau.rows, game.tableau.columns = 0, 0
    return 1


@kernel
def renumber(game: Game, node: Node) -> int:
    tableau, new_number = game.tableau, node.new_number
    for row in range(1, tableau.rows):
        if tableau.basic[row] >= 0:
            number = new_number[tableau.basic[row]]
            tableau.basic[row] = DEAD if number == NONE else number
    for column in range(tableau.columns - 1, 0, -1):
        if tableau.nonbasic[column] >= 0:
            tableau.nonbasic[column] = new_number[tableau.nonbasic[column]]
            if tableau.nonbasic[column] == NONE:
                delete_column(tableau, column)
    return 1


@kernel
def save(game: Game, node: Node) -> int:
    while not push(game.saved, game.tableau, game.reference, game.holds.vertices):
        if not call(game.grow, game, node):
            return 0
    return 1


@kernel
def restore(game: Game, node: Node) -> int:
    game.reference, game.holds.vertices = load_top(game.saved, game.tableau)
    discard(game.saved)
    return 1


# --------------------------------------------------------------------------------------------------
# The few scenarios that matter at a node, and what solutions cost under all of them.


@kernel
def add_up(game: Game, sums: Floats, start: Floats, variables: Variables, count: int) -> None:
    """For every scenario, add its costs of these variables to `start`."""
    copy(sums, start, game.scenarios)
    add_rows(sums, game.by_variable, variables, game.ones, count, game.scenarios)


@kernel
def _follow_fixings(game: Game, node: Node) -> None:
    if sees_new_fixings(game.holds, node):
        game.gathered = False
        add_up(game, game.fixed_costs, game.constants, node.ones, node.one_count)


@kernel
def _enlist(game: Game, scenario: int) -> None:
    slot = game.working_count
    game.slot[scenario], game.working[slot] = slot, scenario
    game.working_count += 1


@kernel
def _gather(game: Game) -> None:
    """Trim the working set and list it, if the node is new or the set has grown large."""
    tableau = game.tableau
    if game.gathered and tableau.rows < 2 * tableau.columns + 64:
        return
    trim(tableau, SPARE_ROWS + tableau.columns // 4, game.scenarios)
    game.gathered, game.working_count = True, 0
    for labels, count in ((tableau.nonbasic, tableau.columns), (tableau.basic, tableau.rows)):
        for i in range(1, count):
            if labels[i] < DEAD:
                _enlist(game, slack_label(int64(labels[i])))


@kernel
def _values_at_point(game: Game, node: Node) -> None:
    """Every scenario's cost of the convex combination `node.weights`."""
    combine_vertices(node)
    support, count, factors = node.support, node.support_size, game.factors
    for i in range(count):
        factors[i] = node.point[support[i]]
    copy(game.values, game.fixed_costs, game.scenarios)
    add_rows(game.values, game.by_variable, support, factors, count, game.scenarios)


@kernel
def evaluate(game: Game, node: Node) -> int:
    _follow_fixings(game, node)
    # Most vertices are far worse than the incumbent, and a working scenario soon shows it.
    for slot in range(game.working_count):
        scenario = game.working[slot]
        value = sum_over(game.costs[scenario], node.candidate, node.candidate_size)
        node.worst_case = value + game.fixed_costs[scenario]
        if node.worst_case >= node.to_beat:
            return 1
    add_up(game, game.values, game.fixed_costs, node.candidate, node.candidate_size)
    node.worst_case = largest(game.values, game.scenarios)
    return 1


# --------------------------------------------------------------------------------------------------
# Solving the master problem: new vertices are columns, violated scenarios are rows.


DRIFT = 100
"""By how many of its tolerances the tableau may disagree with the data before it is rebuilt."""


@kernel
def _start(game: Game, node: Node) -> None:
    add_up(game, game.values, game.fixed_costs, node.vertices[0], int64(node.sizes[0]))
    top_entries(game.values, game.scenarios, -np.inf, game.worst, int64(1))
    scenario = int64(game.worst[0])
    game.reference, game.holds.vertices, game.gathered = game.values[scenario], 1, False
    start(game.tableau, int64(0), scenario)


@kernel
def _write_payoffs(game: Game, node: Node, v: int) -> None:
    """A vertex's payoff under each working scenario."""
    vertex, size, per_unit = node.vertices[v], int64(node.sizes[v]), 1.0 / game.unit
    working, fixed_costs, payoffs = game.working, game.fixed_costs, game.payoffs
    for slot in range(game.working_count):
        total = sum_over(game.costs[working[slot]], vertex, size)
        payoffs[slot] = (total + (fixed_costs[working[slot]] - game.reference)) * per_unit


@kernel
def _payoff(game: Game, label: int) -> float:
    """For a scenario's slack, the payoff just written; 0 for a weight.

    Slacks and weights alternate at random, so a branch would be slower than these products. For a
    weight they turn both indices into 0, which is always safe to read.
    """
    is_slack = label < DEAD
    scenario = is_slack * slack_label(label)
    return is_slack * game.payoffs[is_slack * game.slot[scenario]]


@kernel
def _add_column(game: Game, node: Node, v: int) -> None:
    _write_payoffs(game, node, v)
    tableau, picked, factors = game.tableau, game.picked, game.factors
    column, values, count = tableau.entries[tableau.columns], tableau.entries[0], 0
    basic, nonbasic = tableau.basic, tableau.nonbasic
    fill(column, 0.0, tableau.rows)
    column[0] = -values[0]
    for row in range(1, tableau.rows):
        column[row] = -values[row] - _payoff(game, int64(basic[row]))
    for other in range(1, tableau.columns):
        picked[count], factors[count] = other, _payoff(game, int64(nonbasic[other]))
        count += nonbasic[other] < DEAD
    add_rows(column, tableau.entries, picked, factors, count, tableau.rows)
    nonbasic[tableau.columns] = v
    tableau.columns += 1


@kernel
def _add_row(game: Game, node: Node, scenario: int) -> None:
    tableau, payoffs, costs = game.tableau, game.payoffs, game.costs[scenario]
    _enlist(game, scenario)
    shift, per_unit = game.fixed_costs[scenario] - game.reference, 1.0 / game.unit
    for v in range(game.holds.vertices):
        payoffs[v] = (sum_over(costs, node.vertices[v], int64(node.sizes[v])) + shift) * per_unit
    fill(tableau.work, 0.0, tableau.rows)
    tableau.work[0] = 1.0
    for row in range(1, tableau.rows):
        if tableau.basic[row] >= 0:
            tableau.work[row] = -payoffs[tableau.basic[row]]
    append_row(tableau, slack_label(scenario))
    for column in range(1, tableau.columns):
        if tableau.nonbasic[column] >= 0:
            tableau.entries[column, tableau.rows - 1] -= payoffs[tableau.nonbasic[column]]


@kernel
def _read_weights(game: Game, node: Node) -> bool:
    tableau, weights, ascents, total = game.tableau, node.weights, node.ascents, 0.0
    entries, basic, nonbasic, unit = tableau.entries, tableau.basic, tableau.nonbasic, game.unit
    for row in range(1, tableau.rows):
        v = max(basic[row], -1)  # A slack lands in the spare entry.
        weights[v], ascents[v] = max(entries[0, row], 0.0), 0.0
    for column in range(1, tableau.columns):
        v = max(nonbasic[column], -1)
        weights[v], ascents[v] = 0.0, entries[column, 0] * unit
    for v in range(node.vertex_count):
        total += weights[v]
    node.value = game.reference + entries[0, 0] * unit
    return abs(total - 1.0) < 1e-9


@kernel
def _solve(game: Game, node: Node) -> bool:
    tableau = game.tableau
    if game.holds.vertices == 0:
        _start(game, node)
    if not (remove_dead(tableau) and dual_simplex(tableau)):
        return False
    _gather(game)
    for v in range(game.holds.vertices, node.vertex_count):
        _add_column(game, node, v)
    game.holds.vertices = node.vertex_count
    while primal_simplex(tableau) and _read_weights(game, node):
        is_enough = node.may_be_rough and node.value > node.cutoff
        if is_enough or game.working_count == game.scenarios:
            return True
        _values_at_point(game, node)
        noise = tableau.tolerance * game.unit + ROUNDING * abs(node.value)
        highest = -np.inf
        for slot in range(game.working_count):
            highest = max(highest, game.values[game.working[slot]])
            game.values[game.working[slot]] = -np.inf
        if not abs(highest - node.value) <= DRIFT * noise:
            return False
        # So few scenarios are cheaper to hold than to check.
        few = game.scenarios <= SPARE_ROWS
        floor, most = (-np.inf, SPARE_ROWS) if few else (highest + noise, ROWS_AT_ONCE)
        violated = top_entries(game.values, game.scenarios, floor, game.worst, most)
        if violated == 0:
            return True
        if not _has_room(game, node):
            return False
        for k in range(violated):
            _add_row(game, node, int64(game.worst[k]))
        if not dual_simplex(tableau):
            return False
    return False


@kernel
def minimize(game: Game, node: Node) -> int:
    """Return 0 on numerical trouble, after which the next call starts afresh."""
    _follow_fixings(game, node)
    solved = _has_room(game, node) and _solve(game, node)
    # Multipliers that do not sum to 1 show that the tableau has drifted.
    if solved and abs(read_multipliers(game.tableau, node.proposal, game.scenarios) - 1.0) < 1e-6:
        return 1
    restart(game, node)
    return 0


# --------------------------------------------------------------------------------------------------
# Tabu search on the worst case, over the moves that LIN-O offers.


STAY_IN, STAY_OUT = 2, 4
"""A variable that has moved is tabu for a random number of steps below these."""

# The row of `by_variable` and of `screen` that index -1 reaches is zero: an unused pair of a move
# then needs no test.


@kernel
def _change(costs: Matrix, moves: IndexMatrix, move: int, offset: int) -> object:
    first = subtract(load(costs[moves[move, 1]], offset), load(costs[moves[move, 0]], offset))
    second = subtract(load(costs[moves[move, 3]], offset), load(costs[moves[move, 2]], offset))
    return add(first, second)


@kernel
def _value_after(game: Game, moves: IndexMatrix, move: int, limit: float) -> float:
    """The worst case after a move, or inf as soon as it is seen to exceed `limit`."""
    worst = splat(-np.inf)
    for offset in range(0, game.scenarios, LANES):
        values = add(load(game.values, offset), _change(game.by_variable, moves, move, offset))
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


# --------------------------------------------------------------------------------------------------
# The dense simplex as a SIM-O.


@cache
def operations() -> dict[str, int]:
    on_node = (minimize, evaluate, renumber, restart, save, restore)
    addresses = {kernel.__name__: operation(kernel, Game, Node) for kernel in on_node}
    return {**addresses, "improve": operation(improve, Game, Walk)}


class DenseMaster(ScenarioMaster):
    """The search calls it without Python, and it keeps its basis from node to node."""

    def __init__(self, costs: Floats, constants: Floats, scale: float, tolerance: float) -> None:
        # Payoffs should be near 1: the usual spread of the costs, unless most are prohibitive.
        sample = np.sort(costs.ravel()[:: 1 + costs.size // 257])
        quartiles = sample[len(sample) * 3 // 4] - sample[len(sample) // 4]
        super().__init__(costs, constants, min(max(float(quartiles), scale), 1e3 * scale))
        self.tolerance = max(1e-3 * tolerance / self.unit, 1e-12)

    def minimize(self, vertices: Floats) -> SimplexSolution:
        solution = solve_once(self, vertices)
        return solution or HighsMaster(self.costs, self.constants, self.unit).minimize(vertices)

    def bind(self, node: Node, callbacks: Callbacks) -> SimplexBinding:
        game = make_game(self.costs, self.constants, self.unit, self.tolerance)
        return bind_game(game, node, callbacks)


def bind_game(game: Game, node: Node, callbacks: Callbacks) -> SimplexBinding:
    reserve_multipliers(node, len(game.costs))
    game.grow = callbacks.address(lambda: _grow_game(game, node.vertex_count))
    binding = SimplexBinding(costs=game.costs, constants=game.constants, **operations())
    binding.state = binding.basis = callbacks.keep(game)
    binding.holds = game.holds
    return binding
