"""Choosing p of n items."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle
from robustbench.problems.rows import Row


@dataclass(frozen=True, eq=False)
class Selection:
    """Choose exactly `count` of `size` items."""

    size: int
    count: int
    kind = "selection"

    def __post_init__(self) -> None:
        if not isinstance(self.size, Integral) or self.size < 1:
            raise InputError(f"the number of items must be a positive integer, not {self.size!r}")
        if not isinstance(self.count, Integral) or not 0 <= self.count <= self.size:
            raise InputError(
                f"the number to select must be an integer from 0 to {self.size}, not {self.count!r}"
            )

    @property
    def cardinality(self) -> int:
        return self.count

    def oracle(self) -> LinearOracle:
        from robustbench.problems.selection.oracle import CheapestItems

        return CheapestItems(self.size, self.count)

    def is_feasible(self, x: Binary) -> bool:
        return bool(np.sum(x) == self.count)

    def constraints(self) -> list[Row]:
        items = np.arange(self.size, dtype=np.int32)
        return [Row(items, np.ones(self.size), self.count, self.count)]

    def separate(self, x: Floats) -> list[Row]:
        return []
