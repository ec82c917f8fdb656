"""The last solutions that an oracle returned."""

import math

import numpy as np

from robustbench.core.arrays import Floats

_ENTRIES = 16_384
"""Small enough that going through the memory takes microseconds."""


class SolutionMemory:
    """A bounded store, in which a new solution replaces the oldest."""

    def __init__(self, size: int) -> None:
        self.solutions = np.zeros((min(256, max(16, _ENTRIES // size)), size))
        self.penalties = np.full(len(self.solutions), np.inf)
        self.added = 0

    def restrict(self, signs: Floats, ones: int) -> None:
        """From now on consider only the solutions with `signs @ x + ones == 0`."""
        self.penalties = np.where(self.solutions.dot(signs) == -ones, 0.0, np.inf)
        self.penalties[self.added :] = np.inf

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
