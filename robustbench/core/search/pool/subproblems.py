"""Open subproblems, and the order in which they are taken."""

import heapq
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import FREE, Binary

POOL_BYTES = 128 << 20
"""Once the subproblems take this much memory, the search goes depth first."""
_OVERHEAD = 140
"""The bytes that Python needs for a subproblem, beside its fixings."""


class Subproblem(NamedTuple):
    """The solutions that obey some fixings. None of them has a worst case below `bound`."""

    bound: float
    fixings: bytes
    """A bit for each variable that says whether it is fixed, then one for whether to 1."""

    @classmethod
    def of(cls, bound: float, fixed: Binary) -> "Subproblem":
        return cls(float(bound), np.packbits([fixed != FREE, fixed == 1]).tobytes())

    def fixed(self, size: int) -> Binary:
        bits = np.unpackbits(np.frombuffer(self.fixings, np.uint8), count=2 * size).view(np.int8)
        return np.where(bits[:size], bits[size:], np.int8(FREE))


def whole_problem(size: int) -> Subproblem:
    return Subproblem(-math.inf, bytes(fixings_bytes(size)))


def fixings_bytes(size: int) -> int:
    return (2 * size + 7) // 8


def least_bound(subproblems: Iterable[Subproblem]) -> float:
    return min((each.bound for each in subproblems), default=math.inf)


class Pool:
    """A heap with the weakest on top, and a stack for what does not fit or is not to be sorted.

    The stack is served first, so it stays as small as that of any depth-first search.
    """

    def __init__(self, size: int, weakest_first: bool) -> None:
        self._room = POOL_BYTES // (fixings_bytes(size) + _OVERHEAD) if weakest_first else 0
        self._heap: list[Subproblem] = []
        self._stack: list[Subproblem] = []

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def __iter__(self) -> Iterator[Subproblem]:
        yield from self._heap
        yield from self._stack

    @property
    def has_room(self) -> bool:
        return not self._stack and len(self._heap) < self._room

    @property
    def bound(self) -> float:
        return least_bound(self._heap[:1] + self._stack)

    def add(self, subproblems: Iterable[Subproblem]) -> None:
        for each in subproblems:
            if self.has_room:
                heapq.heappush(self._heap, each)
            else:
                self._stack.append(each)

    def take(self, count: int) -> list[Subproblem]:
        """At most `count`, with the one to start on last."""
        return [
            self._stack.pop() if self._stack else heapq.heappop(self._heap)
            for _ in range(min(count, len(self)))
        ][::-1]
