"""Side rules: named linear rows that a solution must obey beside its problem's own.

Whatever the user wrote, from "include this" to a limit on each node's degree, is a row here, and
holds as a model's row does. The package `rules` joins them to a problem.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, texts
from robustbench.problems.rows import ROW_ROUNDING, Row, checked_row, pack_rows, unpack_rows

_NO_LIMIT = 1e300
"""No sum of a row's coefficients comes near this."""


class Rules:
    """Row k belongs to the rule called `names[k]`. A rule may have several rows."""

    def __init__(
        self,
        size: int,
        names: Iterable[str] = (),
        rows: Iterable[Row] = (),
        binds_rivals: Any = True,
    ) -> None:
        """`binds_rivals` is one flag, or one for each row. It is False for a row that only steers
        a search, such as "not this solution again", and so must not change anybody's regret.
        """
        self.size, self.names, given = size, tuple(names), list(rows)
        if len(self.names) != len(given):
            raise InputError(f"there are {len(self.names)} names for {len(given)} rules")
        self.rows = tuple(
            checked_row(row, f"the rule {name}", size)
            for name, row in zip(self.names, given, strict=True)
        )
        self.binds_rivals = np.full(len(given), binds_rivals, dtype=bool)

    def __len__(self) -> int:
        return len(self.rows)

    def __add__(self, other: "Rules") -> "Rules":
        if not (self and other):
            return self or other
        binding = np.r_[self.binds_rivals, other.binds_rivals]
        return Rules(self.size, self.names + other.names, self.rows + other.rows, binding)

    def only(self, kept: Iterable[bool]) -> "Rules":
        """The rows that this mask marks."""
        numbers = np.flatnonzero(list(kept))
        names, rows = [self.names[k] for k in numbers], [self.rows[k] for k in numbers]
        return Rules(self.size, names, rows, self.binds_rivals[numbers])

    def summary(self) -> str:
        count = len(set(self.names))
        return "1 rule" if count == 1 else f"{count} rules"

    def hold(self, x: Binary) -> bool:
        return all(self.rows[k].holds(x) for k in self._doubtful_rows(x))

    def broken(self, x: Binary) -> list[str]:
        """The names of the rules that `x` does not obey."""
        names = (self.names[k] for k in self._doubtful_rows(x) if not self.rows[k].holds(x))
        return list(dict.fromkeys(names))

    def _doubtful_rows(self, x: Binary) -> list[int]:
        """Those that a sum in doubles does not show to hold. The search asks very often."""
        row_of, indices, coefficients, lower, upper = self._screen
        sums = np.bincount(row_of, coefficients * x[indices], len(self))
        return np.flatnonzero((sums < lower) | (sums > upper)).tolist()

    @cached_property
    def _screen(self) -> tuple[np.ndarray, ...]:
        """All entries with their rows, and the sides moved inwards by what a sum may be off."""
        packed = pack_rows(self.rows)
        row_of = np.repeat(np.arange(len(self)), np.diff(packed["starts"]))
        errors = [
            0.0 if _sums_exactly(amounts) else ROW_ROUNDING * len(amounts) * np.abs(amounts).sum()
            for _, amounts, _, _ in self.rows
        ]
        lower, upper = packed["lower"] + errors, packed["upper"] - errors
        return row_of, packed["indices"], packed["coefficients"], lower, upper

    @cached_property
    def fixed(self) -> Binary:
        """The value that single rows leave to each variable: 0, 1 or FREE."""
        fixed = np.full(self.size, FREE, np.int8)
        for indices, coefficients, side in self._upper_limits:
            if len(indices) == 1 and max(coefficients[0], 0) > side:
                fixed[indices] = coefficients < 0
        return fixed

    @cached_property
    def inequalities(self) -> tuple[Floats, Floats]:
        """A and b of `A @ x <= b`, for the rows that a vector could break although it has `fixed`.

        Each x that obeys the rules passes this test in doubles. Only `hold` is exact.
        """
        kept = []
        for indices, coefficients, side in self._upper_limits:
            fixed = self.fixed[indices]
            if coefficients @ np.where(fixed == FREE, coefficients > 0, fixed) > side:
                kept.append((indices, coefficients, side))
        matrix = np.zeros((len(kept), self.size))
        for row, (indices, coefficients, _) in zip(matrix, kept, strict=True):
            row[indices] = coefficients
        return matrix, np.array([side for _, _, side in kept])

    @cached_property
    def only_limit(self) -> bool:
        """Whether a solution that obeys the rules still does so with any of its ones left out."""
        return all(
            coefficients.min(initial=0) >= 0 or coefficients.clip(min=0).sum() <= side
            for _, coefficients, side in self._upper_limits
        )

    @cached_property
    def _upper_limits(self) -> list[tuple[Indices, Floats, float]]:
        return [limit for row in self.rows for limit in _as_upper_limits(row)]

    def stored(self) -> Fields:
        flags = self.binds_rivals.astype(np.int8)
        return {"names": texts(self.names), "binds_rivals": flags, **pack_rows(self.rows)}

    @classmethod
    def restore(cls, size: int, names: Any, binds_rivals: Any, **packed: Any) -> Self:
        return cls(size, texts(names) or (), unpack_rows(packed), binds_rivals)


def _sums_exactly(amounts: Floats) -> bool:
    return bool(np.array_equal(amounts, np.rint(amounts)) and np.abs(amounts).sum() < 2.0**53)


def _as_upper_limits(row: Row) -> Iterator[tuple[Indices, Floats, float]]:
    """Each finite side, moved out by all that `Row.holds` forgives and a sum of doubles loses."""
    used = row.coefficients != 0
    indices, amounts = row.indices[used], row.coefficients[used]
    is_whole = _sums_exactly(amounts)
    for coefficients, side in ((amounts, row.upper), (-amounts, -row.lower)):
        if side >= _NO_LIMIT:
            continue
        # Where the row holds, its positive terms are at most the side plus the negative ones.
        size = 2 * (abs(side) - float(coefficients.clip(max=0).sum()))
        side += 2 * ROW_ROUNDING * size * (1 if is_whole else len(indices) + 1)
        if is_whole and len(indices) and math.isfinite(side):
            step = int(np.gcd.reduce(amounts.astype(np.int64)))
            side = float(math.floor(side) // step * step)
        yield indices, coefficients, side
