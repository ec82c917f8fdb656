"""The best solution so far, and the cutoff that follows from it."""

import math

from robustbench.core.arrays import Binary, Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import State, call
from robustbench.core.node.watch import Watch
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING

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
    cutoff: float
    """The lesser of those two. A node whose bound reaches this is pruned."""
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
    trim: int
    """For an oracle that `Trims`: a callback that replaces `x` and `objective`."""


@kernel
def accept(best: Incumbent, objective: float, watch: Watch) -> None:
    """For a new `x`. The tolerance stays small beside its costs, and above their rounding."""
    best.objective, best.is_outdated = objective, False
    if not call(best.trim, best, best):
        watch.stopped = True
    magnitude, size = abs(best.objective), 0.0
    for variable in range(len(best.x)):
        size += best.x[variable] * abs(best.center[variable])
    most = RELATIVE_TOLERANCE * max(size, magnitude, LEAST_SIZE * best.set_tolerance)
    best.tolerance = max(min(best.set_tolerance, most), ROUNDING * magnitude)
    slack = max(best.tolerance, best.gap * magnitude, best.step - best.step_margin)
    best.target = best.objective - slack
    best.cutoff = min(best.target, best.ceiling)
    watch.next_report = watch.now


def rounded_up(best: Incumbent, bound: float, objective: float) -> float:
    """The least value from `bound` on that lies whole steps below `objective`."""
    if not (best.step and math.isfinite(objective - bound)):
        return bound
    steps = math.floor((objective - bound + best.step_margin) / best.step * (1 - 1e-15))
    return max(bound, objective - steps * best.step)
