"""Polytopal uncertainty: the set and its MILP form."""

import math
import threading
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, Parameter
from robustbench.core.table import Table
from robustbench.core.text import quoted
from robustbench.core.tolerance import computed_cost_scale
from robustbench.core.validation import axis_labels, common_labels, finite_array
from robustbench.uncertainty.formulation import Formulation, Frame
from robustbench.uncertainty.polyhedral import PolyhedralSet, Polyhedron

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# --------------------------------------------------------------------------------------------------
# A polytope of cost vectors, given by inequalities.


_LOST_BY_MOVING = 1e-12
"""The share of a row's range by which its side may be rounded when the set is moved."""


def _sparse_matrix(A: Any) -> "csr_array":
    from scipy.sparse import csr_array, issparse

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


class Polytope(PolyhedralSet):
    """The costs c with `A @ c <= b`. The set must be non-empty and bounded; A may be sparse."""

    kind = "polytope"
    parameters = (Parameter("rhs", Path, "a table of the inequalities' right-hand sides"),)
    telltale_columns = (("lower", "upper"),)
    shape = Parameter("rows", int, "how many inequalities cut the box")
    default_shape = 5

    def __init__(self, A: Any, b: ArrayLike) -> None:
        from robustbench.uncertainty.polytope.lp import PolytopeLP, scaled_polytope

        self.A = _sparse_matrix(A)
        self.b = finite_array(b, "the right-hand side b", 1)
        if self.A.shape[0] != len(self.b):
            raise InputError(f"A has {self.A.shape[0]} rows, but b has {len(self.b)} entries")
        if self.A.nnz == 0 and self.b.min() >= 0:
            raise InputError("the polytope is unbounded: A is all zeros")
        common_labels("the rows of A and b", axis_labels(A, 0), axis_labels(b, 0))
        self.variables = axis_labels(A, 1)
        self._scaled = scaled_polytope(self.A, self.b)
        self._lp = PolytopeLP(self._scaled)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Polytope, (self.A, self.b), {"variables": self.variables}

    @classmethod
    def from_table(cls, table: Table, **parameters: Any) -> Self:
        """The columns `lower` and `upper` bound each cost. Any other is an inequality."""
        from scipy.sparse import csr_array, eye_array, vstack

        blocks, limits, inequalities = [], [], []
        for index, name in enumerate(table.columns):
            if sign := {"lower": -1.0, "upper": 1.0}.get(name.casefold()):
                blocks.append(sign * eye_array(len(table.labels)))
                limits.append(sign * table.values[:, index])
            else:
                inequalities.append(index)
        names = [table.columns[index] for index in inequalities]
        if "rhs" in parameters:
            limits.append(parameters["rhs"].by_name(names, "inequality"))
            blocks.append(csr_array(table.values[:, inequalities].T))
        elif names:
            raise table.error(
                f"the column {quoted(names[0])} is neither 'lower' nor 'upper', so it is "
                "an inequality, which needs a right-hand side from --rhs"
            )
        try:
            return cls(csr_array(vstack(blocks)), np.concatenate(limits))
        except InputError as error:
            raise table.error(error) from None

    @classmethod
    def generate(cls, size: int, least: int, shape: float, random: np.random.RandomState) -> Self:
        """A box of widths up to 100, cut by rows that leave room for 2% of those widths."""
        from scipy.sparse import csr_array, eye_array, vstack

        nominal, deviation = least + 99 * random.rand(size), 100 * random.rand(size)
        rows = random.rand(int(shape), size)
        limits = [math.fsum(row * (nominal + 0.02 * deviation)) for row in rows]
        A = vstack([eye_array(size), -eye_array(size), csr_array(rows)], format="csr")
        return cls(A, np.r_[nominal + deviation, -nominal, limits])

    def stored(self) -> Fields:
        A = self.A
        rows = {"starts": A.indptr, "indices": A.indices, "coefficients": A.data}
        return {"size": self.size, **rows, "b": self.b}

    @classmethod
    def restore(cls, **fields: Any) -> Self:
        from scipy.sparse import csr_array

        size, b, coefficients = fields["size"], fields["b"], fields["coefficients"].astype(float)
        if size > len(coefficients):
            raise InputError(f"the polytope is unbounded: some of its {size} costs are in no row")
        A = csr_array((coefficients, fields["indices"], fields["starts"]), shape=(len(b), size))
        A.check_format(full_check=True)
        return cls(A, b)

    @property
    def size(self) -> int:
        return self.A.shape[1]

    @cached_property
    def center(self) -> Floats:
        return self._costs_at(self._lp.inside)

    @cached_property
    def scale(self) -> float:
        from robustbench.uncertainty.vertex_lp import LP_TOLERANCE

        corners = self._costs_at(self._lp.corners)
        return computed_cost_scale(corners, noise=LP_TOLERANCE * self._scaled.units.min())

    def worst_case(self, x: Floats | Binary) -> float:
        direction = np.asarray(x, dtype=np.float64)
        with self._lock:
            rise = self._lp.maximum(direction * self._scaled.units)
        return float(self._scaled.origin @ direction + rise)

    def worst_costs(self, x: Floats | Binary) -> Floats:
        return self._costs_at(self._worst_point(x))

    def reordered(self, order: np.ndarray) -> "Polytope":
        return Polytope(self.A[:, order], self.b)

    def least_costs(self) -> Floats:
        return self._costs_at(self._lp.lower)

    def extended(self, costs: Floats) -> "Polytope":
        from scipy.sparse import block_diag, eye_array, vstack

        both_sides = vstack([eye_array(len(costs)), -eye_array(len(costs))])
        return Polytope(block_diag([self.A, both_sides]), np.r_[self.b, costs, -costs])

    def negated(self) -> "Polytope":
        return Polytope(-self.A, self.b)

    def anchors(self) -> tuple[Floats, float]:
        scaled, lp = self._scaled, self._lp
        return scaled.origin[None, :], float(scaled.units @ np.maximum(-lp.lower, lp.upper))

    def moved(self, anchors: Floats) -> "Polytope | None":
        from robustbench.uncertainty.polytope.lp import residuals

        slack = residuals(self.A, self._scaled.b, self._scaled.origin)
        sides = residuals(self.A, slack, -anchors[0])
        lost = np.abs(residuals(self.A, sides, anchors[0]) - slack)
        # Where the worst case is large, it is the last digits of a row's range that decide it.
        ranges, has_several = abs(self.A) @ self._scaled.units, np.diff(self.A.indptr) > 1
        if np.any(has_several & (lost > _LOST_BY_MOVING * ranges)):
            return None
        return Polytope(self.A, sides)

    def reformulate(self, frame: Frame) -> Formulation:
        return _reformulate(self, frame)

    def polyhedron(self) -> Polyhedron:
        """Rows that bound a single cost are part of the box."""
        scaled, lp = self._scaled, self._lp
        unit = min(max(scaled.unit, self.scale / 1000), 1000 * self.scale)
        # A limit that the rows imply is known only roughly, so it must stay well clear of the set.
        return Polyhedron(
            uncertainty=self,
            origin=scaled.origin,
            unit=unit,
            directions=scaled.units / unit,
            constants=np.zeros(self.size),
            lower=np.maximum(scaled.lower, lp.lower - 1 - abs(lp.lower) / 1000),
            upper=np.minimum(scaled.upper, lp.upper + 1 + abs(lp.upper) / 1000),
            rows=scaled.rows,
            limits=scaled.limits,
            rounding=scaled.rounding,
            repaired=lp.repaired,
            worst_point=self._worst_point,
        )

    def _costs_at(self, z: Floats) -> Floats:
        return self._scaled.origin + self._scaled.units * z

    def _worst_point(self, x: Floats | Binary) -> Floats:
        with self._lock:
            return self._lp.repaired(self._lp.maximizer(self._scaled.units * x))


