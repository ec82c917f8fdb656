"""The one step that brings a model's numbers into the range in which a MILP solver is reliable.

A solver's tolerances are absolute. So each continuous variable gets a unit near its typical
amount, each row a factor, and the costs a unit in which the solver's tolerances lie below ours.
A big M is shrunk to what the bounds and the best known solution leave of it. Numbers that are in
range stay as they are. `Scaled` holds the way back, and says how wide the numbers still are.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.errors import InputError
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.base import NO_LIMIT, Domain
from robustbench.problems.model.mixed import Entries, MixedModel, implied_bounds, uncertain_digits
from robustbench.problems.rows import Row
from robustbench.solvers.milp.monitor import CheckingMonitor
from robustbench.uncertainty.formulation import (
    LARGEST_COEFFICIENT,
    SOLVER_TOLERANCE,
    Formulation,
    Frame,
)

TRUSTED_SPAN = 1e5
"""Solvers take 1e-6 for a whole number. Times a larger coefficient, that decides a row."""
_PLAIN_SPAN = 1e3
_BIG_M = 1e4
"""An integer variable's coefficient is shrunk if it is this many times its row's typical term."""
_FAINT = 10
"""A small term does less harm than a large one, and may span this many times more."""
_LARGEST_LEAD, _SMALLEST_ENTRY = 1024, 1e-6
"""A row is scaled down above the first, and up below the second, which solvers would drop."""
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
    """The solver's point v is `amounts * v` to the user. `formulation.units` gives its cost."""

    formulation: Formulation
    domain: Domain
    doubt: float = 0.0
    """What comes off each bound, if the costs had to be scaled down past the tolerance."""
    is_wide: bool = False
    """Whether the coefficients call for the solver's tightest tolerances."""
    uncapped: Formulation | None = None
    """If `formulation` is only a relaxation with capped costs, the one with the true costs."""
    amounts: Floats | float = 1.0
    rows: tuple[Row, ...] = ()
    """Those of the problem's rows that have other variables than 0/1 ones."""
    span: float = 1.0
    """How far the terms of one such row are apart, to be held against TRUSTED_SPAN."""
    heavy: Indices = np.zeros(0, np.int32)
    """The integer variables whose coefficients are beyond that, the heaviest first."""

    @property
    def is_plain(self) -> bool:
        """Whether the model was well within range as the user wrote it."""
        return not self.is_wide and self.span <= _PLAIN_SPAN and bool(np.all(self.amounts == 1))


def in_range(monitor: CheckingMonitor, rows: list[Row], part: Domain, paid: float) -> Scaled:
    """`rows` are those with other variables than 0/1 ones, and the solver is to look in `part`.

    `paid` is the largest cost of a variable that the solver's points have used so far.
    """
    problem = monitor.instance.problem
    if not isinstance(problem, MixedModel):
        return _costs_of_binaries(monitor)
    entries, typical, units = Entries(rows), problem.typical_amounts, problem.units
    sizes = _leading(entries, typical, part)
    factors = _row_factors(entries, units, part)
    is_big = part.integer[entries.column] & (np.abs(entries.value) > _BIG_M * sizes[entries.row])
    if is_big.any():
        rows, part = _without_big_ms(monitor, rows, np.unique(entries.row[is_big]), sizes, part)
        entries = Entries(rows)
    span, heavy = _span(entries, sizes, part, typical)
    rows = [_times(row, factor, units) for row, factor in zip(rows, factors.tolist(), strict=True)]
    domain = Domain(part.lower / units, part.upper / units, part.integer)
    scaled = _costs_of_amounts(monitor, domain, units, paid)
    is_wide = bool(is_big.any()) or span > TRUSTED_SPAN
    return scaled._replace(is_wide=is_wide, amounts=units, rows=tuple(rows), span=span, heavy=heavy)


