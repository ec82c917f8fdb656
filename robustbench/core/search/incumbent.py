"""The best solution so far, and the cutoff that follows from it."""

import math

from robustbench.core.arrays import Binary, Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import State, call
from robustbench.core.node.watch import Watch, succeeds
from robustbench.core.tolerance import EXACT_SUMS, RELATIVE_TOLERANCE, ROUNDING

LEAST_SIZE = 1e-3
"""A solution that costs nothing counts as this share of the set's tolerance."""


class Incumbent(State):
    x: Binary
    objective: float
    """The worst case of `x`; infinite until there is a solution."""
    target: float
    """Only a solution below this is worth finding."""
    ceiling: float
    """Infinite, except in a probe."""
    limit: float
    """No solution has a worst case this high. It is finite only under side rules."""
    cutoff: float
    """The least of those three. A node whose bound reaches this is pruned."""
    tolerance: float
    """Values this close count as equal."""
    is_outdated: bool
    """Python has changed `x` or `ceiling`, and the search has yet to `accept` that."""

    set_tolerance: float
    center: Floats
    gap: float
    """As in `Limits`."""
    step: float
    """If not 0, worst cases differ by whole steps, give or take `step_margin`."""
    step_margin: float
    whole_step: float
    """If not 0, every cost is a whole multiple of this, and the optimum is to be exact."""
    trim: int
    """For an oracle that has `trimmed`: a callback that replaces `x` and `objective`."""

    offered: Binary
    offered_value: float
    admit: int
    """Under side rules: a callback that trims the last two, or makes the value infinite."""


@kernel
def to_beat(best: Incumbent) -> float:
    return min(best.objective, best.limit)


@kernel
def offer(best: Incumbent, worst_case: float, watch: Watch) -> bool:
    """Make `offered` the incumbent, unless it breaks a rule. Return False if that test fails."""
    best.offered_value = worst_case
    if not succeeds(watch, call(best.admit, best, best)):
        return False
    if best.offered_value < best.objective:
        for variable in range(len(best.x)):
            best.x[variable] = best.offered[variable]
        accept(best, best.offered_value, watch)
    return True


@kernel
def accept(best: Incumbent, objective: float, watch: Watch) -> None:
    """Record `best.x` as the incumbent, and recompute the tolerance and the cutoff."""
    best.objective, best.is_outdated = objective, False
    succeeds(watch, call(best.trim, best, best))
    best.target = best.objective
    if best.objective < math.inf:  # A search for the k best has no incumbent until it has k.
        best.target -= _slack(best)
    best.cutoff = min(best.target, best.ceiling, best.limit)
    watch.next_report = watch.now


@kernel
def _slack(best: Incumbent) -> float:
    """How far below the incumbent a node's bound may be and still prune it. Sets the tolerance."""
    magnitude, size, savings = abs(best.objective), 0.0, 0.0
    for variable in range(len(best.x)):
        size += best.x[variable] * abs(best.center[variable])
        savings -= min(best.center[variable], 0.0)
    # The tolerance stays small beside the solution's costs, and above the rounding of their sum.
    most = RELATIVE_TOLERANCE * max(size, magnitude, LEAST_SIZE * best.set_tolerance)
    best.tolerance = max(min(best.set_tolerance, most), ROUNDING * magnitude)
    slack = max(best.tolerance, best.step - best.step_margin)
    if best.whole_step > 0 and max(size, magnitude) < EXACT_SUMS:
        # Whole costs sum exactly, but a bound mixes them, and may be rounded up by several steps.
        # Then the slack is negative, and solutions that near to the best are priced one by one.
        rounding = ROUNDING * (max(size, magnitude) + min(savings, EXACT_SUMS))
        slack = min(slack, max(best.step, best.whole_step) - rounding)
    return max(slack, best.gap * magnitude) if best.gap > 0 else slack


def rounded_up(best: Incumbent, bound: float, objective: float) -> float:
    """The least value from `bound` on that lies whole steps below `objective`."""
    if not (best.step and math.isfinite(objective - bound)):
        return bound
    steps = math.floor((objective - bound + best.step_margin) / best.step * (1 - 1e-15))
    return max(bound, objective - steps * best.step)
