"""The evidence for `unbounded`: a direction along which every solution gets better for ever."""

import math
from dataclasses import replace

import numpy as np

from robustbench.problems.domain import Domain
from robustbench.solvers.milp.attempt import Attempt, Backend
from robustbench.solvers.milp.program import Program

_LEAST_FALL = 1e-6
"""A direction must lower the worst case by this share of its costs, or it may be mere rounding."""
_FAR = 1e50
"""So far along a direction, the scenarios' constants no longer decide which is worst."""


def has_falling_ray(backend: Backend, attempt: Attempt) -> bool:
    """The solver finds the best direction within a box, and the true costs then judge it."""
    lower, upper, integer = attempt.scaled.domain
    if np.isfinite(upper - lower).all():
        return False
    box = Domain(0.0 - np.isinf(lower), 0.0 + np.isinf(upper), np.zeros_like(integer))
    rows = [
        row._replace(lower=_at_zero(row.lower), upper=_at_zero(row.upper))
        for row in attempt.program.problem_rows
    ]
    formulation = replace(attempt.formulation, row_upper=0 * attempt.formulation.row_upper)
    trial = replace(
        attempt,
        program=Program.of(formulation, box, rows, flows=0),
        scaled=attempt.scaled._replace(formulation=formulation),
        checked_rows=[],
        ceiling=-math.inf,
        points=[],
    )
    if (point := backend(trial).point) is None:
        return False
    uncertainty, ray = attempt.monitor.instance.uncertainty, point[: len(lower)]
    if np.abs(ray).max() < 0.5:  # A direction that falls is best at the edge of the box.
        return False
    ray = attempt.in_users_units(ray)
    costs = uncertainty.worst_costs(_FAR * ray if uncertainty.scenarios else ray)
    sizes = np.abs(costs) + np.abs(uncertainty.center)
    return bool(costs @ ray < -_LEAST_FALL * (sizes @ np.abs(ray)))


def _at_zero(side: float) -> float:
    return side if math.isinf(side) else 0.0
