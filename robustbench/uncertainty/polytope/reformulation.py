"""The worst case over a polytope, as a model for a MILP solver."""

import numpy as np
from scipy.sparse import diags_array, eye_array, hstack

from robustbench.uncertainty.milp.formulation import Formulation
from robustbench.uncertainty.milp.scaling import Frame
from robustbench.uncertainty.polytope import Polytope


def reformulate(polytope: Polytope, frame: Frame) -> Formulation:
    """min center @ x + (b - A @ center) @ y subject to A.T @ y = x; y >= 0."""
    cost, units = frame.certain_part(polytope.center)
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
