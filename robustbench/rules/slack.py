"""How much room a plan leaves in each rule."""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.problems.base import Problem
from robustbench.problems.model.mixed import ROW_TOLERANCE
from robustbench.problems.rows import ROW_ROUNDING
from robustbench.problems.rules import Rules


def slack_by_rule(problem: Problem, rules: Rules, x: Binary | Floats) -> dict[str, float]:
    """By how much each sum could move before it meets its limit. It is 0 for a tight rule.

    Equations and fixings are left out, since no solution leaves any room in them.
    """
    if not rules:
        return {}
    stored = rules.stored()
    variables, lower, upper = stored["indices"], stored["lower"], stored["upper"]
    lengths = np.diff(stored["starts"])
    row_of_entry = np.repeat(np.arange(len(rules)), lengths)

    def by_row(entries: np.ndarray) -> Floats:
        return np.bincount(row_of_entry, entries, len(rules)).astype(np.float64)

    terms = stored["coefficients"] * x[variables]
    sums, sizes = by_row(terms), by_row(np.abs(terms))
    slack = np.minimum(upper - sums, sums - lower)
    is_shown = (lower < upper) & np.isfinite(slack)
    if problem.has_amounts:
        is_fractional = ~problem.domain.integer[variables]
        noise = ROW_ROUNDING * sizes + ROW_TOLERANCE * by_row(np.abs(terms) * is_fractional)
    else:
        noise = ROW_ROUNDING * sizes * (by_row(terms != np.rint(terms)) + 1)
        is_shown &= (lengths != 1) | (by_row(rules.fixed[variables] != FREE) == 0)
    slack[np.abs(slack) <= noise] = 0.0
    least: dict[str, float] = {}
    for row, room in zip(np.flatnonzero(is_shown).tolist(), slack[is_shown].tolist(), strict=True):
        name = rules.names[row]
        least[name] = min(room, least.get(name, room))
    return least
