"""Linear optimization over a polytope."""

import numpy as np
from scipy.sparse import csr_array

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.uncertainty.polytope.scaled import BADLY_SCALED, ScaledPolytope
from robustbench.uncertainty.vertex_lp import DUAL, run_lp

_RANDOM_DIRECTIONS = 4
_STEEPEST = 1e5
"""The largest entry of an objective. Beside it, the solver still sees one of 1e-14 its size."""
_THIN = 1e-3
"""Across a row with less room than this, even a faint entry may decide a worst case."""
_UNPROVEN = 1e-7
"""The most of a maximum that its multipliers may leave open, as a share of the objective's size."""


class PolytopeLP:
    """Maximises linear functions of z. Refuses an unbounded set."""

    def __init__(self, scaled: ScaledPolytope) -> None:
        self.scaled = scaled
        self.lp = scaled.lp()
        self.columns = np.arange(len(scaled.origin), dtype=np.int32)
        self.transposed = csr_array(scaled.rows.T)
        self.lower = self._extent(scaled.lower, -1.0)
        self.upper = scaled.upper
        # Given the lower limits, one LP for the greatest sum yields all upper ones.
        if self._run(np.ones(len(self.columns))):
            total_rise = self.lp.getObjectiveValue() - self.lower.sum()
            self.upper = np.minimum(self.upper, self.lower + total_rise)
        self.upper = self._extent(self.upper, 1.0)
        self.corners = self._spread_corners()
        self.inside = self.corners.mean(axis=0)
        self.room = np.maximum(scaled.limits - scaled.rows @ self.inside, 0)
        if np.any(self.room[scaled.faint_rows()] < _THIN):
            raise InputError(BADLY_SCALED)

    def maximizer(self, direction: Floats) -> Floats:
        if not self._run(direction / _divisor(direction)):
            raise InputError(BADLY_SCALED)
        return self.lp.point()

    def maximum(self, direction: Floats) -> float:
        """The value, raised by what the multipliers leave unproven."""
        z, divisor = self.maximizer(direction), _divisor(direction)
        direction = direction / divisor
        multipliers = np.maximum(self.lp.duals(), 0)
        reduced = direction - self.transposed @ multipliers
        reduced[np.abs(reduced) < 1e-13] = 0.0
        unproven = multipliers @ (self.scaled.limits - self.scaled.rows @ z)
        unproven += reduced @ (np.where(reduced > 0, self.upper, self.lower) - z)
        if unproven > _UNPROVEN * np.abs(direction).sum():
            raise InputError(BADLY_SCALED)
        return divisor * float(direction @ z + unproven)

    def repaired(self, z: Floats) -> Floats:
        """`z`, pulled towards the inside until it lies in the set up to rounding."""
        scaled = self.scaled
        z = z.clip(scaled.lower, scaled.upper)
        excess = scaled.rows @ z - scaled.limits
        violated = excess > scaled.rounding
        if not violated.any():
            return z
        share = (self.room + scaled.rounding)[violated] / (self.room + excess)[violated]
        return self.inside + share.min() * (z - self.inside)

    def _run(self, direction: Floats) -> bool:
        self.lp.set_costs(direction)
        # The dual simplex moves many costs to their other end in one step, and the primal only one.
        return run_lp(self.lp, DUAL)

    def _extent(self, bounds: Floats, sign: float) -> Floats:
        """How far each coordinate reaches in one direction."""
        extent = bounds.copy()
        for column in np.flatnonzero(np.isinf(bounds)):
            if not self._run(sign * (self.columns == column)):
                side = "upper" if sign > 0 else "lower"
                reason = f"the polytope is unbounded: cost {column} has no {side} limit"
                raise self.scaled.refusal(reason)
            extent[column] = sign * self.lp.getObjectiveValue()
        return extent

    def _spread_corners(self) -> Floats:
        """Corners whose mean is off every facet, so that there is an inside to pull towards."""
        scaled, size = self.scaled, len(self.columns)
        random = np.random.default_rng(0).normal(size=(_RANDOM_DIRECTIONS, size))
        directions = np.vstack([np.ones(size), random])
        corners = [self.maximizer(direction) for direction in (*directions, *-directions)]
        room = scaled.limits - scaled.rows @ np.mean(corners, axis=0)
        for row in np.flatnonzero(room < 1000 * scaled.rounding):
            corners.append(self.maximizer(-scaled.rows[[row]].toarray().ravel()))
        return np.clip(corners, scaled.lower, scaled.upper)


def _divisor(direction: Floats) -> float:
    """What brings an objective to a size that suits the solver."""
    sizes = np.abs(direction[direction != 0])
    return float(max(sizes.min(), sizes.max() / _STEEPEST)) if sizes.size else 1.0
