"""Rockafellar and Uryasev's model of the CVaR, for a MILP solver."""

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.milp.formulation import Formulation, Units
from robustbench.uncertainty.milp.scaling import Frame, apart_from_certain


def reformulate(cvar: CVaR, frame: Frame) -> Formulation:
    """min t + p @ e / tail subject to c_j @ x + c0_j <= t + e_j and e_j >= 0 for each scenario."""
    possible = cvar.greatest_shares > 0
    costs, shifts = frame.centre(cvar.costs[possible])
    constants = cvar.scenarios.constants[possible] + shifts
    offset = float(np.median(constants))
    certain, costs = apart_from_certain(costs)
    count = len(costs)
    blocks = [csr_array(costs / frame.unit), csr_array(-np.ones((count, 1))), -eye_array(count)]
    return Formulation(
        objective=np.r_[certain / frame.unit, 1.0, cvar.greatest_shares[possible]],
        lower=np.r_[-np.inf, np.zeros(count)],
        matrix=hstack(blocks, format="csr"),
        row_lower=np.full(count, -np.inf),
        row_upper=(offset - constants) / frame.unit,
        units=Units(frame.unit, offset),
        shares=cvar.greatest_shares[possible],
    )
