"""By how much one plan beats another on held-out scenarios, and whether that may be chance.

A CVaR is a quantile plus a mean of excesses over it (Rockafellar and Uryasev), and an error in the
quantile moves that sum only in the second order. So the difference of two CVaRs varies like a mean
of paired terms, one for each scenario. The mean cost is the CVaR with a tail of 1. A worst case has
no such interval, since no sample says how much worse an unseen scenario may be.
"""

import math

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.text import digits_for, figure
from robustbench.core.tolerance import ROUNDING

Interval = tuple[float, float]

_LEAST_IN_THE_TAIL = 5
"""With fewer scenarios, an interval misses the true gain too often."""
_QUANTILE = 0.975
_DIGITS = 3


def fewest_scenarios(tail: float) -> int:
    return math.ceil(round(_LEAST_IN_THE_TAIL / tail, 6))


def gain_interval(gain: float, costs: Floats, others: Floats, tail: float) -> Interval:
    """A 95% interval around `gain`, the CVaR of `others` less that of `costs`.

    The scenarios are taken for independent draws. With too few, the interval has no ends.
    """
    count = len(costs)
    if count < fewest_scenarios(tail):
        return -math.inf, math.inf
    terms = _excesses(others, tail) - _excesses(costs, tail)
    terms -= terms.mean()
    below = above = ROUNDING * float(max(np.abs(costs).max(), np.abs(others).max()))
    if largest := float(np.abs(terms).max()):
        terms /= largest  # Their powers must neither overflow nor vanish.
        error = largest * float(terms.std(ddof=1)) / math.sqrt(count)
        errors_below, errors_above = _standard_errors(terms)
        below, above = below + errors_below * error, above + errors_above * error
    return gain - below, gain + above


def _excesses(costs: Floats, tail: float) -> Floats:
    """What each scenario adds to the CVaR, beyond the highest cost outside the tail."""
    outside = min(math.ceil(round(tail * len(costs), 6)), len(costs) - 1)
    return np.maximum(costs - np.sort(costs)[-1 - outside], 0) / tail


def _standard_errors(terms: Floats) -> tuple[float, float]:
    """How many the interval reaches down and up, for terms whose mean is 0.

    A few large terms make the standard error itself uncertain, so Student's t gets Satterthwaite's
    degrees of freedom. They also skew the estimate, which Hall's cubic transformation undoes. That
    only ever widens the interval here, since a small sample may show the wrong skew.
    """
    from scipy.special import stdtrit

    count, standard = len(terms), terms / terms.std()
    skewness, kurtosis = float(np.mean(standard**3)), float(np.mean(standard**4))
    freedom = min(2 * count / max(kurtosis - 1, 1), count - 1)
    t, bend = float(stdtrit(freedom, _QUANTILE)), skewness / (3 * math.sqrt(count))
    if abs(bend) < 1e-9:
        return t, t

    def unbent(quantile: float) -> float:
        return (math.cbrt(1 + 3 * bend * (quantile - bend / 2)) - 1) / bend

    return max(t, unbent(t)), max(t, -unbent(-t))


def gain_in_words(gain: float, interval: Interval, tail: float) -> str:
    low, high = interval
    if math.isinf(low):
        return (
            f"{figure(gain, _DIGITS)}; the data cannot tell the plans apart, since an interval "
            f"needs {fewest_scenarios(tail)} scenarios"
        )
    verdict = "the data cannot tell the plans apart"
    if low > 0 or high < 0:
        verdict = f"this plan is {'better' if low > 0 else 'worse'}"
    # Ends that differ from the gain only by rounding are not meant to differ.
    digits = min(digits_for([low, gain, high], _DIGITS), 2 * _DIGITS)
    low_text, gain_text, high_text = (figure(value, digits) for value in (low, gain, high))
    return f"{gain_text} (95% interval {low_text} to {high_text}); {verdict}"
