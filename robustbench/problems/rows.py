"""Linear rows: when they hold, and how a MILP solver gets them exactly."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields

# --------------------------------------------------------------------------------------------------
# Linear constraints on 0/1 variables, and the one rule for when they hold.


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


# --------------------------------------------------------------------------------------------------
# Rows in a form in which no tolerance of a MILP solver decides what is feasible.
#
# A solver gets small whole numbers only, so that a point obeys a row or misses it by at least 1.
# Where a row cannot be said in such numbers, it gets one that admits more points and never fewer.
# Those that break the true row are cut off as the solver finds them. Beside that row, it gets the
# true one if six digits can say it.


LARGEST_INTEGER = 20_000
"""Times a solver's integrality tolerance of at most 1e-5, this is still well below 1."""
LARGEST_HINT = 1_000_000
"""Up to here, a solver also gets the true row in whole numbers. Its tolerance may let a wrong point
pass, but the row spares it most of those that the rounded one admits."""
_NOISE = 16 * ROW_ROUNDING
"""More than the rule's own slack and the rounding of a scaled number together."""


class IntegerRows(NamedTuple):
    rows: list[Row]
    admit_more: bool
    """Whether to expect points that obey these and break the true row."""


def integer_rows(row: Row) -> IntegerRows:
    """Rows of small whole numbers that hold for every 0/1 point for which `row` holds."""
    if (scaled := _as_short_decimals(row, LARGEST_INTEGER)) is not None:
        return IntegerRows([scaled], admit_more=False)
    parts = [_reduced(part, LARGEST_INTEGER) for part in _inequalities(row)]
    rows = [part.row(row.indices) for part in parts if part.side < part.highest]
    admit_more = any(part.admits_more for part in parts)
    if admit_more and (longer := _as_short_decimals(row, LARGEST_HINT)) is not None:
        rows.append(longer)
    return IntegerRows(rows, admit_more)


def cuts(rows: Iterable[Row], x: Binary | Floats) -> list[Row]:
    """For each row that `x` breaks, one of ones that `x` misses by 1 and every solution obeys."""
    found = []
    for row in rows:
        if not row.holds(x):
            chosen = (x[row.indices] != 0).tolist()
            for part in _inequalities(row):
                if sum(compress(part.weights, chosen)) > part.side:
                    found.append(_cover(part, chosen).row(row.indices))
    return found


