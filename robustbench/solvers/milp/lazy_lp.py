"""An LP in HiGHS that holds only the rows and columns that have mattered so far."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from robustbench.core.arrays import Floats
from robustbench.core.highs import Highs, HighsModelStatus
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.rows import Row
from robustbench.uncertainty.milp.formulation import Formulation, stack


class LazyLP:
    """Points and reduced costs cover all of the formulation's variables, in HiGHS or not."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        size = formulation.size
        self._lower = np.r_[np.zeros(size), formulation.lower]
        self._upper = np.r_[np.ones(size), np.full(len(formulation.lower), np.inf)]
        self.columns = np.zeros(0, dtype=np.intp)
        self.matrix, self.row_lower, self.row_upper = stack([], len(self._lower))
        self.iterations = 0
        self.highs = Highs(presolve="off", solver="simplex", large_matrix_value=np.inf)

    @property
    def absent(self) -> NDArray[np.intp]:
        return np.setdiff1d(np.arange(len(self._lower)), self.columns, assume_unique=True)

    def add_rows(self, rows: list[Row]) -> None:
        matrix, lower, upper = stack(rows, len(self._lower))
        self.matrix = csr_array(vstack([self.matrix, matrix], format="csr"))
        self.row_lower = np.r_[self.row_lower, lower]
        self.row_upper = np.r_[self.row_upper, upper]
        self.highs.add_rows(matrix[:, self.columns], lower, upper)

    def add_columns(self, columns: NDArray[np.intp]) -> None:
        self.columns = np.r_[self.columns, columns]
        part = self.matrix[:, columns].tocsc()
        data = self.formulation.objective[columns], self._lower[columns], self._upper[columns]
        self.highs.addCols(len(columns), *data, part.nnz, part.indptr, part.indices, part.data)

    def run(self, seconds: float) -> HighsModelStatus:
        self.highs.limit_time(seconds)
        status = self.highs.run_to_end()
        self.iterations += max(0, self.highs.getInfo().simplex_iteration_count)
        return status

    def point(self) -> Floats:
        point = np.zeros(len(self._lower))
        point[self.columns] = self.highs.point()
        return point

    def price(self) -> tuple[Floats, float]:
        """The reduced costs, and the Lagrangian bound that the duals give on the whole LP."""
        duals = self.highs.duals()
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        duals[np.isinf(sides)] = 0.0
        if self.formulation.epigraph:
            # The scenarios' multipliers must sum to 1 exactly for the free variable to drop out.
            on_free = (self.matrix[:, [-1]].toarray() != 0).ravel()
            duals[on_free] /= -duals[on_free].sum()
        reduced = self.formulation.objective - duals @ self.matrix
        return reduced, self._bound(duals, reduced)

    def proves_infeasibility(self) -> bool:
        """Whether HiGHS's dual ray shows it for the true rows. HiGHS drops tiny terms."""
        size = self.formulation.size
        in_cost_rows = abs(self.matrix[:, size:]).sum(axis=1) > 0
        *_, found = self.highs.getDualRay()  # type: ignore[attr-defined]
        ray = np.where(in_cost_rows, 0.0, found)
        # HiGHS gives no ray for a row that is impossible on its own.
        positive = self.matrix.maximum(0).sum(axis=1)
        too_low = (self.row_lower > positive + 0.5) & ~in_cost_rows
        too_high = (self.row_upper < self.matrix.sum(axis=1) - positive - 0.5) & ~in_cost_rows
        ray[np.isinf(np.where(ray > 0, self.row_lower, self.row_upper))] = 0.0
        return bool(too_low.any() or too_high.any() or self._bound(ray, -ray @ self.matrix) > 0)

    def _bound(self, duals: Floats, reduced: Floats) -> float:
        """Less what the rounding that `Row.holds` allows could gain."""
        size, used = self.formulation.size, duals != 0
        sides = np.where(duals > 0, self.row_lower, self.row_upper)[used]
        terms = np.abs(duals[used]) @ (abs(self.matrix[used]).sum(axis=1) + np.abs(sides))
        return float(duals[used] @ sides + np.minimum(reduced[:size], 0).sum() - ROUNDING * terms)
