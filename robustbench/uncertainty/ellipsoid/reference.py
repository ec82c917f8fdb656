"""SIM-O for an ellipsoid as a cone program in Clarabel: the reference, and the fallback."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.oracles import SimplexOracle, SimplexSolution
from robustbench.core.tolerance import RELATIVE_TOLERANCE
from robustbench.uncertainty.ellipsoid import Ellipsoid

_NO_RISK = RELATIVE_TOLERANCE / 100


class ConeMaster(SimplexOracle):
    def __init__(self, ellipsoid: Ellipsoid) -> None:
        self.ellipsoid = ellipsoid

    def minimize(self, vertices: Floats) -> SimplexSolution:
        ellipsoid = self.ellipsoid
        risks = np.array([ellipsoid.risk(vertex) for vertex in vertices]) / ellipsoid.scale
        means = vertices @ ellipsoid.center
        weights, direction = _solve((means - means.min()) / ellipsoid.scale, risks)
        return SimplexSolution(weights, ellipsoid.costs_at(direction), 0.0)


def _best_vertex(means: Floats, risks: Floats) -> Floats:
    weights = np.zeros(len(means))
    weights[np.argmin(means + np.linalg.norm(risks, axis=1))] = 1.0
    return weights


def _solve(means: Floats, risks: Floats) -> tuple[Floats, Floats]:
    """The weights that minimise `means @ w + |w @ risks|`, and the dual solution in the unit ball.

    The program is set up in the space that the vertices span.
    """
    norms = np.linalg.norm(risks, axis=1)
    # The others are dearer under all costs than the best vertex is at worst.
    useful = means - norms <= np.min(means + norms)
    if not norms[useful].any():
        return _best_vertex(means, risks), np.zeros(risks.shape[1])
    basis, triangle = np.linalg.qr(risks[useful].T)
    weights = np.zeros(len(means))
    weights[useful], dual = _clarabel(means[useful], triangle)
    direction = basis @ dual
    if not (0 < weights.sum() < np.inf and np.isfinite(direction).all()):
        weights, direction = _best_vertex(means, risks), np.zeros(risks.shape[1])
    weights /= weights.sum()
    risk = weights @ risks
    if np.count_nonzero(weights) == 1 and np.linalg.norm(risk) > _NO_RISK:
        direction = risk / np.linalg.norm(risk)  # exact, so that an integral node closes
    return weights, direction


def _clarabel(means: Floats, triangle: Floats) -> tuple[Floats, Floats]:
    """The weights and the direction, for risks that are the columns of `triangle`.

    The variables are the weights and the norm; the rows their sum, their signs and the cone. Each
    weight has its own unit, so that one huge variance does not drown the rest.
    """
    import clarabel
    from scipy.sparse import csc_matrix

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
