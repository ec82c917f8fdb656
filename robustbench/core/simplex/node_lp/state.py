"""The state of the LP. Its objective and its scenario rows are in multiples of `unit`."""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.memory import reserved
from robustbench.core.compiled.simd import LANES, aligned_zeros
from robustbench.core.compiled.state import Matrix, State, Variables
from robustbench.core.compiled.vectors import padded
from robustbench.core.simplex.node_lp.cuts import Cuts
from robustbench.core.simplex.shelf import Shelf, make_shelf
from robustbench.core.simplex.tableau import Tableau

MOST_FREE = 400
"""With more free variables than this, a dense tableau is slower than SD."""
MOST_ROWS = 33 * LANES
"""With an odd number of cache lines, the columns do not compete for the same few cache sets."""
MOST_GROUPS = 200
"""The other rows are left to the scenarios and the cuts."""
_SCENARIOS_AT_ONCE = 4
_LARGEST_SINGLE = 1e30
_SHELF_ENTRIES = 1 << 21
"""16 MB. If that is full, a child starts from an earlier ancestor."""

Singles: TypeAlias = NDArray[np.float32]


class NodeLP(State):
    costs: Matrix
    constants: Floats
    by_variable: Annotated[Singles, 2]
    """What each scenario charges more than the first, in units. The constants are the last row."""
    unit: float
    cuts: Cuts
    tableau: Tableau
    ancestors: Shelf
    """The optimal tableaus of nodes on the way from the root, tagged by the key of their ones."""
    most_free: int
    """A node with more free variables is left to SD."""
    is_inherited: bool
    """Whether the tableau came from an ancestor."""
    is_optimal: bool
    """Whether it was solved for the rows that it has, and stayed below the cutoff."""

    # The latest point at which the scenarios were checked
    checked: Floats
    checked_support: Variables
    checked_size: int
    rises: Singles
    """Its sum over `by_variable`, which only picks the scenarios that are worth an exact look."""
    values: Floats
    """The same in doubles, padded with -inf."""
    checks: int

    picked: Variables
    factors: Floats
    worst: Indices


def make_lp(costs: Floats, constants: Floats, cuts: Cuts) -> NodeLP:
    scenarios, size = costs.shape
    columns = min(size, MOST_FREE) + 2
    tableau = Tableau(
        entries=reserved(columns, MOST_ROWS),
        basic=np.zeros(MOST_ROWS, np.int32),
        nonbasic=np.zeros(columns, np.int32),
        tolerance=1e-9,
    )
    tableau.work, tableau.spare, tableau.norms = aligned_zeros(
        3, padded(max(columns, MOST_ROWS)) + LANES
    )
    sample = np.unique(costs[0, :: 1 + size // 257])  # The last rows may be steep side rules.
    lp = NodeLP(
        costs=costs,
        constants=constants,
        by_variable=aligned_zeros(size + 1, padded(scenarios) // 2).view(np.float32),
        rises=aligned_zeros(padded(scenarios) // 2).view(np.float32),
        unit=sample[len(sample) * 3 // 4] - sample[len(sample) // 4] or abs(sample[0]) or 1.0,
        cuts=cuts,
        tableau=tableau,
        ancestors=make_shelf(_SHELF_ENTRIES),
        most_free=MOST_FREE,
        checked=np.zeros(size),
        checked_support=np.zeros(size, np.uint32),
        values=np.full(padded(scenarios), -np.inf),
        picked=np.zeros(size + columns + 4, np.uint32),
        factors=np.zeros(size + columns + 4),
        worst=np.zeros(_SCENARIOS_AT_ONCE, np.int32),
    )
    for rows, given in (
        (lp.by_variable[:size], costs),
        (lp.by_variable[size:], constants[:, None]),
    ):
        rises = (given - given[0]).T / lp.unit
        rows[:, :scenarios] = rises.clip(-_LARGEST_SINGLE, _LARGEST_SINGLE, out=rises)
    return lp
