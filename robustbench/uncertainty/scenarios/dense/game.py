"""The state of the dense master: the scenarios, a working set of them, and saved bases."""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.simd import LANES, aligned_zeros
from robustbench.core.compiled.state import Keys, Matrix, State, Variables, call, enlarged
from robustbench.core.compiled.vectors import padded
from robustbench.core.node.bindings import Holdings
from robustbench.core.node.state import NONE, Node
from robustbench.core.simplex.shelf import Shelf, discard, grow_shelf, load_top, make_shelf, push
from robustbench.core.simplex.tableau import DEAD, Tableau, delete_column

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

    saved: Shelf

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
        saved=make_shelf(),
        screen=aligned_zeros(size + 1, CRITICAL),
        screen_values=np.zeros(CRITICAL),
        tabu_until=np.zeros(size + 1, np.int64),
    )
    game.costs[:, :size] = costs
    game.by_variable[:size, :scenarios] = costs.T
    game.constants[:scenarios] = constants
    game.fixed_costs, game.values = aligned_zeros(2, width)
    grow_game(game, 0)
    return game


def grow_game(game: Game, vertices: int) -> None:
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
    grow_shelf(game.saved, tableau)


@kernel
def has_room(game: Game, node: Node) -> bool:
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
