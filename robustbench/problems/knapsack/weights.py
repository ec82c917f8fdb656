"""Weights as integers of 122 bits, so that sums are exact and fit as `Row.holds` says.

Doubles will not do: whether their sum fits would depend on the order of its terms. A number here
is a pair `(high, low)` for `high * 2**62 + low`, where only `high` may be negative.
"""

import math
from fractions import Fraction

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import Keys
from robustbench.problems.rows import ROW_ROUNDING

Wide = tuple[int, int]

LOW_BITS = 62
_LOW_MASK = (1 << LOW_BITS) - 1
_TOTAL_BITS = 122
"""The sum of all weights has this many bits, which leaves one spare for a difference of sums."""
HIGH_UNIT = 2.0 ** (LOW_BITS - _TOTAL_BITS)


def whole_weights(weights: Floats, capacity: float) -> tuple[Keys, Keys, Wide]:
    """The high and the low words of the weights, and the greatest total that fits.

    Only a weight below 2**-69 of the total can have bits below the unit. It is rounded up.
    """
    if capacity < 0:
        return np.zeros(len(weights), np.int64), np.zeros(len(weights), np.int64), (-1, 0)
    # An item that is too heavy stays so, without making the unit coarse.
    weights = np.minimum(weights, 2.0 * capacity or 1.0)
    heaviest = math.frexp(weights.max())[1]
    exponent = _TOTAL_BITS - heaviest - math.frexp(np.ldexp(weights, -heaviest).sum())[1]
    scaled = np.maximum(np.ceil(np.ldexp(weights, exponent)), weights > 0)
    numbers = [int(weight) for weight in scaled.tolist()]
    rounding, step = Fraction(ROW_ROUNDING), math.gcd(*numbers) or 1
    allowed = Fraction(capacity) * (1 + rounding) / (1 - rounding) * Fraction(2) ** exponent
    limit = min(sum(numbers), allowed // step * step)  # No load lies between two steps.
    high, low = np.divmod(scaled, 2.0**LOW_BITS)
    return high.astype(np.int64), low.astype(np.int64), divmod(limit, 1 << LOW_BITS)


@kernel
def plus(a: Wide, b: Wide) -> Wide:
    """The low word of `b` may be negative too, so a number is negated word by word."""
    low = a[1] + b[1]
    return a[0] + b[0] + (low >> LOW_BITS), low & _LOW_MASK


@kernel
def fits(room: Wide) -> bool:
    """Whether the room that is left is at least 0, which the high word alone decides."""
    return room[0] >= 0


@kernel
def share(number: Wide) -> float:
    """The number as a double of at most 1, rounded up. A gain per weight then cannot underflow."""
    return (number[0] + (number[1] > 0)) * HIGH_UNIT