def whole_numbers(numbers: list[float]) -> tuple[list[int], int]:
    """The exact numerators of these doubles over one denominator, and that denominator."""
    ratios = [number.as_integer_ratio() for number in numbers]
    common = max(denominator for _, denominator in ratios)
    return [numerator * (common // denominator) for numerator, denominator in ratios], common


def _as_short_decimals(row: Row, most: int) -> Row | None:
    """The usual row, which a power of ten makes whole. None for any other."""
    largest = np.abs(row.coefficients).max(initial=0)
    if not 1e-200 < largest < 1e200:
        return None
    scale = 10.0 ** math.floor(math.log10(most / largest))
    scaled = row.coefficients * scale
    whole = np.rint(scaled)
    if np.any(np.abs(scaled - whole) > _NOISE * np.abs(whole)):
        return None
    total = float(np.abs(whole).sum())
    divisor = int(np.gcd.reduce(whole.astype(np.int64)))

    def whole_side(side: float) -> float:
        side = max(side * scale, -total - divisor) + 4 * _NOISE * total
        return math.inf if side > total + divisor else float(math.floor(side / divisor))

    lower, upper = -whole_side(-float(row.lower)), whole_side(float(row.upper))
    return Row(row.indices, whole / divisor, lower, upper) if lower <= upper else None


class _Inequality(NamedTuple):
    """`weights @ x <= side`, in integers of any length."""

    weights: list[int]
    side: int
    admits_more: bool = False

    @property
    def lowest(self) -> int:
        return sum(weight for weight in self.weights if weight < 0)

    @property
    def highest(self) -> int:
        return sum(weight for weight in self.weights if weight > 0)

    def row(self, indices: Indices) -> Row:
        weights = np.array(self.weights, dtype=np.float64)
        return Row(indices[weights != 0], weights[weights != 0], -math.inf, float(self.side))


def _inequalities(row: Row) -> list[_Inequality]:
    """Exactly what `Row.holds` asks: each number moves by its rounding, in the point's favour."""
    parts = []
    for sign, side in ((1, row.upper), (-1, -row.lower)):
        if side < math.inf:
            wholes, _ = whole_numbers([*(sign * row.coefficients).tolist(), -float(side)])
            *weights, rest = (whole * int(1 / ROW_ROUNDING) - abs(whole) for whole in wholes)
            parts.append(_Inequality(weights, -rest))
    return parts


def _reduced(part: _Inequality, largest: int) -> _Inequality:
    """With weights up to about `largest`, and the same 0/1 points or a few more."""
    if not part.lowest <= part.side < part.highest:
        return _Inequality([0] * len(part.weights), 0 if part.side >= part.highest else -1)
    rounded = _rounded(part, largest)
    if rounded.admits_more and (clamped := _clamped(part)) != part:
        return _rounded(clamped, largest)
    return rounded


def _rounded(part: _Inequality, largest: int) -> _Inequality:
    top = max(map(abs, part.weights))
    steps = common_steps(part.weights, top, largest)
    # The weights are rounded to multiples of top / steps, and the side makes up for the rests.
    multiples = [(2 * steps * weight + top) // (2 * top) for weight in part.weights]
    rests = _Inequality(
        [
            steps * weight - top * whole
            for weight, whole in zip(part.weights, multiples, strict=True)
        ],
        steps * part.side,
    )
    side = (rests.side - rests.lowest) // top
    room = largest // (steps * len(multiples) + 1)
    if not room or rests.highest - rests.lowest > top:
        return _Inequality(multiples, side, rests.highest > rests.side - side * top)
    # Rests that sum to less than one step only decide ties, as in 1e9 + 1 against 1e9 + 2. So a
    # step need be no larger than their sum, once they are made small in their turn.
    ties = _reduced(rests._replace(side=rests.side - side * top), room)
    step = ties.highest - ties.lowest + 1
    weights = [step * whole + tie for whole, tie in zip(multiples, ties.weights, strict=True)]
    return _Inequality(weights, step * side + ties.side, ties.admits_more)


def _clamped(part: _Inequality) -> _Inequality:
    """The same points, with each weight that settles the row alone no larger than that needs."""
    most = 2 * (part.side - part.lowest) + 1
    capped = _Inequality([max(-most, min(weight, most)) for weight in part.weights], 0)
    capped = capped._replace(side=part.side - part.lowest + capped.lowest)
    excess = capped.highest - capped.side
    tight = _Inequality([max(-excess, min(weight, excess)) for weight in capped.weights], 0)
    return tight._replace(side=tight.highest - excess)


def common_steps(weights: list[int], top: int, largest: int) -> int:
    """Into how many steps to divide `top`, so that all weights lie near one. Else `largest`.

    Few steps are tried first, as the closest fraction to nearly a third is not a third.
    """
    steps, most = 1, min(8, largest)
    while True:
        miss, weight = max((min(steps * w % top, -steps * w % top), w) for w in weights)
        if 4 * len(weights) * miss <= top:
            return steps
        finer = Fraction(steps * weight, top).limit_denominator(most // steps).denominator
        if finer > 1:
            steps *= finer
        elif most < largest:
            steps, most = 1, min(8 * most, largest)
        else:
            return largest


def _cover(part: _Inequality, chosen: list[bool]) -> _Inequality:
    """An extended cover inequality, from the fewest of the choices that break `part` together.

    With a negative weight, the choice that adds to the sum is to leave the variable out.
    """
    pairs = enumerate(zip(part.weights, chosen, strict=True))
    adding = sorted((abs(weight), at) for at, (weight, one) in pairs if (weight > 0) == one)
    heaviest, room, cover = adding[-1][0] if adding else math.inf, part.side - part.lowest, set()
    while room >= 0:
        size, at = adding.pop()
        room -= size
        cover.add(at)
    signs = [
        (weight > 0) - (weight < 0) if at in cover or abs(weight) >= heaviest else 0
        for at, weight in enumerate(part.weights)
    ]
    return _Inequality(signs, len(cover) - 1 - signs.count(-1))
