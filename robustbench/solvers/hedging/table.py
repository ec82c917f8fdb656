"""What a search for prepared plans has learnt: solutions, scenarios, and what cannot be done."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from robustbench.core.arrays import Binary, Floats

Share = tuple[int, ...]
"""The scenarios that one plan is to serve."""

_MOST_ENTRIES = 1 << 24
_MOST_SOLUTIONS, _FEWEST = 1000, 16


class CostTable:
    """The cost of each known solution in each known scenario.

    Once it is full, a new solution replaces the oldest.
    """

    def __init__(self, costs: Floats, constants: Floats, grows: bool) -> None:
        """With `grows` there is room for further scenarios."""
        count, size = costs.shape
        rows = max(_MOST_ENTRIES // max(size, _MOST_SOLUTIONS), _FEWEST) if grows else count
        columns = min(max(_MOST_ENTRIES // max(rows, size), _FEWEST), _MOST_SOLUTIONS)
        self._costs, self._constants = costs, constants
        if grows:
            self._costs, self._constants = np.empty((rows, size)), np.empty(rows)
            self._costs[:count], self._constants[:count] = costs, constants
        self.costs, self.constants = self._costs[:count], self._constants[:count]
        self.solutions: list[Binary] = []
        self._vectors, self._values = np.empty((columns, size)), np.empty((rows, columns))
        self._keys: set[bytes] = set()
        self._added = 0

    @property
    def values(self) -> Floats:
        """A row for each scenario, and a column for each solution."""
        return self._values[: len(self.costs), : len(self.solutions)]

    def add_solution(self, x: Binary) -> None:
        if (key := x.tobytes()) in self._keys:
            return
        column = self._added % len(self._vectors)
        if column < len(self.solutions):
            self._keys.remove(self.solutions[column].tobytes())
        self.solutions[column : column + 1] = [x]
        self._keys.add(key)
        self._added += 1
        self._vectors[column] = x
        self.values[:, column] = self.costs @ self._vectors[column] + self.constants

    def add_scenario(self, costs: Floats, constant: float) -> None:
        """Nothing happens once there is no room. An exact search then cannot come to an end."""
        if (row := len(self.costs)) == len(self._costs):
            return
        self._costs[row], self._constants[row] = costs, constant
        self.costs, self.constants = self._costs[: row + 1], self._constants[: row + 1]
        self.values[row] = self._vectors[: len(self.solutions)] @ costs + constant

    def costs_of(self, plans: Sequence[Binary]) -> Floats:
        """A row for each plan, which need not be in the table."""
        vectors = np.array(plans, dtype=np.float64).reshape(len(plans), self.costs.shape[1])
        return vectors @ self.costs.T + self.constants

    def cheapest(self, plans: Sequence[Binary]) -> Floats:
        """What each scenario costs with the best of these plans."""
        return self.costs_of(plans).min(axis=0, initial=np.inf)

    def worst_in(self, share: Share) -> Floats:
        """For each solution."""
        return self._values[share, : len(self.solutions)].max(axis=0)


class HardShares:
    """Lower bounds on the worst case of a plan for some shares, and so for all that hold those."""

    def __init__(self) -> None:
        self._by_scenario: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._count = 0

    def add(self, share: Share, bound: float) -> None:
        if self._count >= _MOST_ENTRIES // 4:
            self._by_scenario.clear()
            self._count = 0
        entry = _bits(share), bound
        for scenario in share:
            self._by_scenario[scenario].append(entry)
        self._count += len(share)

    def rule_out(self, share: Share, target: float) -> bool:
        """Whether no plan serves the share below `target`, for a reason that its last scenario
        has a part in. A search has asked about the rest before.
        """
        outside = ~_bits(share)
        entries = self._by_scenario[share[-1]]
        return any(bound >= target for bits, bound in entries if not bits & outside)


def _bits(share: Share) -> int:
    return sum(1 << scenario for scenario in share)
