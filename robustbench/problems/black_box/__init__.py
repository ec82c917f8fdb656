"""A problem known only through the user's own solver."""

from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.core.errors import InputError
from robustbench.core.kinds import Parameter
from robustbench.core.oracles import LinearOracle, Query
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.problems.base import Problem


class BlackBox(Problem):
    """Either `function(cost) -> x`, or an object with `minimize(cost, fixed) -> x | None`.

    `fixed` holds 0, 1 or -1 (free) for each variable, and None says that no solution obeys it.
    `x` is a 0/1 vector, or the set of its ones' positions. It is in no registry, since no
    file can hold it.
    """

    kind = "black_box"
    is_black_box = True
    parameters = (
        Parameter("oracle", object, "your solver for the certain problem", required=True),
        Parameter("nonnegative", bool, "your oracle is never given a negative cost"),
        Parameter("inexact", bool, "your oracle is a heuristic, so no bound is claimed"),
    )

    def __init__(
        self, function_or_object: Any, size: int, nonnegative: bool = False, inexact: bool = False
    ) -> None:
        self.function_or_object, self.size = function_or_object, size
        self.nonnegative, self.is_heuristic = nonnegative, inexact
        self.calls = 0
        """Of the user's solver. One question of ours may take two."""
        self.takes_fixings = callable(getattr(function_or_object, "minimize", None))
        if isinstance(function_or_object, type):
            raise InputError(
                f"the oracle is the class {function_or_object.__name__}; pass an object of it"
            )
        if not self.takes_fixings and not callable(function_or_object):
            raise InputError(
                "the oracle must be a function of the costs or have a method "
                f"minimize(cost, fixed), but it is of type {type(function_or_object).__name__}"
            )

    @classmethod
    def from_table(cls, table: Table, note: Note, **parameters: Any) -> Self:
        return cls(parameters.pop("oracle"), len(table.labels), **parameters)

    def summary(self) -> str:
        return f"your oracle on {self.size} variables"

    def oracle(self) -> LinearOracle:
        from robustbench.problems.black_box.nonnegative import NonnegativeOracle
        from robustbench.problems.black_box.oracle import CheckedOracle

        return NonnegativeOracle(self) if self.nonnegative else CheckedOracle(self)

    def is_feasible(self, x: Binary) -> bool:
        """A function of costs of at least 0 cannot tell a solution from its supersets."""
        query = Query(np.zeros(self.size), np.asarray(x, dtype=np.int8))
        return self.oracle().minimize(query).x is not None
