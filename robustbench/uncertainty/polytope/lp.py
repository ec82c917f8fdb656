"""The LPs over a polytope, in coordinates that suit their solver."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.highs import Highs
from robustbench.core.tolerance import ROUNDING
from robustbench.uncertainty.vertex_lp import DUAL, LP_TOLERANCE, box_lp, run_lp

# --------------------------------------------------------------------------------------------------
# A polytope in coordinates that suit an LP solver, whose tolerances are absolute.


EMPTY = "the polytope is empty: no cost vector c satisfies A @ c <= b"
BADLY_SCALED = (
    "no worst case over this polytope can be vouched for: the sizes of its numbers differ too "
    "much; give each cost a lower and an upper limit close to what the rows allow"
)
_USUAL_WIDTHS = 1e3
"""A cost whose range is within this factor of the unit needs no unit of its own."""
_FAINT = 1e-8
"""An LP solver may overlook an entry that is this small beside the largest in its row."""


class ScaledPolytope:
    """The costs `origin + units * z` with `rows @ z <= limits` and `lower <= z <= upper`.

    The origin lies at the set, and each cost has a unit near the width of its range. So tolerances
    mean the same for costs near 1e-9 or 1e9, with a common offset, and in rows that mix them.
    """

    def __init__(self, A: csr_array, b: Floats, origin: Floats) -> None:
        self.b, self.origin = b, origin
        slack, is_single = residuals(A, b, origin), np.diff(A.indptr) == 1
        lower, upper = _box(A, slack)
        rows, limits = A[np.flatnonzero(~is_single)], slack[~is_single]
        widths = _reach(rows, limits, lower, upper, ROUNDING)
        # Where the rows leave a cost just one value, rounding is all that its width is made of.
        widths[widths > 2 * _reach(rows, limits, lower, upper, ROUNDING / 4)] = 0.0
        is_known = (widths > 0) & (widths < np.inf)
        self.unit = _typical(widths[is_known] if is_known.any() else _distances(A, b, origin))
        """That of most costs."""
        ratios = np.where(is_known, widths / self.unit, 1.0)
        is_usual = (ratios >= 1 / _USUAL_WIDTHS) & (ratios <= _USUAL_WIDTHS)
        self.units = self.unit * np.where(is_usual, 1.0, _power_of_two(ratios))
        self.lower, self.upper = lower / self.units, upper / self.units

        is_fixed = (lower == 0) & (upper == 0)
        rows = csr_array(rows @ diags_array(self.units * ~is_fixed))
        rows.eliminate_zeros()
        norms = _norms(rows)
        norms[norms == 0] = self.unit
        self.rows, self.limits = csr_array(diags_array(1 / norms) @ rows), limits / norms
        self.rounding = np.full(len(norms), LP_TOLERANCE / 100)
        """By how much a point may break each row and still count as inside."""

    def lp(self) -> Highs:
        return box_lp(self.lower, self.upper, self.rows, self.limits)

    def faint_rows(self) -> np.ndarray:
        """The rows in which an LP solver may overlook a cost whose range matters."""
        entries = self.rows.tocoo()
        matters = self.units[entries.col] > _FAINT * self.unit
        return np.unique(entries.row[matters & (np.abs(entries.data) < _FAINT)])

    def refusal(self, reason: str) -> InputError:
        """An LP that may have overlooked an entry proves no set empty or unbounded."""
        return InputError(BADLY_SCALED if self.faint_rows().size else reason)


def scaled_polytope(A: csr_array, b: Floats) -> ScaledPolytope:
    """Move the origin into `{c : A @ c <= b}`, more precisely each time; refuse an empty set."""
    lower, upper = _box(A, b)
    if np.any(b[np.diff(A.indptr) == 0] < 0):
        raise InputError(EMPTY)
    origin = np.clip(0.0, lower, upper)
    for _ in range(3):
        # Rounding alone can make equations, given as pairs of rows, contradict each other.
        for limits in (b, b + ROUNDING * (np.abs(b) + abs(A) @ np.abs(origin))):
            scaled = ScaledPolytope(A, limits, origin)
            if run_lp(lp := scaled.lp()):
                break
        else:
            raise scaled.refusal(EMPTY)
        origin = origin + scaled.units * lp.point()
        if np.array_equal(origin, scaled.origin):
            break
    return scaled


def residuals(A: csr_array, b: Floats, point: Floats) -> Floats:
    """`b - A @ point` to the last bit, however much of it cancels."""
    factors, values = A.data, point[A.indices]
    products = factors * values
    # Dekker's product: halves of 26 bits multiply exactly, which gives each product's error.
    (a, small_a), (v, small_v) = _halves(factors), _halves(values)
    errors = ((a * v - products) + a * small_v + small_a * v) + small_a * small_v
    slack, counts = b.copy(), np.diff(A.indptr)
    entries = A.indptr[:-1][counts == 1]
    slack[counts == 1] = (b[counts == 1] - products[entries]) - errors[entries]
    for row in np.flatnonzero(counts > 1).tolist():
        part = slice(A.indptr[row], A.indptr[row + 1])
        slack[row] = -math.fsum([-b[row], *products[part].tolist(), *errors[part].tolist()])
    return slack


def _halves(numbers: Floats) -> tuple[Floats, Floats]:
    spread = numbers * (2.0**27 + 1)
    high = spread - (spread - numbers)
    return high, numbers - high


def _box(A: csr_array, b: Floats) -> tuple[Floats, Floats]:
    """The limits that rows on a single cost give."""
    is_single = np.diff(A.indptr) == 1
    entries = A.indptr[:-1][is_single]
    box = np.full(A.shape[1], -np.inf), np.full(A.shape[1], np.inf)
    return _tightened(*box, A.indices[entries], A.data[entries], b[is_single])


def _tightened(
    lower: Floats, upper: Floats, columns: np.ndarray, factors: Floats, sides: Floats
) -> tuple[Floats, Floats]:
    """The box in which also `factors * c[columns] <= sides`."""
    lower, upper, ends = lower.copy(), upper.copy(), sides / factors
    np.minimum.at(upper, columns[factors > 0], ends[factors > 0])
    np.maximum.at(lower, columns[factors < 0], ends[factors < 0])
    return lower, upper


def _reach(rows: csr_array, limits: Floats, lower: Floats, upper: Floats, error: float) -> Floats:
    """At most how far each cost gets from the origin, if a row's sum may be off by this share.

    A row limits a cost once all its other costs are limited.
    """
    entries = rows.tocoo()
    row, column, factors = entries.row, entries.col, entries.data
    sizes = np.abs(limits)
    for _ in range(3):
        least = factors * np.where(factors > 0, lower[column], upper[column])
        is_open = np.isinf(least)
        least[is_open] = 0.0
        others = np.bincount(row, least, len(limits))[row] - least
        others[np.bincount(row, is_open, len(limits))[row] > is_open] = -np.inf
        margin = error * (np.bincount(row, np.abs(least), len(limits)) + sizes)[row]
        lower, upper = _tightened(lower, upper, column, factors, limits[row] - others + margin)
    return np.maximum(np.abs(lower), np.abs(upper))


def _distances(A: csr_array, b: Floats, origin: Floats) -> Floats:
    """From the origin to the faces that it does not lie on."""
    slack, norms = np.abs(b - A @ origin), _norms(A)
    is_clear = (slack > 1000 * ROUNDING * (np.abs(b) + abs(A) @ np.abs(origin))) & (norms > 0)
    return slack[is_clear] / norms[is_clear]


def _norms(rows: csr_array) -> Floats:
    norms, entries = np.zeros(rows.shape[0]), rows.tocoo()
    np.maximum.at(norms, entries.row, np.abs(entries.data))
    return norms


def _typical(sizes: Floats) -> float:
    return float(_power_of_two(np.quantile(sizes, 0.25, method="lower"))) if sizes.size else 1.0


def _power_of_two(sizes: Any) -> Any:
    return 2.0 ** np.round(np.log2(sizes))


# --------------------------------------------------------------------------------------------------
# Linear optimization over a polytope.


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
