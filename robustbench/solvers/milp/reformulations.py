"""For each kind of uncertainty set, its worst case as the minimum of a linear or conic model."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack

from robustbench.core.arrays import Floats
from robustbench.solvers.milp.formulation import Formulation, Units
from robustbench.solvers.milp.scaling import Frame, compress

if TYPE_CHECKING:
    from robustbench.uncertainty.budgeted import Budgeted
    from robustbench.uncertainty.ellipsoid import Ellipsoid
    from robustbench.uncertainty.polytope import Polytope
    from robustbench.uncertainty.scenarios import Scenarios


def _scenarios(scenarios: "Scenarios", frame: Frame) -> Formulation:
    """min z subject to c_j @ x + c0_j <= z for every scenario j."""
    costs, shifts = frame.centre(scenarios.costs)
    constants = scenarios.constants + shifts
    offset = float(constants.max())
    costs, constants, level, hidden = compress(costs, constants - offset, frame)
    count, size = costs.shape
    return Formulation(
        objective=np.append(np.zeros(size), 1.0),
        lower=np.array([-np.inf]),
        matrix=_dense_rows(np.column_stack([costs / frame.unit, np.full(count, -1.0)])),
        row_lower=np.full(count, -np.inf),
        row_upper=-constants / frame.unit,
        units=Units(frame.unit, offset, level, hidden),
        epigraph=True,
    )


def _dense_rows(values: Floats) -> csr_array:
    """Several times faster than `csr_array(values)`, which goes through coordinates."""
    count, width = values.shape
    columns = np.tile(np.arange(width, dtype=np.int32), count)
    starts = np.arange(0, values.size + 1, width, dtype=np.int32)
    matrix = csr_array((values.ravel(), columns, starts), shape=values.shape)
    matrix.eliminate_zeros()
    return matrix


def _certain_part(cost: Floats, frame: Frame) -> tuple[Floats, Units]:
    centred, shifts = frame.centre(cost[None, :])
    return centred[0] / frame.unit, Units(frame.unit, float(shifts[0]))


def _budgeted(budgeted: "Budgeted", frame: Frame) -> Formulation:
    """min nominal @ x + budget * t + sum(p) subject to deviation_i * x_i <= t + p_i; t, p >= 0."""
    cost, units = _certain_part(budgeted.nominal, frame)
    size = len(cost)
    can_rise = frame.allowed & (budgeted.budget > 0)
    deviation = diags_array(budgeted.deviation * can_rise / frame.unit)
    return Formulation(
        objective=np.r_[cost, min(budgeted.budget, size), np.ones(size)],
        lower=np.zeros(size + 1),
        matrix=hstack([deviation, csr_array(-np.ones((size, 1))), -eye_array(size)], format="csr"),
        row_lower=np.full(size, -np.inf),
        row_upper=np.zeros(size),
        units=units,
    )


def _polytope(polytope: "Polytope", frame: Frame) -> Formulation:
    """min center @ x + (b - A @ center) @ y subject to A.T @ y = x; y >= 0."""
    cost, units = _certain_part(polytope.center, frame)
    size = len(cost)
    norms = abs(polytope.A).max(axis=1).toarray().ravel()
    norms[norms == 0] = 1.0
    slack = np.maximum(polytope.b - polytope.A @ polytope.center, 0) / norms
    faces = diags_array(1 / norms) @ polytope.A
    return Formulation(
        objective=np.r_[cost, slack / frame.unit],
        lower=np.zeros(len(slack)),
        matrix=hstack([-eye_array(size), faces.T], format="csr"),
        row_lower=np.zeros(size),
        row_upper=np.zeros(size),
        units=units,
    )


def _ellipsoid(ellipsoid: "Ellipsoid", frame: Frame) -> Formulation:
    """min center @ x + t subject to radius * F @ x = y and |y| <= t."""
    cost, units = _certain_part(ellipsoid.center, frame)
    factor = ellipsoid.factor @ diags_array(frame.allowed * ellipsoid.radius / frame.unit)
    rank = factor.shape[0]
    return Formulation(
        objective=np.r_[cost, 1.0, np.zeros(rank)],
        lower=np.r_[0.0, np.full(rank, -np.inf)],
        matrix=hstack([factor, -eye_array(rank, rank + 1, k=1)], format="csr"),
        row_lower=np.zeros(rank),
        row_upper=np.zeros(rank),
        units=units,
        cone=rank > 0,
    )


REFORMULATIONS: dict[str, Callable[[Any, Frame], Formulation]] = {
    "scenarios": _scenarios,
    "budgeted": _budgeted,
    "polytope": _polytope,
    "ellipsoid": _ellipsoid,
}
