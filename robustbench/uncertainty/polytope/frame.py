"""A polytope in coordinates that suit an LP solver, and linear optimization over it."""

import highspy
import numpy as np
from scipy.sparse import csr_array, diags_array

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.tolerance import ROUNDING
from robustbench.uncertainty.vertex_lp import LP_TOLERANCE, PRIMAL, box_lp, run_lp

EMPTY = "the polytope is empty: no cost vector c satisfies A @ c <= b"
_RANDOM_DIRECTIONS = 4


class ScaledPolytope:
    """The set `{origin + unit * z : rows @ z <= limits, lower <= z <= upper}`.

    An LP solver's tolerances are absolute. With the origin at the set and a unit of its size,
    they mean the same for costs near 1e-9, near 1e9, or with a large common offset.
    """

    def __init__(self, A: csr_array, b: Floats, origin: Floats, unit: float) -> None:
        self.origin, self.unit = origin, unit
        limits = (b - A @ origin) / unit
        single = np.diff(A.indptr) == 1
        self.rows, self.limits = A[np.flatnonzero(~single)], limits[~single]
        self.rounding = ROUNDING * (abs(self.rows) @ np.abs(origin)) / unit + LP_TOLERANCE / 100
        self.lower, self.upper = np.full(len(origin), -np.inf), np.full(len(origin), np.inf)
        entries = A.indptr[:-1][single]
        columns, signs, limits = A.indices[entries], A.data[entries], limits[single]
        np.minimum.at(self.upper, columns[signs > 0], limits[signs > 0])
        np.maximum.at(self.lower, columns[signs < 0], -limits[signs < 0])

    def lp(self) -> highspy.Highs:
        return box_lp(self.lower, self.upper, self.rows, self.limits)


def fitted_frame(A: csr_array, b: Floats) -> ScaledPolytope:
    """Move the origin into `{c : A @ c <= b}`, more precisely each time; refuse an empty set."""
    norms = abs(A).max(axis=1).toarray().ravel()
    if np.any(b[norms == 0] < 0):
        raise InputError(EMPTY)
    kept = np.flatnonzero(norms)
    A, b = csr_array(diags_array(1 / norms[kept]) @ A[kept]), b[kept] / norms[kept]
    A.data = np.where(np.abs(np.abs(A.data) - 1) < ROUNDING, np.sign(A.data), A.data)
    origin, unit = np.zeros(A.shape[1]), 1.0
    for _ in range(3):
        rounding = ROUNDING * (np.abs(b) + abs(A) @ np.abs(origin))
        distances = np.abs(b - A @ origin)
        distances = distances[distances > 1000 * rounding]
        if distances.size:
            unit = float(2.0 ** np.round(np.log2(np.quantile(distances, 0.25, method="lower"))))
        # Rounding alone can make equations, given as pairs of rows, contradict each other.
        for limits in (b, b + rounding):
            lp = ScaledPolytope(A, limits, origin, unit).lp()
            if run_lp(lp):
                break
        else:
            raise InputError(EMPTY)
        frame = ScaledPolytope(A, limits, origin, unit)
        origin = origin + unit * np.array(lp.getSolution().col_value)
    return frame


class PolytopeLP:
    """Maximises linear functions of z. Refuses an unbounded set."""

    def __init__(self, frame: ScaledPolytope) -> None:
        self.frame = frame
        self.lp = frame.lp()
        self.columns = np.arange(len(frame.origin), dtype=np.int32)
        self.transposed = csr_array(frame.rows.T)
        self.lower = self._extent(frame.lower, -1.0)
        self.upper = frame.upper
        # Given the lower limits, one LP for the greatest sum yields all upper ones.
        if self._run(np.ones(len(self.columns))):
            total_rise = self.lp.getObjectiveValue() - self.lower.sum()
            self.upper = np.minimum(self.upper, self.lower + total_rise)
        self.upper = self._extent(self.upper, 1.0)
        self.corners = self._spread_corners()
        self.inside = self.corners.mean(axis=0)
        self.room = np.maximum(frame.limits - frame.rows @ self.inside, 0)

    def maximizer(self, direction: Floats) -> Floats:
        if not self._run(direction):
            raise InputError("the polytope is too badly scaled: HiGHS cannot optimize over it")
        return np.array(self.lp.getSolution().col_value)

    def maximum(self, direction: Floats) -> float:
        """The value, raised by what the multipliers leave unproven."""
        z = self.maximizer(direction)
        multipliers = np.maximum(self.lp.getSolution().row_dual, 0)
        reduced = direction - self.transposed @ multipliers
        reduced[np.abs(reduced) < 1e-13] = 0.0
        unproven = multipliers @ (self.frame.limits - self.frame.rows @ z)
        unproven += reduced @ (np.where(reduced > 0, self.upper, self.lower) - z)
        return float(direction @ z + unproven)

    def repaired(self, z: Floats) -> Floats:
        """`z`, pulled towards the inside until it lies in the set up to rounding."""
        frame = self.frame
        z = z.clip(frame.lower, frame.upper)
        excess = frame.rows @ z - frame.limits
        violated = excess > frame.rounding
        if not violated.any():
            return z
        share = (self.room + frame.rounding)[violated] / (self.room + excess)[violated]
        return self.inside + share.min() * (z - self.inside)

    def _run(self, direction: Floats) -> bool:
        self.lp.changeColsCost(len(self.columns), self.columns, direction)
        return run_lp(self.lp, PRIMAL)

    def _extent(self, bounds: Floats, sign: float) -> Floats:
        """How far each coordinate reaches in one direction."""
        extent = bounds.copy()
        for column in np.flatnonzero(np.isinf(bounds)):
            if not self._run(sign * (self.columns == column)):
                side = "upper" if sign > 0 else "lower"
                raise InputError(f"the polytope is unbounded: cost {column} has no {side} limit")
            extent[column] = sign * self.lp.getObjectiveValue()
        return extent

    def _spread_corners(self) -> Floats:
        """Corners whose mean is off every facet, so that there is an inside to pull towards."""
        frame, size = self.frame, len(self.columns)
        random = np.random.default_rng(0).normal(size=(_RANDOM_DIRECTIONS, size))
        directions = np.vstack([np.ones(size), random])
        corners = [self.maximizer(direction) for direction in (*directions, *-directions)]
        room = frame.limits - frame.rows @ np.mean(corners, axis=0)
        for row in np.flatnonzero(room < 1000 * frame.rounding):
            corners.append(self.maximizer(-frame.rows[[row]].toarray().ravel()))
        return np.clip(corners, frame.lower, frame.upper)
