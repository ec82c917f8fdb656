"""Linear constraints on 0/1 variables, and the one rule for when they hold."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields

ROW_ROUNDING = 2.0**-51
"""How far each number of a row may be from the one that was meant, as a share of its size."""
SIZES = (1e-200, 1e200)
"""Within these, neither a coefficient's rounding nor a sum of such leaves the range of doubles."""
_LARGEST_SIDE = 1e308
"""Some programs write the largest double for infinity, and adding to that would overflow."""


class Row(NamedTuple):
    """The constraint `lower <= coefficients @ x[indices] <= upper`."""

    indices: Indices
    coefficients: Floats
    lower: float
    upper: float

    def holds(self, x: Binary | Floats) -> bool:
        """Up to the rounding of doubles: 0.1 + 0.2 equals 0.3, but 4e9 + 1 is above 4e9."""
        terms = self.coefficients[np.asarray(x)[self.indices] != 0].tolist()
        return _at_most(terms, self.upper) and _at_most([-term for term in terms], -self.lower)

    def violation(self, point: Floats) -> float:
        """How far the sum at a fractional point lies outside the sides. Negative inside."""
        total = float(self.coefficients @ point[self.indices])
        return max(total - self.upper, self.lower - total)


def _at_most(terms: list[float], side: float) -> bool:
    """Scaling by a power of two is exact and so is the sign of `fsum`, so nothing is rounded."""
    terms = [*terms, -min(max(side, -_LARGEST_SIDE), _LARGEST_SIDE)]
    return math.fsum([*terms, *[-ROW_ROUNDING * abs(term) for term in terms]]) <= 0


def checked_row(row: Row, name: str, size: int) -> Row:
    """With arrays of the right types, and each variable once. `name` starts any complaint."""
    indices, coefficients = np.asarray(row[0], np.int32), np.asarray(row[1], np.float64)
    lower, upper = float(row[2]), float(row[3])
    if indices.ndim != 1 or indices.shape != coefficients.shape:
        raise InputError(f"{name} needs one coefficient for each of its variables")
    if np.any((indices < 0) | (indices >= size)):
        raise InputError(f"{name} names a variable outside 0 to {size - 1}")
    if not (np.isfinite(coefficients).all() and lower < math.inf and upper > -math.inf):
        raise InputError(f"{name} has a coefficient or limit that is not a finite number")
    sizes = np.abs(coefficients[coefficients != 0])
    if np.any((sizes < SIZES[0]) | (sizes > SIZES[1])):
        raise InputError(
            f"{name} has a coefficient outside the range that can be vouched for, "
            f"{SIZES[0]:g} to {SIZES[1]:g}"
        )
    distinct, position = np.unique(indices, return_inverse=True)
    if len(distinct) < len(indices):
        indices, coefficients = distinct, np.bincount(position, coefficients).astype(np.float64)
    return Row(indices, coefficients, lower, upper)


def checked_rows(rows: Sequence[Row], name: Callable[[int], str], size: int) -> tuple[Row, ...]:
    """As `checked_row` for each. Rows that are in order already are recognised all at once."""
    if not rows or _are_in_order(rows, size):
        return tuple(rows)
    return tuple(checked_row(row, name(number), size) for number, row in enumerate(rows))


def _are_in_order(rows: Sequence[Any], size: int) -> bool:
    if not all(
        type(row) is Row
        and getattr(row.indices, "dtype", None) == np.int32
        and getattr(row.coefficients, "dtype", None) == np.float64
        and row.indices.shape == row.coefficients.shape == (row.indices.size,)
        and type(row.lower) is type(row.upper) is float
        for row in rows
    ):
        return False
    packed = pack_rows(rows)
    indices, sizes = packed["indices"], np.abs(packed["coefficients"])
    places = np.repeat(np.arange(len(rows)), np.diff(packed["starts"])) * size + indices
    return bool(
        np.all((indices >= 0) & (indices < size))
        and np.all((sizes == 0) | ((sizes >= SIZES[0]) & (sizes <= SIZES[1])))
        and np.all((packed["lower"] < math.inf) & (packed["upper"] > -math.inf))
        and np.all(places[1:] > places[:-1])
    )


def pack_rows(rows: Sequence[Row]) -> Fields:
    """The stored form: a sparse matrix by rows, and the sides."""
    return {
        "starts": np.cumsum([0, *(len(row.indices) for row in rows)]),
        "indices": np.concatenate([np.empty(0, np.int32), *(row.indices for row in rows)]),
        "coefficients": np.concatenate([np.empty(0), *(row.coefficients for row in rows)]),
        "lower": np.array([row.lower for row in rows], dtype=float),
        "upper": np.array([row.upper for row in rows], dtype=float),
    }


def unpack_rows(fields: Fields) -> list[Row]:
    starts, indices, coefficients = fields["starts"], fields["indices"], fields["coefficients"]
    spans = zip(starts[:-1], starts[1:], fields["lower"], fields["upper"], strict=True)
    return [Row(indices[a:b], coefficients[a:b], lower, upper) for a, b, lower, upper in spans]
