"""The LP beneath the SIM-Os of polyhedral sets, kept warm in HiGHS."""

import highspy
import numpy as np

from robustbench.core.arrays import Floats

LP_TOLERANCE = 1e-9
_LARGEST = 1e14
"""HiGHS refuses larger coefficients."""
_IDLE_ROWS = 12


def new_lp() -> highspy.Highs:
    """An empty, silent LP that maximises."""
    lp = highspy.Highs()
    lp.setOptionValue("output_flag", False)
    lp.setOptionValue("presolve", "off")
    lp.setOptionValue("solver", "simplex")
    lp.setOptionValue("simplex_iteration_limit", 1_000_000)
    lp.setOptionValue("primal_feasibility_tolerance", LP_TOLERANCE)
    lp.setOptionValue("dual_feasibility_tolerance", LP_TOLERANCE)
    lp.setOptionValue("small_matrix_value", 1e-12)
    lp.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return lp


def run_lp(lp: highspy.Highs) -> bool:
    """Solve from the last basis, then from scratch if need be. True if it found an optimum."""
    for _ in range(2):
        lp.run()
        if lp.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return True
        lp.clearSolver()
    return False


def vertex_keys(vertices: Floats) -> list[bytes]:
    """What identifies a vertex from one call to the next."""
    packed = np.packbits(vertices != 0, axis=1)
    return packed.view(f"V{packed.shape[1]}").ravel().tolist()


class VertexLP:
    """Maximise t subject to `t <= level(v) + (slopes * v) @ z` for each vertex v, and z in a set.

    This is the dual of SIM-O: the multipliers of the vertices' rows are their weights. `lp` comes
    with the columns z and the rows that describe their set.
    """

    def __init__(self, lp: highspy.Highs, slopes: Floats) -> None:
        self.lp = lp
        self.slopes = np.minimum(slopes, _LARGEST)
        self.first_row = lp.getNumRow()
        self.rows: dict[bytes, int] = {}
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
        # Rows of absent vertices are left without bounds, as deleting them can cost the basis.
        count = len(self.rows)
        upper = np.full(count, np.inf)
        upper[rows] = np.minimum(levels - levels.min(), _LARGEST)
        indices = np.arange(self.first_row, self.first_row + count, dtype=np.int32)
        self.lp.changeRowsBounds(count, indices, np.full(count, -np.inf), upper)

    def _add_row(self, key: bytes, vertex: Floats) -> None:
        support = np.flatnonzero(vertex * self.slopes)
        columns = np.append(support, len(self.slopes)).astype(np.int32)
        self.lp.addRow(-np.inf, 0.0, len(columns), columns, np.append(-self.slopes[support], 1.0))
        self.rows[key] = len(self.rows)

    def _delete_rows_but(self, wanted: set[bytes]) -> None:
        basic = self.lp.getBasicVariables()[1] if self.lp.getBasis().valid else None
        slack = None if basic is None else set((-1 - self.first_row - basic).tolist())
        idle = {
            row
            for key, row in self.rows.items()
            if key not in wanted and (slack is None or row in slack)
        }
        self.lp.deleteRows(len(idle), np.array(sorted(idle), dtype=np.int32) + self.first_row)
        kept = [key for key, row in self.rows.items() if row not in idle]
        self.rows = {key: row for row, key in enumerate(kept)}
