"""Tolerances that follow the data's scale."""

import numpy as np

from robustbench.core.arrays import Floats

RELATIVE_TOLERANCE = 1e-6
"""The optimality tolerance, as a share of `cost_scale`."""
ROUNDING = 4e-15
"""What sums of doubles cannot resolve, as a share of their terms' total magnitude."""
_SAMPLE = 4096


def cost_scale(costs: Floats) -> float:
    """The width of the costs' range if they were everywhere as dense as where they are densest.

    The plain range would let a few prohibitive costs inflate the tolerance until a wrong solution
    passed. This measure ignores those and a common offset. It is rounded to a power of ten.
    """
    values = np.ravel(costs)
    if values.size > _SAMPLE:
        sample = np.unique(values[np.random.default_rng(0).integers(values.size, size=_SAMPLE)])
        # Mostly equal costs: the few others are the ones that matter.
        values = sample if sample.size > _SAMPLE // 4 else values
    distinct = np.unique(values)
    if distinct.size < 2:
        width = float(np.abs(distinct).sum()) or 1.0
    else:
        window = max(1, distinct.size // 20)
        narrowest = np.min(distinct[window:] - distinct[:-window])
        width = float(narrowest) * (distinct.size - 1) / window
    return float(10.0 ** np.clip(np.round(np.log10(width)), -290, 290))
