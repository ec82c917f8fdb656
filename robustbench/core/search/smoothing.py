"""Smoothed subgradients (Wentges smoothing), which spare SD some of its zigzag.

A mixture of two cost vectors from the hull of the uncertainty set lies in it too, so `prove` may
mix the master's answer with the anchor: the cost vector behind the node's bound. That saves oracle
calls only while no prices fix variables, and then the node's costs are valid on all variables.
"""

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import State
from robustbench.core.compiled.vectors import copy
from robustbench.core.node.state import Node, sum_over
from robustbench.core.search.incumbent import Incumbent

ANCHOR_WEIGHT = 0.5
NEARLY_CONVERGED = 0.3
"""SD goes unsmoothed once its own gap is this share of the node's distance to the cutoff."""
LEAST_GAP = 100
"""It also does once that gap is this many tolerances."""


class Smoothing(State):
    anchor: Floats
    """The costs, padded as the node's are, and then c0."""
    active: bool
    """False for one iteration after a smoothed subgradient has found no new vertex."""
    level: float
    """A solution that costs less than this, under the node's costs, improves the master."""


@kernel
def smooth(smoothing: Smoothing, node: Node, bound: float, best: Incumbent) -> None:
    """Mix the anchor into the node's costs if that may help, and set the level."""
    gap, smoothing.level = node.value - bound, node.value
    worthwhile = max(NEARLY_CONVERGED * (best.cutoff - bound), LEAST_GAP * best.tolerance)
    if smoothing.active and gap > worthwhile:
        costs, anchor = node.costs, smoothing.anchor
        for variable in range(len(node.fixed)):
            costs[variable] += ANCHOR_WEIGHT * (anchor[variable] - costs[variable])
        constant = anchor[-1] + sum_over(anchor, node.ones, node.one_count)
        node.constant += ANCHOR_WEIGHT * (constant - node.constant)
        smoothing.level -= ANCHOR_WEIGHT * gap
        node.proposal.count = 0  # The anchor's multipliers are not kept.


@kernel
def move_anchor(smoothing: Smoothing, node: Node) -> None:
    copy(smoothing.anchor, node.costs, len(node.fixed))
    smoothing.anchor[-1] = node.constant - sum_over(node.costs, node.ones, node.one_count)
