"""An oracle from a solver that must not be given a negative cost."""

from dataclasses import replace

import numpy as np

from robustbench.core.arrays import FREE, Binary
from robustbench.core.oracles import Answer, Query
from robustbench.problems.black_box import BlackBox
from robustbench.problems.black_box.oracle import CheckedOracle, not_exact


class NonnegativeOracle:
    """Searches over the solutions and all their supersets, which cost no less.

    Only a negative cost could force a variable into a function's answer. So one that is fixed to
    one is paid for, offered at no cost, and added to the answer if that leaves it out.
    """

    def __init__(self, problem: BlackBox) -> None:
        self.checked = CheckedOracle(problem)
        self.last_answer: tuple[bytes, Binary] | None = None
        """The latest answer, and the user's own solution in it."""

    def minimize(self, query: Query) -> Answer:
        free, ones = query.fixed == FREE, query.fixed == 1
        fixed = query.fixed if self.checked.takes_fixings else np.where(ones, FREE, query.fixed)
        cost = np.maximum(query.cost, 0.0) * free
        own, bound = self.checked.minimize(replace(query, cost=cost, fixed=fixed))
        if own is None:
            return Answer(None, bound)
        x = own | ones
        self.last_answer = x.tobytes(), own
        # Rounding in the master can leave a cost below 0. No solution gains more than all of those.
        ignored = np.minimum(query.cost, 0.0).dot(free)
        return Answer(x, bound + float(query.cost.dot(ones) + ignored))

    def trimmed(self, x: Binary) -> Binary:
        if self.last_answer is not None and self.last_answer[0] == x.tobytes():
            return self.last_answer[1]
        within = np.where(x, FREE, 0).astype(np.int8)
        own = self.checked.minimize(Query(np.zeros(len(x)), within)).x
        if own is None and self.checked.inexact and self.last_answer is not None:
            return self.last_answer[1]  # The search prices whichever solution it gets.
        if own is None:
            raise not_exact("it missed a solution that it had returned")
        return own
