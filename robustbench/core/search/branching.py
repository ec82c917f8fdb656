"""Which variable to branch on."""

import numpy as np

from robustbench.core.arrays import FREE
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Matrix, State
from robustbench.core.node.state import NONE, Node

INTEGRAL = 1e-9
"""A value this close to 0 or 1 is not fractional."""
LEAST_DISTANCE = 1e-3
"""A branching that moves its variable by less says little about the gain per unit."""


class PseudoCosts(State):
    """What branchings have gained: a row for each value, a column for each variable, then all."""

    gains: Matrix
    """The summed gains per unit."""
    observations: Matrix


@kernel
def _is_fractional(node: Node, variable: int) -> bool:
    return node.fixed[variable] == FREE and INTEGRAL < node.point[variable] < 1.0 - INTEGRAL


@kernel
def closest_to_one(node: Node) -> int:
    """The paper's rule: the fractional variable with the largest value, or NONE."""
    chosen, largest = NONE, 0.0
    for i in range(node.support_size):
        variable = int64(node.support[i])
        if node.point[variable] > largest and _is_fractional(node, variable):
            chosen, largest = variable, node.point[variable]
    return chosen


@kernel
def any_variable(node: Node) -> int:
    """A free one, for an integral node that its bound does not close."""
    return int64(node.support[0] if node.support_size else node.order[0])


@kernel
def observe(costs: PseudoCosts, variable: int, value: int, distance: float, gain: float) -> None:
    if distance > LEAST_DISTANCE and gain < np.inf:
        for column in (variable, costs.gains.shape[1] - 1):
            costs.gains[value, column] += gain / np.sqrt(distance)
            costs.observations[value, column] += 1.0


@kernel
def _expected_gain(costs: PseudoCosts, variable: int, value: int, least: float) -> float:
    """The mean gain per unit, with the mean over all variables as one more observation."""
    gains, observations = costs.gains[value], costs.observations[value]
    overall = gains[-1] / observations[-1] if gains[-1] > 0.0 else least
    return (gains[variable] + overall) / (observations[variable] + 1.0)


@kernel
def most_promising(costs: PseudoCosts, node: Node, least_gain: float) -> int:
    """The fractional variable whose children's expected gains have the largest product, or NONE."""
    chosen, largest = NONE, 0.0
    for i in range(node.support_size):
        variable = int64(node.support[i])
        if _is_fractional(node, variable):
            value = node.point[variable]
            down = _expected_gain(costs, variable, int64(0), least_gain) * np.sqrt(value)
            up = _expected_gain(costs, variable, int64(1), least_gain) * np.sqrt(1.0 - value)
            if node.has_slopes:
                down *= node.slopes[0, variable] * np.sqrt(value)
                up *= node.slopes[1, variable] * np.sqrt(1.0 - value)
            if chosen == NONE or down * up > largest:
                chosen, largest = variable, down * up
    return chosen
