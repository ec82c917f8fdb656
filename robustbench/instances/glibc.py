"""The numbers of glibc's `rand()`, the same on every platform."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import Floats

RAND_MAX = 2**31 - 1
_LONG_LAG, _SHORT_LAG = 31, 3
_DISCARDED = 310
_LANE = 240
"""Values to a lane: a multiple of the short lag."""

Words = NDArray[np.uint32]


class GlibcRandom:
    """r[i] = r[i-31] + r[i-3] mod 2^32, after `srand(seed)`.

    Only three values at a time are independent of each other. But the recurrence is linear, so a
    matrix power jumps ahead, and many lanes of the stream then advance side by side.
    """

    def __init__(self, seed: int) -> None:
        start = [seed * pow(16807, i, RAND_MAX) % RAND_MAX for i in range(_LONG_LAG)]
        self._state = np.array(start[_SHORT_LAG:] + start[:_SHORT_LAG], dtype=np.uint32)
        self.integers(_DISCARDED)

    def integers(self, count: int) -> Words:
        """The next `count` results of `rand()`."""
        lanes = -(-count // _LANE)
        starts = self._state[:, None]
        while (known := starts.shape[1]) < lanes:
            starts = np.hstack([starts, _jump(known) @ starts[:, : lanes - known]])
        words = _advance(starts).T.ravel()[:count]
        self._state = np.concatenate([self._state, words[-_LONG_LAG:]])[-_LONG_LAG:]
        return words >> np.uint32(1)

    def uniform(self, rows: int, columns: int) -> Floats:
        """`rand() / RAND_MAX`, row by row."""
        return self.integers(rows * columns).reshape(rows, columns) / RAND_MAX


def _advance(states: Words) -> Words:
    """One lane of new values below each column of 31 earlier ones."""
    words = np.empty((_LONG_LAG + _LANE, states.shape[1]), dtype=np.uint32)
    words[:_LONG_LAG] = states
    for row in range(_LONG_LAG, len(words), _SHORT_LAG):
        far = row - _LONG_LAG
        words[row : row + _SHORT_LAG] = (
            words[far : far + _SHORT_LAG] + words[row - _SHORT_LAG : row]
        )
    return words[_LONG_LAG:]


@cache
def _jump(lanes: int) -> Words:
    """The matrix that moves a state on by `lanes` lanes, a power of two. Products wrap around."""
    if lanes == 1:
        return _advance(np.eye(_LONG_LAG, dtype=np.uint32))[-_LONG_LAG:]
    return _jump(lanes // 2) @ _jump(lanes // 2)
