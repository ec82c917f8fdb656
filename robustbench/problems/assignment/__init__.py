"""The assignment problem."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Binary, Indices
from robustbench.core.arrays import Floats as Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, texts
from robustbench.core.kinds import Parameter as Parameter
from robustbench.core.oracles import LinearOracle
from robustbench.core.table import Table, Variables, labelled_pairs, numbered
from robustbench.core.text import Note
from robustbench.core.text import listed as listed
from robustbench.core.text import quoted as quoted
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row

LARGEST_TABLE = 25_000_000
"""The limit on the product of the two sides' sizes."""


class Assignment(Problem):
    """Each member of the smaller side gets one partner, and each of the other side at most one.

    Variable k is `pairs[k]`: a left and a right member, numbered from 0 on each side.
    """

    kind = "assignment"
    noun = "pairs"

    def __init__(
        self,
        pairs: ArrayLike,
        left_labels: Sequence[str] | None = None,
        right_labels: Sequence[str] | None = None,
    ) -> None:
        try:
            given = np.asarray(pairs)
        except ValueError:  # rows of unequal length
            given = np.empty(0)
        if given.ndim != 2 or given.shape[1] != 2 or given.dtype.kind not in "iu" or not given.size:
            raise InputError("an assignment needs at least one pair of a left and a right number")
        self.left_labels = None if left_labels is None else tuple(left_labels)
        self.right_labels = None if right_labels is None else tuple(right_labels)
        left, right = self.sides = (
            _side_size(given[:, 0], self.left_labels, "left"),
            _side_size(given[:, 1], self.right_labels, "right"),
        )
        if left * right > LARGEST_TABLE:
            raise InputError(
                f"an assignment of {left} to {right} is past the limit of {LARGEST_TABLE:,} cells"
            )
        self.pairs: Indices = np.array(given, dtype=np.int32, order="C")
        self.size, self.cardinality = len(self.pairs), min(self.sides)

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> Self:
        left, right = (
            numbered((label[side] for label in table.labels), members)
            for side, members in enumerate(table.members or ((), ()))
        )
        return cls(np.column_stack([left[1], right[1]]), texts(left[0]), texts(right[0]))

    @classmethod
    def generated_variables(cls, size: int) -> int:
        return size * size

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> Self:
        """All pairs between two sides of `size` members."""
        return cls(np.column_stack(np.divmod(np.arange(size * size), size)))

    def stored(self) -> Fields:
        labels = {"left_labels": texts(self.left_labels), "right_labels": texts(self.right_labels)}
        return {"pairs": self.pairs, **labels}

    def variables(self) -> Variables:
        pairs = labelled_pairs(self.pairs, self.left_labels, self.right_labels)
        return Variables(pairs, "pair", are_edges=True)

    def summary(self) -> str:
        left, right = self.sides
        return f"assignment on {self.size} pairs between {left} and {right} members"

    def oracle(self) -> LinearOracle:
        from robustbench.problems.assignment.oracle import CheapestMatching

        swapped = self.sides[0] > self.sides[1]
        rows, columns = self.pairs.T[::-1] if swapped else self.pairs.T
        return CheapestMatching(rows, columns, (min(self.sides), max(self.sides)))

    def is_feasible(self, x: Binary) -> bool:
        chosen = self.pairs[np.asarray(x, dtype=bool)]
        return len(chosen) == self.cardinality and all(len(set(s)) == len(s) for s in chosen.T)

    def constraints(self) -> list[Row]:
        rows = []
        for members, count in zip(self.pairs.T, self.sides, strict=True):
            lower = 1.0 if count == self.cardinality else 0.0
            for member in range(count):
                indices = np.flatnonzero(members == member).astype(np.int32)
                rows.append(Row(indices, np.ones(len(indices)), lower, 1.0))
        return rows

    def exact_lp(self) -> tuple[list[Row], Indices]:
        return self.constraints(), np.arange(self.size, dtype=np.int32)


def _side_size(members: np.ndarray, labels: tuple[str, ...] | None, side: str) -> int:
    count = int(members.max()) + 1 if labels is None else len(labels)
    if members.min() < 0 or members.max() >= count:
        raise InputError(f"a pair names a {side} member outside 0 to {count - 1}")
    return count