# --------------------------------------------------------------------------------------------------
# The worst case over a polytope, as a model for a MILP solver.


def _reformulate(polytope: Polytope, frame: Frame) -> Formulation:
    """The dual of the worst case, in the polytope's own coordinates, whose rows are well scaled.

    With `faces @ z <= sides`, it minimises `origin @ x + sides @ y` over the y >= 0 with
    `faces.T @ y == widths * x`.
    """
    from scipy.sparse import diags_array, eye_array, hstack, vstack

    given, size = polytope.polyhedron(), polytope.size
    cost, units = frame.certain_part(given.origin)
    widths = given.unit * given.directions * frame.factors
    widths[(given.lower == 0) & (given.upper == 0)] = 0.0  # A certain cost's unit means nothing.
    widest = widths.max() or given.unit
    faces = vstack([eye_array(size), -eye_array(size), given.rows])
    sides = np.r_[given.upper, -given.lower, given.limits]
    sides[np.abs(sides) < given.rounding.max(initial=0)] = 0.0
    return Formulation(
        objective=np.r_[cost, sides * widest / frame.unit],
        lower=np.zeros(len(sides)),
        matrix=hstack([diags_array(-widths / widest), faces.T], format="csr"),
        row_lower=np.zeros(size),
        row_upper=np.zeros(size),
        units=units,
    )
