"""The worst case over a budgeted set, as a model for a MILP solver."""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack

from robustbench.uncertainty.budgeted import Budgeted
from robustbench.uncertainty.milp.formulation import Formulation
from robustbench.uncertainty.milp.scaling import Frame


def reformulate(budgeted: Budgeted, frame: Frame) -> Formulation:
    """min nominal @ x + budget * t + sum(p) subject to deviation_i * x_i <= t + p_i; t, p >= 0."""
    cost, units = frame.certain_part(budgeted.nominal)
    size = len(cost)
    can_rise = budgeted.budget > 0
    deviation = diags_array(can_rise * budgeted.deviation * frame.factors / frame.unit)
    return Formulation(
        objective=np.r_[cost, min(budgeted.budget, size), np.ones(size)],
        lower=np.zeros(size + 1),
        matrix=hstack([deviation, csr_array(-np.ones((size, 1))), -eye_array(size)], format="csr"),
        row_lower=np.full(size, -np.inf),
        row_upper=np.zeros(size),
        units=units,
    )
