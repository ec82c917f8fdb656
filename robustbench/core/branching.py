"""Which variable to branch on."""

import numpy as np

from robustbench.core.jit import kernel
from robustbench.core.node import NONE, Node
from robustbench.core.search import Search

INTEGRAL = 1e-9


@kernel
def closest_to_one(node: Node, ceiling: float, floor: float) -> int:
    """The paper's rule: the free variable with the largest value between the two limits."""
    chosen = NONE
    for i in range(node.free_count):
        variable = np.int64(node.order[i])
        value = node.point[variable]
        if value < ceiling and (value > floor or (value == floor and variable < chosen)):
            chosen, floor = variable, value
    return chosen


@kernel
def observe_gain(search: Search, variable: int, value: int, distance: float, gain: float) -> None:
    if distance > 1e-3 and gain < np.inf:
        for column in (variable, search.gains.shape[1] - 1):
            search.gains[value, column] += gain / np.sqrt(distance)
            search.observations[value, column] += 1.0


@kernel
def _pseudo_cost(search: Search, variable: int, value: int) -> float:
    """The mean gain per unit, with the mean over all variables as one more observation."""
    gains, observations = search.gains[value], search.observations[value]
    overall = gains[-1] / observations[-1] if gains[-1] > 0.0 else search.tolerance
    return (gains[variable] + overall) / (observations[variable] + 1.0)


@kernel
def best_pseudo_cost(search: Search) -> int:
    node = search.node
    chosen, best = NONE, 0.0
    for i in range(node.free_count):
        variable = np.int64(node.order[i])
        value = node.point[variable]
        if INTEGRAL < value < 1.0 - INTEGRAL:
            down = _pseudo_cost(search, variable, 0) * np.sqrt(value)
            up = _pseudo_cost(search, variable, 1) * np.sqrt(1.0 - value)
            score = down * up
            if chosen == NONE or score > best:
                chosen, best = variable, score
    return chosen


@kernel
def choose_variable(search: Search) -> int:
    """A fractional variable, or NONE."""
    if search.pseudo_costs:
        return best_pseudo_cost(search)
    return closest_to_one(search.node, 1.0 - INTEGRAL, INTEGRAL)
