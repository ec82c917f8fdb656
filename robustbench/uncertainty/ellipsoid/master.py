"""SIM-O for an ellipsoid."""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.oracles import SimplexSolution
from robustbench.uncertainty.ellipsoid import Ellipsoid
from robustbench.uncertainty.ellipsoid.mean_risk import solve_by_active_set, solve_cone_program
from robustbench.uncertainty.vertex_lp import vertex_keys


class EllipsoidMaster:
    """SIM-O as a second-order cone program in the weights."""

    def __init__(self, uncertainty: Ellipsoid) -> None:
        self.uncertainty = uncertainty
        self.last_risks: dict[bytes, Floats] = {}
        self.last_weights: dict[bytes, float] = {}

    def minimize(self, vertices: Floats) -> SimplexSolution:
        uncertainty, keys = self.uncertainty, vertex_keys(vertices)
        known = self.last_risks
        self.last_risks = {
            key: known[key] if key in known else uncertainty._risk(vertices[k]) / uncertainty.scale
            for k, key in enumerate(keys)
        }
        risks = np.array([self.last_risks[key] for key in keys])
        means = vertices @ uncertainty.center
        means = (means - means.min()) / uncertainty.scale
        start = np.array([self.last_weights.get(key, 0.0) for key in keys])
        solution = solve_by_active_set(means, risks, start) or solve_cone_program(means, risks)
        self.last_weights = dict(zip(keys, solution.weights.tolist(), strict=True))
        return SimplexSolution(solution.weights, uncertainty._costs_at(solution.direction), 0.0)
