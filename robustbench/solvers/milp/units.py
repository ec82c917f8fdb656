"""The set's formulation in units in which a solver's tolerances lie below ours."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustbench.problems.model.domain import Domain
from robustbench.solvers.milp.monitor import Monitor
from robustbench.uncertainty.milp.formulation import (
    LARGEST_COEFFICIENT,
    SOLVER_TOLERANCE,
    Formulation,
)
from robustbench.uncertainty.milp.scaling import Frame

_MOST_DOUBT = 100
"""Costs scaled down to the size of the solver's tolerances put its bound off by a few of those."""
_FIRST_CAP, _LAST_CAP = 1e6, 1e9
"""In a model with amounts, prohibitive coefficients above the first are capped until a solution
pays one. Those above the last are scaled down if they cannot be capped."""
_JUMP = 1e3
"""A cost counts as prohibitive if it is this many times the next smaller one."""
_COARSE_SHARE = 0.1
"""The share of a known solution's tolerance that a coarser unit may use up."""
_SMALLEST_UNIT_COST = 1e-3
"""A solver overlooks a gain below its tolerance for each unit, however many units there are."""


class Scaled(NamedTuple):
    formulation: Formulation
    domain: Domain
    doubt: float = 0.0
    """What comes off each bound, if the costs had to be scaled down past the tolerance."""
    is_wide: bool = False
    """Whether the coefficients call for the solver's tightest tolerances."""
    uncapped: Formulation | None = None
    """If `formulation` is only a relaxation with capped costs, the one with the true costs."""


def scaled_for_binaries(monitor: Monitor) -> Scaled:
    """Large costs are left out, else compressed, else scaled down."""
    problem, uncertainty = monitor.instance.problem, monitor.instance.uncertainty
    unit, allowed = uncertainty.tolerance / SOLVER_TOLERANCE, np.ones(problem.size, dtype=bool)
    frame = Frame(unit, problem.cardinality, allowed)
    formulation = uncertainty.reformulate(frame)
    if formulation.largest <= LARGEST_COEFFICIENT:
        return Scaled(formulation, Domain.binary(allowed))
    if (best := monitor.result.x) is not None:
        budget = monitor.result.objective + monitor.tolerance
        allowed = uncertainty.affordable(problem.cardinality, budget) | (best == 1)
    frame = replace(frame, allowed=allowed, prohibitive=LARGEST_COEFFICIENT * unit)
    formulation, doubt = uncertainty.reformulate(frame), 0.0
    if (excess := formulation.largest / LARGEST_COEFFICIENT) > 1:
        frame = replace(frame, unit=unit * excess, prohibitive=math.inf)
        # Twice, as without compression the largest coefficient may be larger still.
        formulation = uncertainty.reformulate(frame)
        frame = replace(frame, unit=frame.unit * max(1, formulation.largest / LARGEST_COEFFICIENT))
        formulation = uncertainty.reformulate(frame)
        doubt = frame.unit * SOLVER_TOLERANCE * min(excess, _MOST_DOUBT)
    return Scaled(formulation, Domain.binary(allowed), doubt, is_wide=True)


def scaled_for_amounts(monitor: Monitor, domain: Domain, paid: float) -> Scaled:
    """`paid` is the largest cost of a variable that the solver's points have used so far.

    No cost rules a variable out here, since a tiny amount of it might still be worth having.
    """
    uncertainty, size = monitor.instance.uncertainty, len(domain.lower)
    unit = usual = uncertainty.tolerance / SOLVER_TOLERANCE
    sizes = np.maximum(np.abs(uncertainty.center), np.abs(uncertainty.worst_costs(np.ones(size))))
    unit_costs = sizes[~domain.is_binary & (sizes > 1e-12 * uncertainty.scale)]
    largest_unit = unit_costs.min(initial=math.inf) / _SMALLEST_UNIT_COST
    unit = min(unit, largest_unit)
    frame = Frame(unit, None, np.ones(size, dtype=bool), is_signed=domain.lower < 0)
    formulation = uncertainty.reformulate(frame)
    if formulation.largest <= _FIRST_CAP:
        return Scaled(formulation, domain)
    # The amounts of a known solution widen the tolerance, and so allow a coarser unit.
    coarse = min(_COARSE_SHARE * monitor.tolerance / SOLVER_TOLERANCE, largest_unit)
    if coarse > unit:
        unit, usual = coarse, max(usual, coarse)
        formulation = uncertainty.reformulate(replace(frame, unit=unit))
    can_cap = domain.with_continuous(formulation.lower).lower >= 0
    cap = max(_largest_ordinary(formulation), paid / unit)
    excess = max(formulation.capped(cap, can_cap).largest / _LAST_CAP, 1.0)
    if excess > 1:
        unit *= excess
        formulation = uncertainty.reformulate(replace(frame, unit=unit))
    doubt = 0.0
    if unit * SOLVER_TOLERANCE > uncertainty.tolerance:
        doubt = unit * SOLVER_TOLERANCE * min(max(unit / usual, 1.0), _MOST_DOUBT)
    capped = formulation.capped(cap / excess, can_cap)
    is_capped = capped.largest < formulation.largest
    return Scaled(capped, domain, doubt, uncapped=formulation if is_capped else None)


def _largest_ordinary(formulation: Formulation) -> float:
    """Capping a cost that good solutions pay would send the solver after the wrong ones."""
    sizes = np.unique(formulation.column_sizes())
    is_prohibitive = (sizes[1:] > _JUMP * sizes[:-1]) & (sizes[1:] > _FIRST_CAP)
    largest = sizes[is_prohibitive.argmax()] if is_prohibitive.any() else sizes[-1]
    return float(np.clip(largest, _FIRST_CAP, _LAST_CAP))
