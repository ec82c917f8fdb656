"""Minimise `means @ w + |w @ risks|` over weights w that are non-negative and sum to 1.

The data is in units of the cost scale. Clarabel solves any such cone program. Most of SD's differ
from the last by one vertex, though, and a few active-set steps from its weights solve those sooner.
"""

import math
from typing import NamedTuple

import clarabel
import numpy as np
from scipy.linalg.lapack import dgesv
from scipy.sparse import csc_matrix

from robustbench.core.arrays import Floats
from robustbench.core.tolerance import RELATIVE_TOLERANCE

_GAP = RELATIVE_TOLERANCE / 100


class MeanRiskSolution(NamedTuple):
    weights: Floats
    direction: Floats
    """The dual solution: in the unit ball, and maximising `min(means + risks @ direction)`."""


def solve_by_active_set(means: Floats, risks: Floats, start: Floats) -> MeanRiskSolution | None:
    """The optimum, proven by its duality gap; None where the norm has a kink or the steps stall."""
    gram = risks @ risks.T
    weights = start / start.sum() if start.any() else _best_vertex(means, risks)
    for _ in range(2 * len(means) + 10):
        pull = gram @ weights
        variance = weights @ pull
        if not variance > 1e-10 * (weights @ gram.diagonal()):
            return None
        slopes = means + pull / math.sqrt(variance)
        entering, value = slopes.argmin(), slopes @ weights
        slack = _GAP + 1e-14 * abs(value)
        if value - slopes[entering] <= slack:
            risk = weights @ risks
            return MeanRiskSolution(weights, risk / math.sqrt(risk @ risk))
        active = weights > 0
        # A vertex is sure to gain weight only if it enters at the optimum of the others.
        if value - slopes[active].min() <= slack:
            active[entering] = True
        support = np.flatnonzero(active)
        moved = _step(means[support], gram[support][:, support], weights[support])
        if moved is None:
            return None
        weights[support] = moved
    return None


def _best_vertex(means: Floats, risks: Floats) -> Floats:
    weights = np.zeros(len(means))
    weights[np.argmin(means + np.linalg.norm(risks, axis=1))] = 1.0
    return weights


def _step(means: Floats, gram: Floats, weights: Floats) -> Floats | None:
    """Move towards the minimiser over the affine hull, until there or until a weight is 0.

    That minimiser is `safest + norm * tilt`, where `safest` has the least norm and `tilt` trades
    mean against norm. If the trade always pays, there is none, and `tilt` leads downhill for ever.
    """
    count = len(means)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = gram
    system.flat[:: count + 2] *= 1 + 1e-13  # vertices may be affinely dependent
    system[count, count] = 0.0
    sides = np.zeros((count + 1, 2))
    sides[count, 0], sides[:count, 1] = 1.0, -means
    *_, solved, singular = dgesv(system, sides)
    if singular:
        return None
    safest, tilt = solved[:count].T
    least_variance, gain = -solved[count, 0], -(means @ tilt)
    if gain < 1:
        target = safest + math.sqrt(max(least_variance, 0) / (1 - gain)) * tilt
        if target.min() >= 0:
            return target / target.sum()
        tilt = target - weights
    falling = np.flatnonzero(tilt < 0)
    if falling.size == 0:
        return None
    lengths = weights[falling] / -tilt[falling]
    moved = np.maximum(weights + lengths.min() * tilt, 0)
    moved[falling[lengths.argmin()]] = 0.0
    return moved / moved.sum() if lengths.min() > 0 else None


def solve_cone_program(means: Floats, risks: Floats) -> MeanRiskSolution:
    """Solve with Clarabel, in the space that the vertices span."""
    norms = np.linalg.norm(risks, axis=1)
    # The others are dearer under all costs than the best vertex is at worst.
    useful = means - norms <= np.min(means + norms)
    if not norms[useful].any():
        return MeanRiskSolution(_best_vertex(means, risks), np.zeros(risks.shape[1]))
    basis, triangle = np.linalg.qr(risks[useful].T)
    weights = np.zeros(len(means))
    weights[useful], dual = _clarabel(means[useful], triangle)
    direction = basis @ dual
    if not (0 < weights.sum() < np.inf and np.isfinite(direction).all()):
        weights, direction = _best_vertex(means, risks), np.zeros(risks.shape[1])
    weights /= weights.sum()
    if polished := solve_by_active_set(means, risks, weights):
        return polished
    risk = weights @ risks
    if np.count_nonzero(weights) == 1 and np.linalg.norm(risk) > _GAP:
        direction = risk / np.linalg.norm(risk)  # exact, so that an integral node closes
    return MeanRiskSolution(weights, direction)


def _clarabel(means: Floats, triangle: Floats) -> tuple[Floats, Floats]:
    """The weights and the direction, for risks that are the columns of `triangle`.

    The variables are the weights and the norm; the rows their sum, their signs and the cone. Each
    weight has its own unit, so that one huge variance does not drown the rest.
    """
    rank, count = triangle.shape
    norms = np.linalg.norm(triangle, axis=0)
    safest = np.argmin(means + norms)
    unit = max(1.0, norms[safest])
    means, triangle = (means - means[safest]) / unit, triangle / unit
    units = 1 / np.maximum(1.0, norms / unit)
    rows = np.zeros((count + 2 + rank, count + 1))
    rows[0, :count] = units
    rows[1 : count + 2] = -np.eye(count + 1)
    rows[count + 2 :, :count] = -triangle * units
    sides = np.zeros(len(rows))
    sides[0] = 1.0
    cones = [
        clarabel.ZeroConeT(1),
        clarabel.NonnegativeConeT(count),
        clarabel.SecondOrderConeT(rank + 1),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    no_squares, objective = csc_matrix((count + 1, count + 1)), np.append(means * units, 1.0)
    solver = clarabel.DefaultSolver(no_squares, objective, csc_matrix(rows), sides, cones, settings)
    solution = solver.solve()
    primal, dual = np.array(solution.x[:count]), np.array(solution.z)
    # An interior point leaves no weight at exactly 0, which the dropping rules look for.
    positive = primal > np.maximum(dual[1 : count + 1], 0)
    return np.where(positive, primal * units, 0.0), -dual[count + 2 :]
