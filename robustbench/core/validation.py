"""Checks on the numbers and labels that a user gives."""

import math
import sys
from collections.abc import Hashable
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError

LARGEST_COST = 1e100
MAX_VALUES = 100_000_000
"""Entries of one array, such as scenarios times edges: 800 MB."""
_ANSWERS = {
    **dict.fromkeys(("1", "yes", "y", "true", "x", "✓", "✔"), True),
    **dict.fromkeys(("ja", "wahr", "oui", "vrai", "sí", "si", "verdadero"), True),
    **dict.fromkeys(("0", "no", "n", "false", "", "-"), False),
    **dict.fromkeys(("nein", "falsch", "non", "faux", "falso"), False),
}


def if_imported(name: str) -> Any:
    """A library's module, or None if nobody has imported it and so nobody has its objects.

    An entry of `sys.modules` may be half loaded by another thread, for which `import_module` waits.
    """
    return import_module(name) if name in sys.modules else None


def check_values(name: object, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"{name}: there are {count:,} values, and the limit is {MAX_VALUES:,}")


def count_values(values: Any) -> int:
    """Without building the array, of which a view or a list of one repeated row holds little."""
    if isinstance(shape := getattr(values, "shape", None), tuple):
        return math.prod(shape)
    if isinstance(values, list | tuple | range) and values:
        return len(values) * count_values(values[0])
    return 1


def dense_array(values: Any, name: str) -> Floats:
    """`values` as a contiguous array of doubles. What a sparse matrix leaves out is 0."""
    check_values(name, count_values(values))
    if (sparse := if_imported("scipy.sparse")) and sparse.issparse(values):
        values = values.toarray()
    if if_imported("numpy.ma"):
        parts = values if isinstance(values, list | tuple) else [values]
        if any(isinstance(part, np.ma.MaskedArray) and np.ma.is_masked(part) for part in parts):
            raise InputError(
                f"{name} must have no masked entries; fill them, with inf for what cannot be used"
            )
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"they are of type {array.dtype}")
        return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers in rows of equal length: {error}") from None


def finite_array(values: ArrayLike, name: str, dimensions: int) -> Floats:
    """As `dense_array`, or an InputError that says what is wrong."""
    array = dense_array(values, name)
    if array.ndim != dimensions or array.size == 0:
        raise InputError(
            f"{name} must be a non-empty array with {dimensions} dimension(s), "
            f"not of shape {array.shape}"
        )
    if not -LARGEST_COST <= array.min() <= array.max() <= LARGEST_COST:
        place = np.argwhere(~(np.abs(array) <= LARGEST_COST))[0]
        value = array[tuple(place)]
        raise InputError(
            f"{name} must be finite and at most {LARGEST_COST:g} in size, "
            f"but entry {place.tolist()} is {'NaN' if np.isnan(value) else value}"
        )
    return array


def allowing_for_rounding(values: Any, name: str, direction: int) -> Floats:
    """As `dense_array`, but numbers in single precision are moved by the most they may be off.

    With weights moved down (-1) and a capacity up (1), ten times 0.1 fits into 1 in any precision.
    Whole numbers are taken as exact.
    """
    doubles = dense_array(values, name)
    given = np.asarray(values)
    if given.dtype not in (np.float32, np.float16):
        return doubles
    error = np.spacing(np.abs(given)).astype(np.float64) / 2
    return np.where(doubles == np.rint(doubles), doubles, doubles + direction * error)


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def finite_number(value: Any, name: str) -> float:
    if not math.isfinite(_as_float(value)):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def non_negative_number(value: Any, name: str) -> float:
    if not 0 <= _as_float(value) < math.inf:
        raise InputError(f"{name} must be a finite number of at least 0, not {value!r}")
    return float(value)


def require_non_negative(values: Floats, name: str) -> None:
    if values.min() < 0:
        place = int(values.argmin())
        raise InputError(f"{name} must be at least 0, but entry {place} is {values[place]:g}")


def yes_or_no(cell: str) -> bool | None:
    """What a cell says, or None if it says neither. An empty one says no."""
    return _ANSWERS.get(cell.strip().casefold())


def is_pandas(data: Any) -> bool:
    pandas = if_imported("pandas")
    return pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame)


def axis_labels(data: Any, axis: int) -> tuple[Hashable, ...] | None:
    """The labels of a pandas object along one axis, unless they merely count from 0."""
    if not is_pandas(data):
        return None
    labels = tuple(data.axes[axis])
    return None if labels == tuple(range(len(labels))) else labels


def common_labels(what: str, *axes: tuple[Hashable, ...] | None) -> tuple[Hashable, ...] | None:
    """The one labelling of the variables that all labelled arguments must share."""
    given = {labels for labels in axes if labels is not None}
    if len(given) > 1:
        raise InputError(f"{what} must have the same labels in the same order")
    return given.pop() if given else None
