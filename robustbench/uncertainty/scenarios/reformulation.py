"""The worst case over scenarios, as a model for a MILP solver."""

import numpy as np
from scipy.sparse import csr_array

from robustbench.core.arrays import Floats
from robustbench.uncertainty.milp.formulation import Formulation, Units
from robustbench.uncertainty.milp.scaling import Frame, apart_from_certain, compress
from robustbench.uncertainty.scenarios import Scenarios


def reformulate(scenarios: Scenarios, frame: Frame) -> Formulation:
    """min z subject to c_j @ x + c0_j <= z for every scenario j."""
    costs, shifts = frame.centre(scenarios.costs)
    constants = scenarios.constants + shifts
    offset = float(constants.max())
    costs, constants, level, hidden = compress(costs, constants - offset, frame)
    certain, costs = apart_from_certain(costs)
    count = len(costs)
    return Formulation(
        objective=np.append(certain / frame.unit, 1.0),
        lower=np.array([-np.inf]),
        matrix=_dense_rows(np.column_stack([costs / frame.unit, np.full(count, -1.0)])),
        row_lower=np.full(count, -np.inf),
        row_upper=-constants / frame.unit,
        units=Units(frame.unit, offset, level, hidden),
        epigraph=True,
        shares=np.ones(count),
    )


def _dense_rows(values: Floats) -> csr_array:
    """Several times faster than `csr_array(values)`, which goes through coordinates."""
    count, width = values.shape
    columns = np.tile(np.arange(width, dtype=np.int32), count)
    starts = np.arange(0, values.size + 1, width, dtype=np.int32)
    matrix = csr_array((values.ravel(), columns, starts), shape=values.shape)
    matrix.eliminate_zeros()
    return matrix
