"""Any pure 0/1 linear model."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, texts
from robustbench.core.oracles import LinearOracle
from robustbench.core.variables import Variables
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row

SIZES = (1e-200, 1e200)
"""Within these, neither a coefficient's rounding nor a sum of such leaves the range of doubles."""


class BinaryModel(Problem):
    """The 0/1 vectors that satisfy `rows`. Variable k is called `names[k]`."""

    kind = "model"
    has_milp_oracle = True

    def __init__(self, names: Sequence[str], rows: Sequence[Row]) -> None:
        self.names = tuple(names)
        self.size = len(self.names)
        if not self.names:
            raise InputError("the model has no variables")
        name, uses = Counter(self.names).most_common(1)[0]
        if uses > 1:
            raise InputError(f"the model has {uses} variables named {name!r}")
        self.rows = [_checked_row(row, number, self.size) for number, row in enumerate(rows)]
        self.maximizes = False
        """Whether the file asked to maximise its own objective, which is ignored."""
        self.placeholders: tuple[str, ...] = ()
        """The file's fixed variables that stand for a constant. They are not among `names`."""

    @classmethod
    def generated_variables(cls, size: int) -> int:
        return size

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> Self:
        """A set cover: `size` variables, and a third as many rows of 7 random ones."""
        covers = (np.sort(random.permutation(size)[:7]) for _ in range(max(size // 3, 1)))
        rows = [Row(cover.astype(np.int32), np.ones(len(cover)), 1.0, math.inf) for cover in covers]
        return cls([f"x{number}" for number in range(size)], rows)

    def stored(self) -> Fields:
        rows = self.rows
        return {
            "names": texts(self.names),
            "starts": np.cumsum([0, *(len(row.indices) for row in rows)]),
            "indices": np.concatenate([np.empty(0, np.int32), *(row.indices for row in rows)]),
            "coefficients": np.concatenate([np.empty(0), *(row.coefficients for row in rows)]),
            "lower": np.array([row.lower for row in rows], dtype=float),
            "upper": np.array([row.upper for row in rows], dtype=float),
        }

    @classmethod
    def restore(cls, **fields: Any) -> Self:
        starts, indices, coefficients = fields["starts"], fields["indices"], fields["coefficients"]
        spans = zip(starts[:-1], starts[1:], fields["lower"], fields["upper"], strict=True)
        rows = [Row(indices[a:b], coefficients[a:b], lower, upper) for a, b, lower, upper in spans]
        return cls(fields["names"], rows)

    def variables(self) -> Variables:
        return Variables(self.names, "model variable")

    def oracle(self) -> LinearOracle:
        from robustbench.problems.model.oracle import ScipOracle

        return ScipOracle(self.size, self.rows)

    def is_feasible(self, x: Binary) -> bool:
        return all(row.holds(x) for row in self.rows)

    def constraints(self) -> list[Row]:
        return list(self.rows)


def _checked_row(row: Row, number: int, size: int) -> Row:
    indices, coefficients = np.asarray(row[0], np.int32), np.asarray(row[1], np.float64)
    lower, upper = float(row[2]), float(row[3])
    if indices.ndim != 1 or indices.shape != coefficients.shape:
        raise InputError(f"row {number} needs one coefficient for each of its variables")
    if np.any((indices < 0) | (indices >= size)):
        raise InputError(f"row {number} names a variable outside 0 to {size - 1}")
    if not (np.isfinite(coefficients).all() and lower < math.inf and upper > -math.inf):
        raise InputError(f"row {number} has a coefficient or limit that is not a finite number")
    sizes = np.abs(coefficients[coefficients != 0])
    if np.any((sizes < SIZES[0]) | (sizes > SIZES[1])):
        raise InputError(
            f"row {number} has a coefficient outside the range that can be vouched for, "
            f"{SIZES[0]:g} to {SIZES[1]:g}"
        )
    distinct, position = np.unique(indices, return_inverse=True)
    if len(distinct) < len(indices):
        indices, coefficients = distinct, np.bincount(position, coefficients).astype(np.float64)
    return Row(indices, coefficients, lower, upper)
