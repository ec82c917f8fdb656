"""The greatest regret over intervals, as a model for a MILP solver.

The regret of x is `upper @ x` minus the certain optimum for `lower + (upper - lower) * x`.
"""

import time

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.problems.rows import Row
from robustbench.uncertainty.formulation import (
    LARGEST_COEFFICIENT,
    SOLVER_TOLERANCE,
    Formulation,
    Frame,
    Units,
    stack,
)
from robustbench.uncertainty.intervals import Regret

_CLEARLY = 1e-5


def reformulate(regret: Regret, frame: Frame) -> Formulation:
    if not regret.rivals.rules and (lp := regret.rivals.problem.exact_lp()):
        return with_exact_lp(regret, frame, *lp)
    return _with_lazy_rivals(regret, *_scaled(regret, frame), Units(frame.unit, 0.0))


def _scaled(regret: Regret, frame: Frame) -> tuple[Floats, Floats, Floats]:
    """The lower ends, the upper ends and the widths in the solver's units."""
    # Where all solutions have as many ones, a common offset of the costs changes no regret.
    offset = 0.0
    if frame.cardinality is not None and frame.allowed.any():
        offset = float(np.median(regret.upper[frame.allowed]))
    lower = (regret.lower - offset) / frame.unit
    upper = (regret.upper - offset) * frame.allowed / frame.unit
    widths = (regret.upper - regret.lower) * frame.allowed / frame.unit
    return lower, upper, widths


def with_exact_lp(regret: Regret, frame: Frame, rows: list[Row], variables: Indices) -> Formulation:
    """The certain optimum is that of the dual LP, in which x appears only linearly.

    It has a multiplier for each equation, for each other finite side, and for each bound of 1.
    A column of the LP whose variable is one past the last has no cost.
    """
    lower, upper, widths = _scaled(regret, frame)
    count = len(variables)
    matrix, least, most = stack(rows, count)
    from_below, from_above = np.isfinite(least), np.isfinite(most) & (least < most)
    rises = csr_array(diags_array(widths, shape=(len(widths) + 1, len(widths))))[variables]
    floors = np.where(least == most, -np.inf, 0.0)[from_below]
    return Formulation(
        objective=np.r_[upper, -least[from_below], most[from_above], np.ones(count)],
        lower=np.r_[floors, np.zeros(np.count_nonzero(from_above) + count)],
        matrix=hstack(
            [-rises, matrix[from_below].T, -matrix[from_above].T, -eye_array(count)], format="csr"
        ),
        row_lower=np.full(count, -np.inf),
        row_upper=np.append(lower, 0.0)[variables],
        units=Units(frame.unit, 0.0),
    )


def _with_lazy_rivals(
    regret: Regret, lower: Floats, upper: Floats, widths: Floats, units: Units
) -> Formulation:
    """min upper @ x + z subject to z >= -(lower + widths * x) @ y for every solution y."""
    size, oracle = regret.size, regret.rivals.oracle()

    def row_against(rival: Binary) -> Row:
        ones = np.flatnonzero(rival)
        indices = np.append(ones, size).astype(np.int32)
        return Row(indices, -np.append(widths[ones], 1.0), -np.inf, float(lower[ones].sum()))

    def violated(rival: Binary | None, point: Floats) -> list[Row]:
        rows = [] if rival is None else [row_against(rival)]
        return [row for row in rows if row.violation(point) > SOLVER_TOLERANCE / 10]

    def separate(point: Floats, deadline: float) -> list[Row]:
        x, rival = point[:size], None
        if regret.known:
            # A point that is only just cut off may be within the solver's tolerance.
            rows = violated(regret.strongest_known(x), point)
            if rows and _CLEARLY * max(1.0, abs(rows[0].upper)) < rows[0].violation(point) < np.inf:
                return rows
            rival = regret.rival(x, deadline).x
        if rival is None and time.monotonic() < deadline:
            rival = regret.ask(regret.worst_costs(x), oracle, deadline).x
        if time.monotonic() >= deadline:
            raise TimeoutError("the time limit passed before a solution's regret was known")
        return violated(rival, point)

    # No solution costs more than all positive costs. That row also shows how large the others get.
    dearest = np.maximum(lower, 0).sum()
    if dearest > size * LARGEST_COEFFICIENT:  # A solver would take a huge side for none at all.
        cautious = regret.ask(regret.upper, oracle).x
        if cautious is not None:
            dearest = min(dearest, float((lower + widths) @ cautious))
    return Formulation(
        objective=np.append(upper, 1.0),
        lower=np.array([-np.inf]),
        matrix=csr_array(-np.append(widths, 1.0)[None, :]),
        row_lower=np.array([-np.inf]),
        row_upper=np.array([dearest]),
        units=units,
        epigraph=True,
        separate=separate,
    )
