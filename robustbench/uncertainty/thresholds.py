"""Sets whose worst case is the least, over one threshold t, of a function that is linear in x.

For each solution that function is convex and piecewise linear in t. Its last piece in a range from
`low` to `high` is a line that is nowhere above it, and meets it at `high`. If the range holds the
last optimal threshold, the line of the optimal solution rises. So the least value of all solutions'
lines at `low`, which is a certain problem, bounds the optimum.
"""

import math
from typing import NamedTuple, Protocol

from robustbench.core.arrays import Binary

Fixings = tuple[tuple[int, int], ...]
"""Variables with their values."""


class Range(NamedTuple):
    """The thresholds from `low` up to `high`, for the solutions that obey `fixings`."""

    bound: float
    low: float
    high: float = math.inf
    fixings: Fixings = ()


class Probe(NamedTuple):
    """A range's bound, and what is known of the solution that gave it."""

    bound: float
    worst_case: float = math.inf
    """Infinite without a solution."""
    middle: float = math.nan
    """The median of the thresholds inside the range at which its function bends; NaN if none."""


class RangeOracle(Protocol):
    @property
    def whole(self) -> Range:
        """All thresholds, with a finite bound."""

    def warm_up(self) -> None: ...

    def probe(self, span: Range, deadline: float) -> Probe: ...

    def solution(self) -> Binary:
        """That of the last probe."""
