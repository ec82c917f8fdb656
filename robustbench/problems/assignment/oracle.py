"""LIN-O for assignments."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.oracles import Answer, Query
from robustbench.core.tolerance import ROUNDING

_LARGEST_PRICED_SIDE = 200


class CheapestMatching:
    """LIN-O on a table whose rows are the smaller side."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        self.rows, self.columns, self.shape = rows.astype(np.intp), columns.astype(np.intp), shape
        self.cells = self.rows * shape[1] + self.columns
        self.variable_at = np.full(shape, -1, dtype=np.int32)
        self.variable_at.flat[self.cells] = np.arange(len(rows))
        self.has_parallel_pairs = len(np.unique(self.cells)) < len(rows)
        self.last_fixed = b""
        self.allowed = np.arange(len(rows))

    def minimize(self, query: Query) -> Answer:
        allowed, variable_at = self._allowed(query.fixed), self.variable_at
        if self.has_parallel_pairs:
            allowed = allowed[np.argsort(query.cost[allowed], kind="stable")]
            allowed = allowed[np.unique(self.cells[allowed], return_index=True)[1]]
            variable_at = variable_at.copy()
            variable_at.flat[self.cells[allowed]] = allowed
        table = np.full(variable_at.size, np.inf)
        table[self.cells[allowed]] = query.cost[allowed]
        try:
            chosen = variable_at[linear_sum_assignment(table.reshape(self.shape))]
        except ValueError:  # SciPy's way of saying that no matching exists
            return Answer(None, np.inf)
        x = np.zeros(len(self.cells), dtype=np.int8)
        x[chosen] = 1
        return Answer(x, float(query.cost[chosen].sum()))

    def price(self, query: Query) -> tuple[Floats, Floats]:
        """Forcing a pair starts a chain of rows that move on, until one takes the freed column."""
        x, optimum = self.minimize(query)
        size = len(self.cells)
        if x is None or self.shape[1] > _LARGEST_PRICED_SIDE:
            return np.full(size, optimum), np.full(size, optimum)
        others = self._allowed(query.fixed)
        others = others[x[others] == 0]
        chosen = self._chosen_by_row(x)
        replaced = chosen[self.rows[others]]
        source, target = self.columns[replaced], self.columns[others]
        new, old = query.cost[others], query.cost[replaced]
        # Without the margin, rounding could turn a tie into a cycle of negative length.
        step = new - old + ROUNDING / 8 * (np.abs(new) + np.abs(old))
        distance = self._chain_costs(source, target, step, taken=self.columns[chosen])
        with_one, with_zero = np.where(x, optimum, np.inf), np.where(x, np.inf, optimum)
        with_one[others] = optimum + (new - old + distance[target, source])
        np.minimum.at(with_zero, replaced, with_one[others])
        return with_zero, with_one

    def exchanges(self, x: Binary, fixed: Binary) -> Indices:
        """A row moves to an empty column, or two rows trade theirs."""
        chosen, free = self._chosen_by_row(x), np.append(fixed == FREE, True)
        holder = np.full(self.shape[1], -1)
        holder[self.columns[chosen]] = chosen
        entering = np.flatnonzero(free[:-1] & (x == 0))
        leaving, displaced = chosen[self.rows[entering]], holder[self.columns[entering]]
        alone = (displaced < 0) | (displaced == leaving)
        partner = self.variable_at[self.rows[displaced], self.columns[leaving]]
        moves = np.column_stack([leaving, entering, displaced, partner]).astype(np.int32)
        moves[alone, 2:] = -1
        return moves[(alone | (partner > entering)) & free[moves].all(axis=1)]

    def _allowed(self, fixed: Binary) -> np.ndarray:
        """The pairs that are neither banned nor in the way of a forced one."""
        if fixed.tobytes() != self.last_fixed:
            self.last_fixed = fixed.tobytes()
            forced = fixed == 1
            in_row = np.bincount(self.rows[forced], minlength=self.shape[0])[self.rows]
            in_column = np.bincount(self.columns[forced], minlength=self.shape[1])[self.columns]
            self.allowed = np.flatnonzero((fixed != 0) & (in_row + in_column == 2 * forced))
        return self.allowed

    def _chosen_by_row(self, x: Binary) -> np.ndarray:
        chosen = np.flatnonzero(x)
        return chosen[np.argsort(self.rows[chosen])]

    def _chain_costs(
        self, source: np.ndarray, target: np.ndarray, step: Floats, taken: np.ndarray
    ) -> Floats:
        """Shortest paths between columns (Floyd-Warshall). An empty column ends a chain for 0."""
        count = self.shape[1]
        distance = np.zeros((count, count))
        distance[taken] = np.inf
        np.fill_diagonal(distance, 0.0)
        np.minimum.at(distance, (source, target), step)
        for via in range(count):
            np.minimum(distance, distance[:, via, None] + distance[via], out=distance)
        return distance
