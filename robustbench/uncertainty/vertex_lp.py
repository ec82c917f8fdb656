"""The LP beneath the reference SIM-O, kept warm in HiGHS."""

from collections.abc import Callable

import numpy as np
from highspy import HighsBasisStatus, ObjSense
from scipy.sparse import csr_array

from robustbench.core.arrays import Floats
from robustbench.core.highs import Highs, HighsModelStatus

LP_TOLERANCE = 1e-9
DUAL, PRIMAL = 1, 4
"""HiGHS's numbers for the two simplex methods."""
_LARGEST = 1e14
"""HiGHS refuses larger coefficients."""
_IDLE_ROWS = 12
_DRIFT = 1e3
"""Levels are measured from a base this near, so that a common offset costs no precision."""


def box_lp(
    lower: Floats, upper: Floats, rows: Floats | csr_array, limits: Floats, equations: bool = False
) -> Highs:
    """A silent LP that maximises over a box and rows. It has no objective yet."""
    lp = Highs(
        presolve="off",
        solver="simplex",
        # Devex pricing: steepest-edge weights cost more to set up than the few pivots of a call.
        simplex_dual_edge_weight_strategy=1,
        simplex_iteration_limit=1_000_000,
        primal_feasibility_tolerance=LP_TOLERANCE,
        dual_feasibility_tolerance=LP_TOLERANCE,
        small_matrix_value=1e-12,
    )
    lp.changeObjectiveSense(ObjSense.kMaximize)
    lp.add_variables(lower, upper)
    lp.add_rows(csr_array(rows), limits if equations else np.full(len(limits), -np.inf), limits)
    return lp


def run_lp(lp: Highs, first_method: int = DUAL) -> bool:
    """Solve from the last basis, then from scratch if need be. True if it found an optimum."""
    for method in (first_method, DUAL, PRIMAL):
        lp.setOptionValue("simplex_strategy", method)
        if lp.run_to_end() == HighsModelStatus.kOptimal:
            return True
        lp.clearSolver()
    return False


def vertex_keys(vertices: Floats) -> list[bytes]:
    """What identifies a vertex from one call to the next."""
    packed = np.packbits(vertices != 0, axis=1)
    return packed.view(f"V{packed.shape[1]}").ravel().tolist()


class VertexLP:
    """Maximise t subject to `t <= level(v) + payoffs(v) @ z` for each vertex v, and z in a set.

    This is the dual of SIM-O: the multipliers of the vertices' rows are their weights. `lp` comes
    with the columns z and the rows that describe their set.
    """

    def __init__(self, lp: Highs, payoffs: Callable[[Floats], Floats]) -> None:
        self.lp = lp
        self.payoffs = payoffs
        self.first_row = lp.getNumRow()
        self.rows: dict[bytes, int] = {}
        self.upper: list[float] = []
        self.base_level = 0.0
        self.new_row = np.ones(lp.getNumCol() + 1)
        lp.addCol(1.0, -np.inf, np.inf, 0, np.empty(0, np.int32), np.empty(0))

    def solve(self, vertices: Floats, levels: Floats) -> tuple[Floats, Floats] | None:
        """The weights and z, or None after numerical trouble."""
        keys = vertex_keys(vertices)
        if len(self.rows) > len(keys) + _IDLE_ROWS:
            self._delete_rows_but(set(keys))
        for position, key in enumerate(keys):
            if key not in self.rows:
                self._add_row(key, vertices[position])
        rows = np.array([self.rows[key] for key in keys])
        self._bound_rows(rows, levels)
        if not run_lp(self.lp):
            return None
        solution = self.lp.getSolution()
        weights = np.array(solution.row_dual[self.first_row :])[rows]
        if len(set(keys)) < len(keys):
            weights /= np.bincount(rows)[rows]
        weights[weights < 1e-12] = 0.0
        if not weights.sum() > 0:
            return None
        return weights / weights.sum(), np.array(solution.col_value)[:-1]

    def _bound_rows(self, rows: np.ndarray, levels: Floats) -> None:
        """Rows of absent vertices are left without bounds, as deleting them can cost the basis."""
        lowest = levels.min()
        if abs(lowest - self.base_level) > _DRIFT:
            self.base_level = lowest
        upper = np.full(len(self.rows), np.inf)
        upper[rows] = np.minimum(levels - self.base_level, _LARGEST)
        for row in (upper != self.upper).nonzero()[0].tolist():
            self.lp.changeRowBounds(self.first_row + row, -np.inf, upper[row])
        self.upper = upper.tolist()

    def _add_row(self, key: bytes, vertex: Floats) -> None:
        self.new_row[:-1] = -self.payoffs(vertex).clip(-_LARGEST, _LARGEST)
        columns = self.new_row.nonzero()[0]
        self.lp.addRow(-np.inf, np.inf, len(columns), columns, self.new_row[columns])
        self.rows[key] = len(self.rows)
        self.upper.append(np.inf)

    def _delete_rows_but(self, wanted: set[bytes]) -> None:
        basis = self.lp.getBasis()
        statuses = basis.row_status[self.first_row :]
        idle = {
            row
            for key, row in self.rows.items()
            if key not in wanted and (not basis.valid or statuses[row] == HighsBasisStatus.kBasic)
        }
        self.lp.deleteRows(len(idle), np.array(sorted(idle), dtype=np.int32) + self.first_row)
        kept = {key: row for key, row in self.rows.items() if row not in idle}
        self.upper = [self.upper[row] for row in kept.values()]
        self.rows = {key: row for row, key in enumerate(kept)}
