"""Proving a bound on a certain tour by subtour LPs alone.

The tour oracle's own branch and cut leaves nothing that the checker could follow. So where the
search has relied on it, this small branch and bound in HiGHS proves the bound again.
"""

import math
import time

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.highs import Highs, HighsModelStatus
from robustbench.problems.graph import Graph
from robustbench.problems.tsp.min_cut import light_cuts
from robustbench.proofs.trail import BOUND, BRANCH, CLOSE, DUALS, WEIGH

_INTEGRAL = 1e-7
_LEAST_VIOLATION = 1e-6
_BRANCHING_VALUE = 0.5


class TourProver:
    """Each row has two slack columns, which are only released to show a node infeasible."""

    def __init__(self, graph: Graph, greatest_entry: float) -> None:
        self._graph, self._size, self._greatest_entry = graph, len(graph.edges), greatest_entry
        self._edges = np.arange(self._size, dtype=np.int32)
        self._cuts: list[NDArray[np.bool_]] = []
        self._rows: list[Floats] = []
        self._highs = Highs(presolve="off", dual_feasibility_tolerance=1e-10)
        self._highs.add_variables(np.zeros(self._size), np.ones(self._size))
        for node in range(graph.nodes):
            self._add_row((graph.edges == node).sum(axis=1), 2)

    def words(
        self, weights: list[int], costs: Floats, fixed: Binary, goal: float, deadline: float
    ) -> tuple[list[int], float]:
        """A subtree that closes the node, and the bound that it proves: `goal` if that is true.

        `weights` is the record that mixes `costs`, which are in the proof's units. If the goal is
        -inf, the words only bound the node, and leave it open. Raises TimeoutError at `deadline`.
        """
        words, least, waiting = [], math.inf, [fixed]
        while waiting:
            if time.monotonic() > deadline:
                raise TimeoutError
            point, duals, bound = self._solve(costs, fixed := waiting.pop())
            words += [*(weights if bound < math.inf else [WEIGH]), *self._dual_words(duals), BOUND]
            if goal == -math.inf:
                return words, bound
            distances = np.where(fixed == FREE, np.abs(point - _BRANCHING_VALUE), math.inf)
            edge = int(distances.argmin())
            if bound >= goal or distances[edge] > _BRANCHING_VALUE - _INTEGRAL:
                words.append(CLOSE)
                least = min(least, bound)
                continue
            words.append(BRANCH | edge << 4)
            waiting += [np.where(self._edges == edge, np.int8(value), fixed) for value in (0, 1)]
        return words, least

    def _solve(self, costs: Floats, fixed: Binary) -> tuple[Floats, Floats, float]:
        """The LP's point, its duals in the proof's units, and the bound that those give."""
        self._highs.changeColsBounds(
            self._size, self._edges, 1.0 * (fixed == 1), 1.0 * (fixed != 0)
        )
        unit = float(np.abs(costs).max()) or 1.0
        while is_feasible := self._run(costs / unit, has_slacks=False):
            point = self._highs.point()[: self._size]
            if not self._add_cuts(point):
                break
        if not is_feasible:
            point, costs, unit = (
                np.zeros(self._size),
                np.zeros(self._size),
                self._greatest_entry / 8,
            )
            self._run(costs, has_slacks=True)
        duals = unit * self._highs.duals()
        duals[self._graph.nodes :] = duals[self._graph.nodes :].clip(min=0)
        used = np.flatnonzero(duals)
        reduced = costs - sum(duals[k] * self._rows[k] for k in used)
        bound = (
            2 * duals.sum() + reduced[fixed == 1].sum() + reduced[fixed == FREE].clip(max=0).sum()
        )
        return point, duals, float(bound) if is_feasible else math.inf

    def _run(self, costs: Floats, has_slacks: bool) -> bool:
        count = 2 * len(self._rows)
        slacks = np.arange(self._size, self._size + count, dtype=np.int32)
        self._highs.set_costs(costs)
        most = np.full(count, math.inf if has_slacks else 0.0)
        self._highs.changeColsBounds(count, slacks, np.zeros(count), most)
        return self._highs.run_to_end() == HighsModelStatus.kOptimal

    def _add_cuts(self, point: Floats) -> bool:
        graph, support = self._graph, np.flatnonzero(point > _INTEGRAL).astype(np.int32)
        found = light_cuts(
            graph.nodes, graph.edges, support, point[support], 1 - _INTEGRAL, 2 - _LEAST_VIOLATION
        )
        for inside in found == 1:
            self._cuts.append(inside)
            self._add_row(inside[graph.edges[:, 0]] != inside[graph.edges[:, 1]], math.inf)
        return len(found) > 0

    def _add_row(self, row: np.ndarray, most: float) -> None:
        used, number = np.flatnonzero(row).astype(np.int32), np.array([len(self._rows)], np.int32)
        self._rows.append(row.astype(np.float32))
        self._highs.addRow(2, most, len(used), used, row[used].astype(float))
        for sign in (1.0, -1.0):
            self._highs.addCol(1.0, 0.0, 0.0, 1, number, np.array([sign]))

    def _dual_words(self, duals: Floats) -> list[int]:
        nodes, whole = self._graph.nodes, np.rint(duals).astype(np.int64)
        cuts = np.flatnonzero(whole[nodes:])
        words = [DUALS | len(cuts) << 4, *whole[:nodes].tolist()]
        for k in cuts:
            bits = np.packbits(np.pad(self._cuts[k], (0, -nodes % 64)), bitorder="little")
            words += [int(whole[nodes + k]), *bits.view("<i8").tolist()]
        return words
