"""Tolerances that follow the data's scale."""

import numpy as np

from robustbench.core.arrays import Floats

RELATIVE_TOLERANCE = 1e-6
"""The optimality tolerance, as a share of `cost_scale`."""
ROUNDING = 4e-15
"""What sums of doubles cannot resolve, as a share of their terms' total magnitude."""
_SAMPLE = 4096
_JUMP = 1e4
_NOISE = 1e-14


def cost_scale(costs: Floats) -> float:
    """The width of the costs' range if they were everywhere as dense as where they are densest.

    The plain range would let prohibitive costs inflate the tolerance until a wrong solution
    passed. This measure ignores those and a common offset. It is rounded to a power of ten.
    """
    values = np.ravel(costs)
    if values.size > _SAMPLE:
        sample = values[np.random.default_rng(0).integers(values.size, size=_SAMPLE)]
        # Where most costs are equal, the few others are the ones that matter.
        values = sample if np.unique(sample).size > _SAMPLE // 4 else values
    ordinary = _below_first_jump(values)
    width = _dense_width(values)
    if ordinary.size < values.size:
        width = min(width, _dense_width(ordinary))
    return float(10.0 ** np.clip(np.round(np.log10(width)), -290, 290))


def _below_first_jump(values: Floats) -> Floats:
    """The ordinary costs, however few, if all others are orders of magnitude larger."""
    sizes = np.sort(np.abs(values[values != 0]))[1:]  # One tiny cost may be chance.
    jumps = np.flatnonzero((sizes[1:] > _JUMP * sizes[:-1]) & (_NOISE * sizes[1:] < sizes[:-1]))
    return values[np.abs(values) <= sizes[jumps[0]]] if jumps.size else values


def _dense_width(values: Floats) -> float:
    distinct = np.unique(values)
    # 0.1 + 0.2 is not meant to differ from 0.3.
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > 1e-15 * np.abs(distinct)]
    if distinct.size < 2:
        return float(np.abs(distinct).sum()) or 1.0
    window = max(1, distinct.size // 20)
    return float(np.min(distinct[window:] - distinct[:-window])) * (distinct.size - 1) / window


def computed_cost_scale(costs: Floats, noise: float = 0.0) -> float:
    """`cost_scale` for computed costs, among which 0.1 + 0.2 must not differ from 0.3."""
    values = np.unique(costs)
    values = values[np.r_[True, np.diff(values) > noise + 1e-13 * np.abs(values[1:])]]
    return cost_scale(np.where(np.abs(values) > noise, values, 0.0))
