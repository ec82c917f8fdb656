"""The SIM-O for scenarios as an LP in HiGHS: the reference, and the fallback on trouble."""

from typing import Any

import highspy
import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.oracles import SimplexSolution


class HighsMaster:
    """Keeps one model, and with it the basis; each call adds and deletes only what has changed."""

    def __init__(self, costs: Floats, constants: Floats, unit: float) -> None:
        self.costs, self.constants, self.unit = costs, constants, unit
        self.model: Any = None
        self.reference = 0.0
        self.keys: list[bytes] = []
        """Identifies the vertex of each column after the first, which is z."""

    def _build(self, vertex: Floats) -> None:
        count, infinity = len(self.costs), highspy.kHighsInf
        self.reference = float(np.max(self.costs @ vertex + self.constants))
        self.model, self.keys = highspy.Highs(), []
        # The simplex runs on one thread anyway. Asking for one would fail in a process where
        # HiGHS has already run with more.
        for option, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("primal_feasibility_tolerance", 1e-9),
            ("dual_feasibility_tolerance", 1e-9),
        ):
            self.model.setOptionValue(option, value)
        lower, upper = np.r_[np.full(count, -infinity), 1.0], np.r_[np.zeros(count), 1.0]
        self.model.addRows(count + 1, lower, upper, 0, np.zeros(count + 1, np.int32), [], [])
        rows = np.arange(count, dtype=np.int32)
        self.model.addCol(1.0, -infinity, infinity, count, rows, np.full(count, -1.0))

    def _update_columns(self, vertices: Floats, keys: list[bytes]) -> None:
        wanted, present = set(keys), set(self.keys)
        gone = [1 + column for column, key in enumerate(self.keys) if key not in wanted]
        if gone:
            self.model.deleteCols(len(gone), np.array(gone, np.int32))
            self.keys = [key for key in self.keys if key in wanted]
        rows = np.arange(len(self.costs) + 1, dtype=np.int32)
        for vertex, key in zip(vertices, keys, strict=True):
            if key not in present:
                payoffs = (self.costs @ vertex + self.constants - self.reference) / self.unit
                # HiGHS refuses larger entries. Any multipliers give a valid bound.
                column = np.r_[np.clip(payoffs, -1e12, 1e12), 1.0]
                self.model.addCol(0.0, 0.0, highspy.kHighsInf, len(rows), rows, column)
                self.keys.append(key)

    def minimize(self, vertices: Floats) -> SimplexSolution:
        keys = [row.tobytes() for row in np.packbits(vertices > 0, axis=1)]
        for afresh in (self.model is None, True):
            if afresh:
                self._build(vertices[0])
            self._update_columns(vertices, keys)
            self.model.run()
            if self.model.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = self.model.getSolution()
                weight_of = dict(zip(self.keys, solution.col_value[1:], strict=True))
                weights = np.maximum([weight_of[key] for key in keys], 0.0)
                multipliers = np.maximum(-np.array(solution.row_dual[:-1]), 0.0)
                if weights.sum() > 0 and multipliers.sum() > 0:
                    return self._answer(weights / weights.sum(), multipliers / multipliers.sum())
        return self._best_vertex(vertices)

    def _answer(self, weights: Floats, multipliers: Floats) -> SimplexSolution:
        active = np.flatnonzero(multipliers)
        subgradient = multipliers[active] @ self.costs[active]
        return SimplexSolution(weights, subgradient, float(multipliers @ self.constants))

    def _best_vertex(self, vertices: Floats) -> SimplexSolution:
        """No minimiser, but its worst scenario gives a valid bound, and the search can branch."""
        values = vertices @ self.costs.T + self.constants
        best = values.max(axis=1).argmin()
        weights, multipliers = np.zeros(len(vertices)), np.zeros(len(self.costs))
        weights[best] = multipliers[values[best].argmax()] = 1.0
        return self._answer(weights, multipliers)
