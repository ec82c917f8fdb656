"""Smoothed subgradients (Wentges smoothing), which spare SD some of its zigzag.

A mixture of two cost vectors from the hull of the uncertainty set lies in it too, so Lemma 1
holds for the mixture of SIM-O's answer and the anchor: the cost vector behind the node's bound.
"""

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import State
from robustbench.core.node.state import Node
from robustbench.core.search.incumbent import Incumbent

ANCHOR_WEIGHT = 0.5
NEARLY_CONVERGED = 0.3
"""SD goes unsmoothed once its own gap is this share of the node's distance to the cutoff."""
LEAST_GAP = 100
"""It also does once that gap is this many tolerances."""


class Smoothing(State):
    anchor: Floats
    """On the free variables."""
    constant: float
    """The anchor's c0, plus its entries for the variables fixed to one."""
    active: bool
    """False for one iteration after a smoothed subgradient has found no new vertex."""
    level: float
    """A solution below this height, under the node's subgradient, improves the master."""


@kernel
def smooth(smoothing: Smoothing, node: Node, bound: float, best: Incumbent) -> None:
    """Mix the anchor into the node's subgradient if that may help, and set the level."""
    gap, smoothing.level = node.value - bound, node.value
    worthwhile = max(NEARLY_CONVERGED * (best.cutoff - bound), LEAST_GAP * best.tolerance)
    if smoothing.active and gap > worthwhile:
        subgradient, anchor, order = node.costs, smoothing.anchor, node.order
        for i in range(node.free_count):
            subgradient[order[i]] += ANCHOR_WEIGHT * (anchor[order[i]] - subgradient[order[i]])
        node.constant += ANCHOR_WEIGHT * (smoothing.constant - node.constant)
        smoothing.level -= ANCHOR_WEIGHT * gap


@kernel
def move_anchor(smoothing: Smoothing, node: Node) -> None:
    anchor, subgradient, order = smoothing.anchor, node.costs, node.order
    for i in range(node.free_count):
        anchor[order[i]] = subgradient[order[i]]
    smoothing.constant = node.constant


@kernel
def fold_into_anchor(smoothing: Smoothing, node: Node, ones_before: int) -> None:
    """Variables that have just been fixed to one become part of the constant."""
    for i in range(ones_before, node.one_count):
        smoothing.constant += smoothing.anchor[node.ones[i]]
