"""Choosing p of n items."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Binary, Indices
from robustbench.core.errors import InputError
from robustbench.core.kinds import Parameter
from robustbench.core.oracles import LinearOracle
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row


@dataclass(eq=False)
class Selection(Problem):
    """Choose exactly `count` of `size` items."""

    size: int
    count: int

    kind = "selection"
    noun = "items"
    is_free_choice = True
    parameters = (Parameter("count", int, "the number of items to choose", required=True),)
    stored_fields = ("size", "count")

    def __post_init__(self) -> None:
        if not isinstance(self.size, Integral) or self.size < 1:
            raise InputError(f"the number of items must be a positive integer, not {self.size!r}")
        if not isinstance(self.count, Integral) or not 0 <= self.count <= self.size:
            raise InputError(
                f"the number to select must be an integer from 0 to {self.size}, not {self.count!r}"
            )
        self.cardinality = self.count

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> Self:
        return cls(len(table.labels), **parameters)

    @classmethod
    def generated_variables(cls, size: int) -> int:
        return size

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> Self:
        """Half of `size` items."""
        return cls(size, size // 2)

    def oracle(self) -> LinearOracle:
        from robustbench.problems.selection.oracle import CheapestItems

        return CheapestItems(self.size, self.count)

    def is_feasible(self, x: Binary) -> bool:
        return bool(np.count_nonzero(x) == self.count)

    def constraints(self) -> list[Row]:
        items = np.arange(self.size, dtype=np.int32)
        return [Row(items, np.ones(self.size), self.count, self.count)]

    def exact_lp(self) -> tuple[list[Row], Indices]:
        return self.constraints(), np.arange(self.size, dtype=np.int32)
