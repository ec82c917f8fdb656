"""SIM-O for a worst case that is only a function: Kelley's cutting planes on the weights."""

import math
import time
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.highs import Highs
from robustbench.core.oracles import SimplexOracle, SimplexSolution
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING
from robustbench.uncertainty.adversary import Adversary
from robustbench.uncertainty.vertex_lp import LP_TOLERANCE, run_lp

_FINER = 0.2
"""The share of the search's tolerance that is left to this master."""
_CUTS_AT_ONCE = 8
_STEP = 0.3
"""The function is asked this far from the best point towards the LP's, which zigzags widely."""
_LARGEST = 1e12


class CuttingPlanes(SimplexOracle):
    """The function is called only where the cuts that it has given do not settle the matter.

    The vertices need not be 0/1 vectors.
    """

    def __init__(self, adversary: Adversary) -> None:
        self.adversary, self.deadline = adversary, math.inf

    def bind(self, node: Any, callbacks: Any) -> Any:
        """One answer may take many calls, so the search's deadline must be seen in between."""
        from robustbench.core.node.oracles import bind_simplex

        master = _UntilDeadline(self, node.watch)
        return bind_simplex(master, self.adversary.worst_case, node, callbacks)

    def minimize(self, vertices: Floats) -> SimplexSolution:
        adversary, cuts, vertices = self.adversary, self.adversary.cuts, vertices.astype(np.float64)
        scale, is_binary = adversary.scale, np.isin(vertices, (0, 1)).all()

        def value_at(weights: Floats) -> float:
            point = weights @ vertices
            return adversary.worst_case(point.clip(0, 1) if is_binary else point)

        best = np.eye(len(vertices))[0]
        game = _Game(vertices, least := value_at(best), scale)
        game.add(cuts.costs[[row := adversary.answer(vertices[0])]], cuts.constants[[row]])
        step = _STEP
        while game.solve() and time.monotonic() < self.deadline:
            size = max(abs(least), float(np.abs(game.costs[-1]) @ np.abs(best @ vertices)))
            tolerance = max(_FINER * RELATIVE_TOLERANCE * min(scale, size), 4 * ROUNDING * size)
            if least <= game.value + tolerance:
                break
            point = game.weights @ vertices
            heights, level = cuts.heights(point), game.height(point)
            violated = np.argsort(-heights)[:_CUTS_AT_ONCE]
            violated = violated[heights[violated] > level + tolerance / 4]
            while not len(violated):
                asked = best + step * (game.weights - best) if step < 1 else game.weights
                if (value := value_at(asked)) < least:
                    best, least = asked, value
                heights = cuts.heights(point)
                if heights.max() > level + tolerance / 4:
                    violated, step = np.array([heights.argmax()]), _STEP
                elif step == 1:
                    return game.answer(best)
                else:
                    step = 1.0
            game.add(cuts.costs[violated], cuts.constants[violated])
        return game.answer(best)


class _UntilDeadline(SimplexOracle):
    def __init__(self, master: CuttingPlanes, watch: Any) -> None:
        self.master, self.watch = master, watch

    def minimize(self, vertices: Floats) -> SimplexSolution:
        self.master.deadline = self.watch.deadline
        return self.master.minimize(vertices)


class _Game:
    """The LP for the mixture of the vertices whose highest cut is least."""

    def __init__(self, vertices: Floats, reference: float, unit: float) -> None:
        count, self.vertices = len(vertices), vertices
        self.reference, self.unit = reference, unit
        self.costs, self.constants = vertices[:0], np.zeros(0)
        self.weights, self.value = np.eye(count)[0], -math.inf
        self._shares = np.ones(1)
        """Of the first cuts, in the latest optimum."""
        self._columns = np.arange(count + 1, dtype=np.int32)
        self._lp = lp = Highs(
            presolve="off",
            primal_feasibility_tolerance=LP_TOLERANCE,
            dual_feasibility_tolerance=LP_TOLERANCE,
            small_matrix_value=1e-12,
        )
        lp.add_variables(np.append(np.zeros(count), -np.inf), np.full(count + 1, np.inf))
        lp.set_costs(np.append(np.zeros(count), 1.0))
        lp.addRow(1.0, 1.0, count, self._columns[:count], np.ones(count))

    def add(self, costs: Floats, constants: Floats) -> None:
        self.costs = np.vstack([self.costs, costs])
        self.constants = np.append(self.constants, constants)
        payoffs = (costs @ self.vertices.T + (constants - self.reference)[:, None]) / self.unit
        for row in payoffs.clip(-_LARGEST, _LARGEST):
            self._lp.addRow(-np.inf, 0.0, len(self._columns), self._columns, np.append(row, -1.0))

    def height(self, point: Floats) -> float:
        return float((self.costs @ point + self.constants).max())

    def solve(self) -> bool:
        """False after numerical trouble, which leaves the last answer as it was."""
        if not run_lp(self._lp):
            return False
        weights, shares = self._lp.point()[:-1].clip(min=0), (-self._lp.duals()[1:]).clip(min=0)
        if not (weights.sum() > 0 and shares.sum() > 0):
            return False
        self.weights, self._shares = weights / weights.sum(), shares / shares.sum()
        _, costs, constant = self.answer(self.weights)
        self.value = float((self.vertices @ costs).min()) + constant
        return True

    def answer(self, weights: Floats) -> SimplexSolution:
        """Any mixture of cuts gives a valid bound, however inexact the LP was."""
        shares, count = self._shares, len(self._shares)
        constant = float(shares @ self.constants[:count])
        return SimplexSolution(weights, shares @ self.costs[:count], constant)
