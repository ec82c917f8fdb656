"""Which variable to branch on."""

import numpy as np

from robustbench.core.arrays import FREE
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.node import NONE, Node
from robustbench.core.search.state import Search

INTEGRAL = 1e-9


@kernel
def _closest_to_one(node: Node) -> int:
    """The paper's rule."""
    chosen, best = NONE, INTEGRAL
    for i in range(node.support_size):
        variable = int64(node.support[i])
        value = node.point[variable]
        if node.fixed[variable] == FREE and best < value < 1.0 - INTEGRAL:
            chosen, best = variable, value
    return chosen


@kernel
def any_variable(node: Node) -> int:
    """For an integral node that its bound does not close: a free one, if there is any."""
    return int64(node.support[0] if node.support_size else node.order[0])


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
def _best_pseudo_cost(search: Search) -> int:
    node = search.node
    chosen, best = NONE, 0.0
    for i in range(node.support_size):
        variable = int64(node.support[i])
        value = node.point[variable]
        if node.fixed[variable] == FREE and INTEGRAL < value < 1.0 - INTEGRAL:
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
        return _best_pseudo_cost(search)
    return _closest_to_one(search.node)
