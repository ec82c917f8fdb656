"""The worst tail of a discrete distribution."""

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.validation import finite_array, finite_number, require_non_negative

_SUM_TOLERANCE = 1e-5
"""Leaves room for probabilities that were typed as 0.333333."""
_SHARES_ROUNDING = 2.0**-50
"""By how much shares that are meant to fill the tail may fall short of it."""


def checked_tail(tail: float) -> float:
    if not 0 < finite_number(tail, "the tail") <= 1:
        raise InputError(f"the tail must be above 0 and at most 1, not {float(tail):g}")
    return float(tail)


def checked_probabilities(probabilities: ArrayLike | None, count: int) -> Floats:
    """None stands for equal ones."""
    if probabilities is None:
        return np.full(count, 1 / count)
    given = finite_array(probabilities, "the probabilities", 1)
    if len(given) != count:
        raise InputError(f"there are {len(given)} probabilities for {count} scenarios")
    require_non_negative(given, "the probabilities")
    if abs(given.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(f"the probabilities must sum to 1, not {given.sum():.9g}")
    return given


def greatest_shares(probabilities: Floats, tail: float) -> Floats:
    """How much of the tail each scenario can make up."""
    return np.minimum(probabilities / probabilities.sum(), tail) / tail


def tail_shares(values: Floats, greatest: Floats, total: float = 1.0) -> Floats:
    """`total`, handed out from the highest value down, with at most `greatest` for each."""
    order = np.argsort(-values, kind="stable")
    # Extended precision keeps the rounding of many small shares out of the last one.
    before = np.cumsum(np.r_[0.0, greatest[order[:-1]]], dtype=np.longdouble)
    left = total - before
    # Three thirds sum to a little less than 1, and even that much of a huge value would count.
    left[left <= _SHARES_ROUNDING * total] = 0
    shares = np.empty(len(values))
    shares[order] = np.minimum(left, greatest[order])
    return shares


def tail_mean(values: ArrayLike, tail: float, probabilities: ArrayLike | None = None) -> float:
    """The mean of the highest values that together have the probability `tail`.

    The value at the tail's edge counts in part. The probabilities are equal unless they are given.
    """
    values = np.asarray(values, dtype=np.float64)
    greatest = greatest_shares(
        checked_probabilities(probabilities, len(values)), checked_tail(tail)
    )
    shares = tail_shares(values, greatest)
    # Measured from a value in the tail, equal values give exactly that value.
    typical = values[shares.argmax()]
    return float(typical + shares @ (values - typical))
