"""Side rules: named linear rows that a solution must obey beside its problem's own.

Whatever the user wrote, from "include this" to a limit on each node's degree, is a row here, and
holds as a model's row does. Rules are sparse data, which an `Instance` keeps beside its problem.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, texts
from robustbench.core.rules import Inequalities
from robustbench.problems.rows import ROW_ROUNDING, Row, checked_rows, pack_rows, unpack_rows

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
        self.rows = checked_rows(given, lambda k: f"the rule {self.names[k]}", size)
        self.binds_rivals = np.full(len(given), binds_rivals, dtype=bool)

    @classmethod
    def fixing(cls, name: str, fixed: Binary, binds_rivals: bool = True) -> "Rules":
        """A row for each variable that is not FREE."""
        variables, one = np.flatnonzero(fixed != FREE).astype(np.int32), np.ones(1)
        values = fixed[variables].astype(np.float64).tolist()
        rows = [Row(k, one, v, v) for k, v in zip(variables[:, None], values, strict=True)]
        return cls(len(fixed), [name] * len(rows), rows, binds_rivals)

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

    @cached_property
    def for_rivals(self) -> "Rules":
        """Those that the solutions obey with which a regret compares."""
        if self.binds_rivals.all():
            return self
        return self.only(self.binds_rivals) if self.binds_rivals.any() else NO_RULES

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
        if not self.rows:
            return []
        entries, (lower, upper) = self._entries, self._safe_sides
        sums = entries.sums(entries.amounts * x[entries.variables])
        return np.flatnonzero((sums < lower) | (sums > upper)).tolist()

    @cached_property
    def _packed(self) -> Fields:
        return pack_rows(self.rows)

    @cached_property
    def _entries(self) -> Inequalities:
        """The rows with their upper sides alone."""
        packed = self._packed
        rows = np.repeat(np.arange(len(self), dtype=np.int32), np.diff(packed["starts"]))
        used = packed["coefficients"] != 0
        variables, amounts = packed["indices"][used], packed["coefficients"][used]
        return Inequalities(rows[used], variables, amounts, packed["upper"])

    @cached_property
    def _sum_exactly(self) -> np.ndarray:
        """For each row, whether its amounts are whole and add up without rounding."""
        entries = self._entries
        fractions = entries.sums(entries.amounts != np.rint(entries.amounts))
        return (fractions == 0) & (entries.sums(np.abs(entries.amounts)) < 2.0**53)

    @cached_property
    def _safe_sides(self) -> tuple[Floats, Floats]:
        """The sides, moved inwards by what a sum in doubles may be off."""
        entries = self._entries
        counts, sizes = np.diff(self._packed["starts"]), entries.sums(np.abs(entries.amounts))
        errors = np.where(self._sum_exactly, 0.0, ROW_ROUNDING * counts * sizes)
        return self._packed["lower"] + errors, self._packed["upper"] - errors

    @cached_property
    def _upper_limits(self) -> Inequalities:
        """Each finite side, moved out by all that `Row.holds` forgives and a plain sum loses."""
        rows, variables, amounts, upper = self._entries
        # Row k gives the limits 2k, from its upper side, and 2k + 1, from its lower one.
        doubled = np.concatenate([2 * rows, 2 * rows + 1])
        order = np.argsort(doubled, kind="stable")
        sides = np.column_stack([upper, -self._packed["lower"]]).ravel()
        is_finite = sides < _NO_LIMIT
        both = np.tile(variables, 2)[order], np.concatenate([amounts, -amounts])[order]
        limits = Inequalities(doubled[order], *both, sides).only(is_finite)
        is_whole = np.repeat(self._sum_exactly, 2)[is_finite]
        counts = np.bincount(limits.rows, minlength=len(limits.sides))
        # Where the row holds, its positive terms are at most the side plus the negative ones.
        sizes = np.abs(limits.sides) - limits.sums(limits.amounts.clip(max=0))
        sides = limits.sides + 4 * ROW_ROUNDING * sizes * np.where(is_whole, 1, counts + 1)
        steps, whole = np.zeros(len(sides), np.int64), is_whole[limits.rows]
        np.gcd.at(steps, limits.rows[whole], limits.amounts[whole].astype(np.int64))
        # A sum of whole amounts is a multiple of their greatest common divisor.
        on_grid = (steps > 0) & (np.abs(sides) < 2.0**53)
        sides[on_grid] = np.floor(sides[on_grid]) // steps[on_grid] * steps[on_grid]
        return limits._replace(sides=sides)

    @cached_property
    def fixed(self) -> Binary:
        """The value that rows on a single variable leave to it: 0, 1 or FREE."""
        fixed = np.full(self.size, FREE, np.int8)
        rows, variables, amounts, sides = self._upper_limits
        forces = (np.bincount(rows)[rows] == 1) & (np.maximum(amounts, 0) > sides[rows])
        fixed[variables[forces]] = amounts[forces] < 0
        return fixed

    @cached_property
    def inequalities(self) -> Inequalities:
        """The limits that a vector could break although it has `fixed`.

        Each x that obeys the rules passes this test in doubles. Only `hold` is exact.
        """
        limits = self._upper_limits
        fixed = self.fixed[limits.variables]
        greatest = limits.sums(limits.amounts * np.where(fixed == FREE, limits.amounts > 0, fixed))
        return limits.only(greatest > limits.sides)

    @cached_property
    def only_limit(self) -> bool:
        """Whether a solution that obeys the rules still does so with any of its ones left out."""
        if not self.rows:
            return True
        limits = self._upper_limits
        cannot_break = limits.sums(limits.amounts.clip(min=0)) <= limits.sides
        return bool(np.all((limits.sums(limits.amounts < 0) == 0) | cannot_break))

    def stored(self) -> Fields:
        flags = self.binds_rivals.astype(np.int8)
        return {"names": texts(self.names), "binds_rivals": flags, **self._packed}

    @classmethod
    def restore(cls, size: int, names: Any, binds_rivals: Any, **packed: Any) -> Self:
        return cls(size, texts(names) or (), unpack_rows(packed), binds_rivals)


NO_RULES = Rules(0)
