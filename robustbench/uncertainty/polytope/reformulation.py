"""The worst case over a polytope, as a model for a MILP solver."""

import numpy as np
from scipy.sparse import diags_array, eye_array, hstack, vstack

from robustbench.uncertainty.milp.formulation import Formulation
from robustbench.uncertainty.milp.scaling import Frame
from robustbench.uncertainty.polytope import Polytope


def reformulate(polytope: Polytope, frame: Frame) -> Formulation:
    """The dual of the worst case, in the polytope's own coordinates, whose rows are well scaled.

    With `faces @ z <= sides`, it minimises `origin @ x + sides @ y` over the y >= 0 with
    `faces.T @ y == widths * x`.
    """
    given, size = polytope.polyhedron(), polytope.size
    cost, units = frame.certain_part(given.origin)
    widths = given.unit * given.directions * frame.factors
    widths[(given.lower == 0) & (given.upper == 0)] = 0.0  # A certain cost's unit means nothing.
    widest = widths.max() or given.unit
    faces = vstack([eye_array(size), -eye_array(size), given.rows])
    sides = np.r_[given.upper, -given.lower, given.limits]
    sides[np.abs(sides) < given.rounding.max(initial=0)] = 0.0
    return Formulation(
        objective=np.r_[cost, sides * widest / frame.unit],
        lower=np.zeros(len(sides)),
        matrix=hstack([diags_array(-widths / widest), faces.T], format="csr"),
        row_lower=np.zeros(size),
        row_upper=np.zeros(size),
        units=units,
    )
