"""A polytope of cost vectors, given by inequalities."""

import threading
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import SimplexOracle
from robustbench.core.tolerance import RELATIVE_TOLERANCE
from robustbench.uncertainty.polytope.frame import PolytopeLP, fitted_frame
from robustbench.uncertainty.scenarios import finite_array
from robustbench.uncertainty.validation import axis_labels, common_labels, computed_cost_scale
from robustbench.uncertainty.vertex_lp import LP_TOLERANCE


def _sparse_matrix(A: Any) -> csr_array:
    if not issparse(A):
        return csr_array(finite_array(A, "the matrix A", 2))
    if A.ndim != 2 or 0 in A.shape:
        raise InputError(f"the matrix A must have rows and columns, not the shape {A.shape}")
    matrix = csr_array(A, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.nnz:
        finite_array(matrix.data, "the non-zeros of the matrix A", 1)
    return matrix.astype(np.float64)


class Polytope:
    """The costs c with `A @ c <= b`. The set must be non-empty and bounded; A may be sparse."""

    kind = "polytope"

    def __init__(self, A: Any, b: ArrayLike) -> None:
        self.A = _sparse_matrix(A)
        self.b = finite_array(b, "the right-hand side b", 1)
        if self.A.shape[0] != len(self.b):
            raise InputError(f"A has {self.A.shape[0]} rows, but b has {len(self.b)} entries")
        if self.A.nnz == 0 and self.b.min() >= 0:
            raise InputError("the polytope is unbounded: A is all zeros")
        common_labels("the rows of A and b", axis_labels(A, 0), axis_labels(b, 0))
        self.variables = axis_labels(A, 1)
        self._frame = fitted_frame(self.A, self.b)
        self._lp = PolytopeLP(self._frame)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Polytope, (self.A, self.b), {"variables": self.variables}

    @property
    def size(self) -> int:
        return self.A.shape[1]

    @cached_property
    def center(self) -> Floats:
        return self._frame.origin + self._frame.unit * self._lp.inside

    @cached_property
    def scale(self) -> float:
        corners = self._frame.origin + self._frame.unit * self._lp.corners
        return computed_cost_scale(corners, noise=LP_TOLERANCE * self._frame.unit)

    @property
    def tolerance(self) -> float:
        return RELATIVE_TOLERANCE * self.scale

    def worst_case(self, x: Floats | Binary) -> float:
        return self._worst_case_and_costs(x)[0]

    def worst_costs(self, x: Floats | Binary) -> Floats:
        """The cost vector of the set at which `x` costs most."""
        return self._worst_case_and_costs(x)[1]

    def reordered(self, order: np.ndarray) -> "Polytope":
        return Polytope(self.A[:, order], self.b)

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.polytope.master import PolytopeMaster

        return PolytopeMaster(self)

    def _worst_case_and_costs(self, x: Floats | Binary) -> tuple[float, Floats]:
        direction = np.asarray(x, dtype=np.float64)
        with self._lock:
            rise, z = self._lp.maximum(direction)
        return float(self._frame.origin @ direction + self._frame.unit * rise), self._costs_at(z)

    def _costs_at(self, z: Floats) -> Floats:
        return self._frame.origin + self._frame.unit * self._lp.repaired(z)