def _leading(entries: Entries, amounts: Floats, domain: Domain) -> Floats:
    """Each row's largest continuous term at these amounts, or its least term if it has none."""
    terms = np.abs(entries.value) * amounts[entries.column]
    largest = entries.largest(terms * ~domain.integer[entries.column])
    least = entries.least(terms)
    return np.where(largest > 0, largest, np.where(least < math.inf, least, 1.0))


def _row_factors(entries: Entries, units: Floats, domain: Domain) -> Floats:
    """Powers of two that bring each row's leading coefficient near 1, and let none be dropped."""
    leads = _leading(entries, units, domain)
    factors = np.where((leads < 1) | (leads > _LARGEST_LEAD), 1 / leads, 1.0)
    least = entries.least(np.abs(entries.value) * units[entries.column])
    return 2.0 ** np.ceil(np.log2(np.maximum(factors, _SMALLEST_ENTRY / least)))


def _times(row: Row, factor: float, units: Floats) -> Row:
    lower = factor * row.lower if row.lower > -NO_LIMIT else -math.inf
    upper = factor * row.upper if row.upper < NO_LIMIT else math.inf
    if lower >= NO_LIMIT or upper <= -NO_LIMIT:
        raise InputError(
            f"a row with the sides {row.lower:g} and {row.upper:g} asks for more of its variables "
            "than a MILP solver can represent"
        )
    return Row(row.indices, factor * units[row.indices] * row.coefficients, lower, upper)


def _without_big_ms(
    monitor: CheckingMonitor, rows: list[Row], numbers: Indices, sizes: Floats, part: Domain
) -> tuple[list[Row], Domain]:
    """Shrink the rows with these numbers. Only solutions that are worse than the best are lost."""
    assert isinstance(problem := monitor.instance.problem, MixedModel)
    rows, typical = list(rows), problem.typical_amounts
    implied = implied_bounds(Entries([*rows, *_no_dearer(monitor)]), part)
    # Bounds that solutions come near would be one more thing for a solver's tolerances to decide.
    lower = np.maximum(part.lower, np.floor(2 * np.minimum(implied.lower / typical, -1)) * typical)
    upper = np.minimum(part.upper, np.ceil(2 * np.maximum(implied.upper / typical, 1)) * typical)
    is_used = np.zeros(len(lower), dtype=bool)
    for number in numbers.tolist():
        row = _without_fixed(rows[number], part)
        rows[number] = _shrunk(row, Domain(lower, upper, part.integer), float(sizes[number]))
        is_used[row.indices] |= rows[number] is not row
    lower, upper = np.where(is_used, lower, part.lower), np.where(is_used, upper, part.upper)
    return rows, Domain(lower, upper, part.integer)


def _no_dearer(monitor: CheckingMonitor) -> list[Row]:
    """A row that every solution obeys which is not clearly worse than the best known one."""
    if (best := monitor.result.x) is None:
        return []
    costs = monitor.instance.uncertainty.worst_costs(best)
    most = float(costs @ best + 1e-3 * np.abs(costs) @ np.abs(best)) + 2 * monitor.tolerance
    return [Row(np.arange(len(best), dtype=np.int32), costs, -math.inf, most)]


def _without_fixed(row: Row, part: Domain) -> Row:
    """The terms of fixed integer variables move to the sides, where a big M cancels exactly."""
    values = part.lower[row.indices]
    is_fixed = part.integer[row.indices] & (values == part.upper[row.indices])
    terms = row.coefficients[is_fixed] * values[is_fixed]
    is_kept = ~is_fixed & (row.coefficients != 0)
    sides = -_less(-row.lower, -terms), _less(row.upper, terms)
    return Row(row.indices[is_kept], row.coefficients[is_kept], *sides)


def _less(side: float, terms: Floats) -> float:
    """An upper side less these terms, with their rounding in the solutions' favour."""
    if not terms.any():
        return side
    return math.fsum([side, *(-terms).tolist()]) + uncertain_digits(np.append(terms, side))


