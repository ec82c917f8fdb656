"""Tolerances that follow the data's scale."""

import math
from functools import lru_cache

import numpy as np

from robustbench.core.arrays import Floats

RELATIVE_TOLERANCE = 1e-6
"""The optimality tolerance, as a share of `cost_scale`."""
ROUNDING = 4e-15
"""What sums of doubles cannot resolve, as a share of their terms' total magnitude."""
EXACT_SUMS = 2.0**53
"""Whole numbers below this are added without rounding."""
_SAMPLE = 4096
_JUMP = 1e4
"""Sizes that differ by this factor belong to different kinds of number."""
_NOISE = 1e-14
_COMPUTED = 1e-13
"""Computed costs that differ by less than this share of their size count as equal."""
_PROHIBITIVE = 1e12
"""Beside a cost of this size, a tiny one is ordinary, and is no 0 that was rounded."""
_LARGEST_NOISE = 1e-6
"""The last place of a time stamp in seconds, or of any smaller number, is below this."""


def cost_scale(costs: Floats) -> float:
    """The width of the costs' range if they were everywhere as dense as where they are densest.

    The plain range would let prohibitive costs inflate the tolerance until a wrong solution
    passed. This measure ignores those, a common offset and rounding noise. It is rounded to a
    power of ten.
    """
    values = np.ravel(costs)
    if values.size > _SAMPLE:
        sample = np.sort(values[_sampled_places(values.size)])
        # Where most costs are equal, the few others are the ones that matter.
        is_varied = np.count_nonzero(sample[1:] != sample[:-1]) >= _SAMPLE // 4
        values = sample if is_varied else values
    values = np.sort(values)
    if (distinct := _plainly_distinct(values)) is not None:
        return _power_of_ten(_width_at_densest(distinct))
    values = _without_noise(values)
    ordinary = _below_first_jump(values)
    width = _dense_width(values)
    if ordinary.size < values.size:
        width = min(width, _dense_width(ordinary))
    return _power_of_ten(width)


@lru_cache(maxsize=8)
def _sampled_places(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(count, size=_SAMPLE)


def _power_of_ten(width: float) -> float:
    return 10.0 ** min(max(round(math.log10(width)), -290), 290)


def _plainly_distinct(ordered: Floats) -> Floats | None:
    """The distinct values, if there is plainly no noise and no jump among them.

    Most costs are like that, and a closer look would take a tenth of a small solve.
    """
    gaps = ordered[1:] - ordered[:-1]
    is_new = gaps > 0
    if not (gaps := gaps[is_new]).size:
        return None
    distinct = np.concatenate([ordered[:1], ordered[1:][is_new]])
    sizes = abs(distinct[distinct != 0])
    largest = max(-ordered[0], ordered[-1])
    is_clean = gaps.min() > max(_LARGEST_NOISE, _COMPUTED * largest)
    return distinct if is_clean and largest <= _JUMP * sizes.min() else None


def _without_noise(ordered: Floats) -> Floats:
    """The values, with those made equal that differ only by the rounding of a subtraction.

    A duration of 0.1 is 0.09999999999999964 on one day and 0.10000000000000142 on the next. Such
    numbers have lost their last bits, and differ in the lowest of those that are left. Small
    differences that were meant, such as those that break ties, use all the bits.
    """
    gaps = ordered[1:] - ordered[:-1]
    is_tiny = (gaps > 0) & (gaps < _LARGEST_NOISE)
    if not is_tiny.any():
        return ordered
    fractions, exponents = np.frexp(ordered)
    bits = np.ldexp(fractions, 53).astype(np.int64)
    last_places = np.ldexp(bits & -bits, exponents - 53)
    is_noise = is_tiny & (gaps <= 16 * np.maximum(last_places[1:], last_places[:-1]))
    # Other days leave noise of other sizes, so all gaps go that are not far above those found.
    noise = gaps.max(where=gaps <= _JUMP * gaps.max(where=is_noise, initial=0.0), initial=0.0)
    meant = gaps[gaps > noise]
    if not noise or not meant.size or meant.min() < _JUMP * noise:
        return ordered
    starts = np.r_[True, gaps > noise]
    merged = ordered[starts][np.cumsum(starts) - 1]
    return np.where(np.abs(merged) <= 2 * noise, 0.0, merged)


def _below_first_jump(values: Floats) -> Floats:
    """The ordinary costs, however few, if all others are orders of magnitude larger."""
    sizes = np.sort(np.abs(values[values != 0]))
    for jump in np.flatnonzero(sizes[1:] > _JUMP * sizes[:-1]).tolist():
        below, above = sizes[jump : jump + 2]
        is_chance = jump == 0 and above < _JUMP**2 * below
        is_rounded_zero = below < _NOISE * above and below < _LARGEST_NOISE and above < _PROHIBITIVE
        if not (is_chance or is_rounded_zero):
            return values[np.abs(values) <= below]
    return values


def _dense_width(ordered: Floats) -> float:
    distinct = _distinct(ordered, 1e-15)
    if distinct.size < 2:
        return float(np.abs(distinct).sum()) or 1.0
    return _width_at_densest(distinct)


def _width_at_densest(distinct: Floats) -> float:
    window = max(1, distinct.size // 20)
    return float((distinct[window:] - distinct[:-window]).min()) * (distinct.size - 1) / window


def _distinct(ordered: Floats, share: float, noise: float = 0.0) -> Floats:
    """The values that differ from the one before by more than `noise` and a `share` of their size.

    0.1 + 0.2 is not meant to differ from 0.3. But 1e15 + 0.5 is meant to differ from 1e15, and so
    are the ends of a long chain of small steps.
    """
    gaps, sizes = ordered[1:] - ordered[:-1], np.abs(ordered[1:])
    is_new = gaps > noise + share * sizes
    if gaps[~is_new].any():
        is_new |= (gaps >= 1e-3) & (gaps > noise) & (sizes < EXACT_SUMS)
        firsts = ordered[np.r_[True, is_new]][np.cumsum(is_new)]
        is_new |= (gaps > 0) & (ordered[1:] - firsts > 4 * (noise + share * sizes))
    return np.concatenate([ordered[:1], ordered[1:][is_new]])


def computed_cost_scale(costs: Floats, noise: float = 0.0) -> float:
    """`cost_scale` for costs that come from a computation, and may be off by `noise`."""
    values = np.sort(costs, axis=None)
    if not noise and values.size <= _SAMPLE and (plain := _plainly_distinct(values)) is not None:
        return _power_of_ten(_width_at_densest(plain))
    values = _distinct(values, _COMPUTED, noise)
    return cost_scale(np.where(np.abs(values) > noise, values, 0.0))
