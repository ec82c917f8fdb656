"""Checks and measures that the convex uncertainty sets share."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.tolerance import cost_scale


def non_negative_number(value: Any, name: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{name} must be a finite number of at least 0, not {value!r}")
    return number


def require_non_negative(values: Floats, name: str) -> None:
    if values.min() < 0:
        place = int(values.argmin())
        raise InputError(f"{name} must be at least 0, but entry {place} is {values[place]:g}")


def axis_labels(data: Any, axis: int) -> tuple[Hashable, ...] | None:
    """The labels of a pandas object along one axis, unless they merely count from 0."""
    if not hasattr(data, "axes"):
        return None
    labels = tuple(data.axes[axis])
    return None if labels == tuple(range(len(labels))) else labels


def common_labels(what: str, *axes: tuple[Hashable, ...] | None) -> tuple[Hashable, ...] | None:
    """The one labelling of the variables that all labelled arguments must share."""
    given = {labels for labels in axes if labels is not None}
    if len(given) > 1:
        raise InputError(f"{what} must have the same labels in the same order")
    return given.pop() if given else None


def computed_cost_scale(costs: Floats, noise: float = 0.0) -> float:
    """`cost_scale` for computed costs, among which 0.1 + 0.2 must not differ from 0.3."""
    values = np.unique(costs)
    values = values[np.r_[True, np.diff(values) > noise + 1e-13 * np.abs(values[1:])]]
    return cost_scale(np.where(np.abs(values) > noise, values, 0.0))
