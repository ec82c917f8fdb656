"""The knapsack's one row, as a cut."""

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import State
from robustbench.core.node.bindings import Callbacks
from robustbench.core.node.state import Node, sum_over
from robustbench.core.simplex.node_lp.cuts import VIOLATED, Cuts, no_cuts


class Capacity(State):
    """The first row of `cuts` holds the weights."""

    cuts: Cuts
    capacity: float


def capacity_cut(weights: Floats, capacity: float, callbacks: Callbacks) -> Cuts:
    cuts, heaviest = no_cuts(len(weights)), weights.max() or 1.0
    cuts.coefficients[0] = weights / heaviest
    cuts.state = callbacks.keep(Capacity(cuts=cuts, capacity=capacity / heaviest))
    return cuts


@kernel
def separate(state: Capacity, node: Node) -> int:
    cuts, weights = state.cuts, state.cuts.coefficients[0]
    slack = state.capacity - sum_over(weights, node.ones, node.one_count)
    for i in range(node.support_size):
        slack -= weights[node.support[i]] * node.point[node.support[i]]
    cuts.slacks[0], cuts.count = slack, slack < -VIOLATED
    return 1
