"""A budgeted set as a polyhedron, for which there is a SIM-O."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.tolerance import ROUNDING
from robustbench.uncertainty.budgeted import Budgeted
from robustbench.uncertainty.polyhedral import Polyhedron


def polyhedron(budgeted: Budgeted) -> Polyhedron:
    size, budget = budgeted.size, min(budgeted.budget, budgeted.size)
    rises = budgeted.deviation / budgeted.scale
    # z is `stretch * u`, so that a tiny share of a huge deviation still counts.
    stretch = np.clip(rises / 100, 1, 1e11)

    def repaired(z: Floats) -> Floats:
        z = z.clip(0, stretch)
        total = np.sum(z / stretch)
        return z * (budget / total) if total > budget else z

    def worst_point(x: Floats) -> Floats:
        shares = np.empty(size)
        shares[np.argsort(-rises * x)] = np.clip(budget - np.arange(size), 0, 1)
        return stretch * shares

    return Polyhedron(
        uncertainty=budgeted,
        origin=budgeted.nominal,
        unit=budgeted.scale,
        directions=rises / stretch,
        constants=np.zeros(size),
        lower=np.zeros(size),
        upper=stretch * min(budget, 1.0),
        rows=1 / stretch[None, :],
        limits=np.array([budget], float),
        rounding=np.array([5 * ROUNDING * budget]),
        repaired=repaired,
        worst_point=worst_point,
    )
