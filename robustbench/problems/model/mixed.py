"""A linear model with integer or continuous variables, and the rule for when its rows hold."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields
from robustbench.core.oracles import LinearOracle
from robustbench.core.text import quoted
from robustbench.problems.model import LinearModel
from robustbench.problems.model.domain import Domain
from robustbench.problems.rows import Row, pack_rows, unpack_rows

ROW_TOLERANCE = 1e-6
"""By how much a row with a continuous variable may be off, as a share of its terms' sizes."""
AMOUNT_TOLERANCE = 1e-7
"""The share of the continuous variables' costs that joins the tolerance of optimality."""
NO_LIMIT = 1e20
"""Programs write this, or more, for a bound or side that does not exist."""
_NOISE = 1e-11


class MixedModel(LinearModel):
    """The vectors within `lower` and `upper` that are whole where `integer` and satisfy `rows`."""

    kind = "mixed-model"

    def __init__(
        self,
        names: Sequence[str],
        rows: Sequence[Row],
        lower: ArrayLike,
        upper: ArrayLike,
        integer: ArrayLike,
    ) -> None:
        super().__init__(names, rows)
        least, most = np.array(lower, dtype=np.float64), np.array(upper, dtype=np.float64)
        whole = np.array(integer, dtype=bool)
        if not least.shape == most.shape == whole.shape == (self.size,):
            raise InputError("the model needs two bounds and a type for each of its variables")
        if (unusable := ~((least < NO_LIMIT) & (most > -NO_LIMIT))).any():
            name = quoted(self.names[unusable.argmax()])
            raise InputError(f"the bounds of {name} leave it no finite value")
        least[least <= -NO_LIMIT], most[most >= NO_LIMIT] = -math.inf, math.inf
        least[whole], most[whole] = np.ceil(least[whole]), np.floor(most[whole])
        self.domain = Domain(least, most, whole)

    def stored(self) -> Fields:
        least, most, whole = self.domain
        return {**super().stored(), "least": least, "most": most, "whole": whole.astype(np.int8)}

    @classmethod
    def restore(cls, **fields: Any) -> Self:
        domain = fields["least"], fields["most"], fields["whole"]
        return cls(fields["names"], unpack_rows(fields), *domain)

    def with_rows(self, rows: list[Row]) -> Self:
        extended = super().with_rows(rows)
        vars(extended).pop("_checker", None)
        return extended

    def summary(self) -> str:
        binary, whole = self.domain.is_binary, self.domain.integer
        kinds = {"binary": binary, "integer": whole & ~binary, "continuous": ~whole}
        counts = ", ".join(f"{mask.sum()} {kind}" for kind, mask in kinds.items() if mask.any())
        rules = f" under {self.rules.summary()}" if self.rules else ""
        return f"model on {self.size} variables ({counts}){rules}"

    def oracle(self) -> LinearOracle:
        raise self.needs_binary("the search with an oracle", "take the solver auto, highs or scip")

    def needs_binary(self, what: str, remedy: str) -> InputError:
        variable = int(self.domain.is_binary.argmin())
        kind = (
            "an integer not limited to 0 and 1" if self.domain.integer[variable] else "continuous"
        )
        name = quoted(self.names[variable])
        return InputError(f"{what} needs 0/1 variables, but {name} is {kind}; {remedy}")

    def is_feasible(self, x: Binary | Floats) -> bool:
        lower, upper, integer = self.domain
        if not np.all(
            np.isfinite(x) & (lower <= x) & (x <= upper) & ((x == np.rint(x)) | ~integer)
        ):
            return False
        return self._checker.broken_row(np.asarray(x, dtype=np.float64)) is None

    def solution_near(self, point: Floats) -> Floats | None:
        lower, upper, integer = self.domain
        whole = np.rint(point)
        for rounded in (integer | (np.abs(point - whole) <= _NOISE), integer):
            x = np.clip(np.where(rounded, whole, point), lower, upper) + 0.0
            if self.is_feasible(x):
                return x
        return None

    def slack(self, costs: Floats, x: Floats) -> float:
        return AMOUNT_TOLERANCE * float(np.abs(costs * x)[~self.domain.integer].sum())

    def split(self, part: Domain, point: Floats) -> list[Domain] | None:
        is_open = part.integer & (part.lower < part.upper)
        whole = np.where(part.integer, np.rint(point).clip(part.lower, part.upper), point)
        # A variable that is 1e-9 in place of 0 lets a whole unit through beside a weight of 1e9.
        blame = np.abs(point - whole) * is_open * self._checker.heaviest
        if (row := self._checker.broken_row(whole)) is not None:
            used = row.indices[row.coefficients != 0]
            suspects = used[is_open[used]]
            if suspects.size:
                blame[suspects] += blame.max() + 1
            elif part.integer[used].all():
                return []
        if not blame.any():
            return None
        variable = int(blame.argmax())
        value, least, most = whole[variable], part.lower[variable], part.upper[variable]
        spans = (least, value - 1), (value + 1, most), (value, value)
        return [part.within(variable, low, high) for low, high in spans if low <= high]

    @cached_property
    def _checker(self) -> "_RowChecker":
        return _RowChecker(self.rows, self.domain.integer)


class _RowChecker:
    """Checks all rows at once, since a solver offers many solutions."""

    def __init__(self, rows: list[Row], integer: NDArray[np.bool_]) -> None:
        from scipy.sparse import csr_array

        packed, self.rows = pack_rows(rows), rows
        entries = packed["coefficients"], packed["indices"], packed["starts"]
        self.matrix = csr_array(entries, shape=(len(rows), len(integer)))
        self.lower, self.upper = packed["lower"], packed["upper"]
        self.sizes = abs(self.matrix)
        self.is_exact = self.sizes @ ~integer == 0
        self.heaviest = self.sizes.sum(axis=0) + 1
        self.floors = np.array([min(1, np.abs(row.coefficients).max(initial=0)) for row in rows])

    def broken_row(self, x: Floats) -> Row | None:
        sums, sizes = self.matrix @ x, self.sizes @ np.abs(x)
        excess = np.maximum(sums - self.upper, self.lower - sums)
        allowed = ROW_TOLERANCE * np.maximum(sizes, self.floors)
        if (is_broken := excess > allowed).any():
            return self.rows[is_broken.argmax()]
        for number in np.flatnonzero(self.is_exact & (excess >= -allowed)):
            row = self.rows[number]
            terms = row.coefficients * x[row.indices]
            if not row._replace(coefficients=terms).holds(x):
                return row
        return None
