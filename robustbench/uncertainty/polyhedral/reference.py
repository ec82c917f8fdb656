"""SIM-O for a polyhedron as an LP in HiGHS: the reference, and the fallback on trouble."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.oracles import SimplexSolution
from robustbench.uncertainty.polyhedral import MasterOfPolyhedron

if TYPE_CHECKING:
    from robustbench.uncertainty.vertex_lp import VertexLP


class ReferenceMaster(MasterOfPolyhedron):
    _z: Floats

    @cached_property
    def lp(self) -> "VertexLP":
        """Most searches never need their fallback, nor the time that importing HiGHS takes."""
        from robustbench.uncertainty.vertex_lp import VertexLP, box_lp

        given = self.polyhedron
        lp = box_lp(given.lower, given.upper, given.rows, given.limits, given.equations)
        return VertexLP(lp, self._payoffs)

    def _payoffs(self, vertex: Floats) -> Floats:
        given = self.polyhedron
        payoffs = given.payoffs(vertex)
        return payoffs - self._floors(vertex) * given.rows[0] if given.equations else payoffs

    def _floors(self, vertices: Floats) -> Floats:
        """Where z holds shares that sum to 1, a vertex pays at least the least of their payoffs.

        That goes into its level, so that the LP sees only how its scenarios differ.
        """
        given = self.polyhedron
        if not given.equations:
            return np.zeros(len(vertices))
        payoffs = vertices @ given.directions.T + given.constants
        return payoffs[..., given.rows[0] > 0].min(axis=-1)

    def minimize(self, vertices: Floats) -> SimplexSolution:
        polyhedron, uncertainty = self.polyhedron, self.polyhedron.uncertainty
        levels = vertices @ polyhedron.origin / polyhedron.unit + self._floors(vertices)
        solution = self.lp.solve(vertices, levels)
        if solution is None:
            # That is no minimiser, but its worst costs give a valid bound, and the search branches.
            best = np.argmin([uncertainty.worst_case(vertex) for vertex in vertices])
            return self._at_vertex(vertices, int(best))
        weights, z = solution
        self._z = polyhedron.repaired(z)
        costs, constant = polyhedron.costs_at(self._z)
        if np.count_nonzero(weights) == 1:
            # The LP's costs also keep the other vertices dear, so they stay unless inexact.
            only = int(weights.argmax())
            shortfall = uncertainty.worst_case(vertices[only]) - costs @ vertices[only] - constant
            if shortfall > uncertainty.tolerance / 100:
                return self._at_vertex(vertices, only)
        return SimplexSolution(weights, costs, constant)

    def _at_vertex(self, vertices: Floats, chosen: int) -> SimplexSolution:
        weights = np.zeros(len(vertices))
        weights[chosen] = 1.0
        self._z = self.polyhedron.worst_point(vertices[chosen])
        return SimplexSolution(weights, *self.polyhedron.costs_at(self._z))

    def scenario_weights(self) -> Floats:
        """Diagonal directions are no scenarios."""
        return self._z if self.polyhedron.directions.ndim == 2 else self._z[:0]
