"""The last solutions that an oracle returned."""

import math

import numpy as np

from robustbench.core.arrays import Binary, Floats

_ENTRIES = 16_384
"""Small enough that going through the memory takes microseconds."""
_SIGN_OF_FIXING = np.array([1.0, -1.0, 0.0])


class SolutionMemory:
    """A bounded store, in which a new solution replaces the oldest."""

    def __init__(self, size: int) -> None:
        self.solutions = np.zeros((min(256, max(16, _ENTRIES // size)), size))
        self.penalties = np.full(len(self.solutions), np.inf)
        self.added = 0
        # `signs @ x + ones` is the number of fixings that x violates.
        self.signs, self.ones = np.zeros(size), 0

    def restrict(self, fixed: Binary) -> None:
        """From now on consider only the solutions that obey `fixed`."""
        self.signs = _SIGN_OF_FIXING.take(fixed)
        self.ones = int(np.count_nonzero(fixed == 1))
        self.penalties = np.where(self.solutions.dot(self.signs) == -self.ones, 0.0, np.inf)
        self.penalties[self.added :] = np.inf

    def obeys(self, x: Floats) -> bool:
        return self.signs.dot(x) + self.ones == 0

    def add(self, x: Floats) -> None:
        """`x` must obey the current restriction."""
        slot = self.added % len(self.solutions)
        self.solutions[slot], self.penalties[slot] = x, 0.0
        self.added += 1

    def cheapest(self, cost: Floats) -> tuple[Floats | None, float]:
        values = self.solutions.dot(cost)
        values += self.penalties
        best = values.argmin()
        value = float(values[best])
        return (None if value == math.inf else self.solutions[best]), value
