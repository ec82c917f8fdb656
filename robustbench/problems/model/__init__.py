"""Linear models as LP and MPS files hold them. mixed.py has those that are not pure 0/1."""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, texts
from robustbench.core.oracles import LinearOracle
from robustbench.core.variables import Variables
from robustbench.problems.base import Problem
from robustbench.problems.model.variables import ModelVariables
from robustbench.problems.rows import Row, checked_row, pack_rows, unpack_rows


class LinearModel(Problem):
    """Variables that must satisfy `rows`. Variable k is called `names[k]`."""

    has_milp_oracle = True

    def __init__(self, names: Sequence[str], rows: Sequence[Row]) -> None:
        self.names = tuple(names)
        self.size = len(self.names)
        if not self.names:
            raise InputError("the model has no variables")
        name, uses = Counter(self.names).most_common(1)[0]
        if uses > 1:
            raise InputError(f"the model has {uses} variables named {name!r}")
        self.rows = [
            checked_row(row, f"row {number}", self.size) for number, row in enumerate(rows)
        ]
        self.objective: Floats | None = None
        """The coefficients of the file's own objective, if it has one that is linear."""
        self.constant = 0.0
        """What that objective adds for every solution. No result includes it."""
        self.maximizes = False
        """Whether the file asks to maximise that objective."""
        self.placeholders: tuple[str, ...] = ()
        """The file's fixed variables that stand for a constant. They are not among `names`."""

    def stored(self) -> Fields:
        return {"names": texts(self.names), **pack_rows(self.rows)}

    def with_rows(self, rows: Sequence[Row]) -> Self:
        extended = copy.copy(self)
        extended.rows = [*self.rows, *rows]
        return extended

    def variables(self) -> Variables:
        costs = self.objective
        if costs is not None and self.maximizes:
            costs = 0.0 - costs
        return ModelVariables(self.names, own_costs=costs, constant=self.constant)

    def constraints(self) -> list[Row]:
        return list(self.rows)


class BinaryModel(LinearModel):
    """The 0/1 vectors that satisfy `rows`."""

    kind = "model"

    @classmethod
    def generated_variables(cls, size: int) -> int:
        return size

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> Self:
        """A set cover: `size` variables, and a third as many rows of 7 random ones."""
        covers = (np.sort(random.permutation(size)[:7]) for _ in range(max(size // 3, 1)))
        rows = [Row(cover.astype(np.int32), np.ones(len(cover)), 1.0, math.inf) for cover in covers]
        return cls([f"x{number}" for number in range(size)], rows)

    @classmethod
    def restore(cls, **fields: Any) -> Self:
        return cls(fields["names"], unpack_rows(fields))

    def oracle(self) -> LinearOracle:
        from robustbench.problems.model.oracle import ScipOracle

        return ScipOracle(self.size, self.rows)

    def is_feasible(self, x: Binary) -> bool:
        return all(row.holds(x) for row in self.rows)
