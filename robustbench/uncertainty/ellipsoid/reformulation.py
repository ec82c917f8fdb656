"""The worst case over an ellipsoid, as a model for a MILP solver."""

import numpy as np
from scipy.sparse import diags_array, eye_array, hstack

from robustbench.uncertainty.ellipsoid import Ellipsoid
from robustbench.uncertainty.milp.formulation import Formulation
from robustbench.uncertainty.milp.scaling import Frame


def reformulate(ellipsoid: Ellipsoid, frame: Frame) -> Formulation:
    """min center @ x + t subject to radius * F @ x = y and |y| <= t."""
    cost, units = frame.certain_part(ellipsoid.center)
    factor = ellipsoid.factor @ diags_array(frame.factors * ellipsoid.radius / frame.unit)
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
