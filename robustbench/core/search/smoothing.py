"""Smoothed subgradients (Wentges smoothing), which spare SD some of its zigzag.

A mixture of two cost vectors from the hull of the uncertainty set lies in it too, so Lemma 1
holds for the mixture of SIM-O's answer and the anchor: the cost vector behind the node's bound.
"""

from robustbench.core.compiled.jit import kernel
from robustbench.core.search.state import Search

ANCHOR_WEIGHT = 0.5
NEARLY_CONVERGED = 0.3
"""SD goes unsmoothed once its own gap is this share of the node's distance to the cutoff."""


@kernel
def smooth(search: Search) -> float:
    """Mix the anchor into the node's subgradient, if that may help.

    Return the height below which a solution is sure to improve the master.
    """
    node, anchor, order = search.node, search.anchor, search.node.order
    gap = node.value - search.bound
    if not gap > max(NEARLY_CONVERGED * (search.cutoff - search.bound), 100 * search.tolerance):
        return node.value
    subgradient = node.subgradient
    for i in range(node.free_count):
        subgradient[order[i]] += ANCHOR_WEIGHT * (anchor[order[i]] - subgradient[order[i]])
    node.constant += ANCHOR_WEIGHT * (search.anchor_constant - node.constant)
    return node.value - ANCHOR_WEIGHT * gap


@kernel
def move_anchor(search: Search) -> None:
    node, anchor, order = search.node, search.anchor, search.node.order
    for i in range(node.free_count):
        anchor[order[i]] = node.subgradient[order[i]]
    search.anchor_constant = node.constant


@kernel
def fold_into_anchor(search: Search, ones_before: int) -> None:
    """Variables that have just been fixed to one become part of the constant."""
    for i in range(ones_before, search.node.one_count):
        search.anchor_constant += search.anchor[search.node.ones[i]]
