"""The knapsack problem."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Binary
from robustbench.core.kinds import Parameter
from robustbench.core.oracles import LinearOracle
from robustbench.core.table import Table, Variables
from robustbench.core.text import Note
from robustbench.core.validation import (
    allowing_for_rounding,
    axis_labels,
    finite_array,
    finite_number,
    require_non_negative,
)
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row


class Knapsack(Problem):
    """Any items whose weights sum to at most `capacity`, up to the rounding of doubles."""

    kind = "knapsack"
    noun = "items"
    own_columns = ("weight",)
    parameters = (
        Parameter("capacity", float, "the most that the chosen items may weigh", required=True),
    )
    stored_fields = ("weights", "capacity")
    least_generated_cost = -100  # Without profits, the empty knapsack would be the best.

    def __init__(self, weights: ArrayLike, capacity: float) -> None:
        lightest = allowing_for_rounding(weights, "the weights", -1)
        self.weights = finite_array(lightest, "the weights", 1)
        require_non_negative(self.weights, "the weights")
        finite_number(capacity, "the capacity")
        self.capacity = float(allowing_for_rounding(capacity, "the capacity", 1))
        self.size = len(self.weights)
        self._names = axis_labels(weights, 0)

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> Self:
        return cls(table.column("weight", signed=False), **parameters)

    @classmethod
    def generated_variables(cls, size: int) -> int:
        return size

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> Self:
        """`size` items with whole weights from 1 to 100, and room for half of their sum."""
        weights = random.randint(1, 101, size)
        return cls(weights, weights.sum() / 2)

    def variables(self) -> Variables | None:
        return None if self._names is None else Variables(self._names, "item")

    def oracle(self) -> LinearOracle:
        from robustbench.problems.knapsack.oracle import KnapsackOracle

        return KnapsackOracle(self.weights, self.capacity)

    def is_feasible(self, x: Binary) -> bool:
        return self.constraints()[0].holds(x)

    def constraints(self) -> list[Row]:
        return [Row(np.arange(self.size, dtype=np.int32), self.weights, -math.inf, self.capacity)]