def _shrunk(row: Row, domain: Domain, size: float) -> Row:
    """An inequality in which no integer variable weighs much more than it takes to switch it off.

    One step of such a variable away from its worst end satisfies the row, before and after.
    """
    if row.lower > -NO_LIMIT and row.upper < NO_LIMIT:
        return row
    sign, side = (1.0, row.upper) if row.upper < NO_LIMIT else (-1.0, -row.lower)
    weights = sign * row.coefficients
    worst = np.where(weights > 0, domain.upper[row.indices], domain.lower[row.indices])
    terms = weights * worst
    excess = math.fsum([*terms.tolist(), -side]) if np.isfinite(terms).all() else math.inf
    is_whole = domain.integer[row.indices]
    is_rounded = ~is_whole | (np.abs(worst) > 2)
    enough = max(excess, size) + ROUNDING * float(np.abs(terms[is_rounded]).sum())
    if not (is_big := is_whole & (np.abs(weights) > 2 * enough)).any():
        return row
    small = np.where(is_big, np.sign(weights) * 2.0 ** math.ceil(math.log2(enough)), weights)
    side = _less(side, terms[is_big]) + float(small[is_big] @ worst[is_big])
    return Row(row.indices, small, -math.inf, side)


def _span(entries: Entries, sizes: Floats, part: Domain, typical: Floats) -> tuple[float, Indices]:
    """As `Scaled.span` and `Scaled.heavy`. The terms of fixed variables are mere constants."""
    is_open = (part.lower < part.upper)[entries.column]
    column = entries.column[is_open]
    ratios = (np.abs(entries.value) * typical[entries.column] / sizes[entries.row])[is_open]
    heaviest = column[np.argsort(-ratios)[: np.count_nonzero(ratios > TRUSTED_SPAN)]]
    span = max(ratios.max(initial=1), 1 / (_FAINT * ratios.min(initial=1)))
    return float(span), np.array(list(dict.fromkeys(heaviest.tolist())), dtype=np.int32)


def _costs_of_binaries(monitor: CheckingMonitor) -> Scaled:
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


def _costs_of_amounts(
    monitor: CheckingMonitor, domain: Domain, amounts: Floats, paid: float
) -> Scaled:
    """No cost rules a variable out here, since a tiny amount of it might still be worth having."""
    uncertainty = monitor.instance.uncertainty
    unit = usual = monitor.least_tolerance / SOLVER_TOLERANCE
    sizes = np.maximum(np.abs(uncertainty.center), np.abs(uncertainty.worst_costs(amounts)))
    sizes *= amounts
    unit_costs = sizes[~domain.is_binary & (sizes > 1e-6 * monitor.least_tolerance)]
    largest_unit = unit_costs.min(initial=math.inf) / _SMALLEST_UNIT_COST
    unit = min(unit, largest_unit)
    frame = Frame(
        unit, None, np.ones(len(sizes), bool), is_signed=domain.lower < 0, amounts=amounts
    )
    formulation = uncertainty.reformulate(frame)
    # The amounts of a known solution widen the tolerance, and so allow a coarser unit.
    coarse = min(_COARSE_SHARE * monitor.tolerance / SOLVER_TOLERANCE, largest_unit)
    if coarse > unit and (formulation.largest > _FIRST_CAP or formulation.cone):
        unit, usual = coarse, max(usual, coarse)
        formulation = uncertainty.reformulate(replace(frame, unit=unit))
    can_cap = domain.with_continuous(formulation.lower).lower >= 0
    cap = max(_largest_ordinary(formulation), paid / unit)
    excess = max(formulation.capped(cap, can_cap).largest / _LAST_CAP, 1.0)
    if excess > 1:
        unit *= excess
        formulation = uncertainty.reformulate(replace(frame, unit=unit))
    doubt = 0.0
    if unit > monitor.least_tolerance / SOLVER_TOLERANCE:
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
