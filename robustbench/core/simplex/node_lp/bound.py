"""Bounding a node: the LP's multipliers, and LIN-O's proof."""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import call
from robustbench.core.node.bindings import DECLINED, SOLVED
from robustbench.core.node.state import NONE, Node, sum_over
from robustbench.core.simplex.node_lp.boxed import reoptimize
from robustbench.core.simplex.node_lp.cuts import MOST_CUTS
from robustbench.core.simplex.node_lp.rows import CUT, add_cuts, add_scenarios
from robustbench.core.simplex.node_lp.start import (
    apply_fixings,
    load_ancestor,
    ones_key,
    start_afresh,
)
from robustbench.core.simplex.node_lp.state import MOST_ROWS, FreeLP
from robustbench.core.simplex.shelf import push
from robustbench.core.simplex.tableau import Tableau, slack_label, trim

SPARE_ROWS = 8
"""How many slack rows a node hands down to its children."""
_MOST_ROUNDS = 200
_CHEAP_START = 64
"""A new start on more variables is dear, so one that fails is not repeated at every child."""
_MARGIN = 1e-7
"""The LP goes this many units past the cutoff, so that its own errors do not spoil the proof."""


@kernel
def _read_point(tableau: Tableau, node: Node) -> None:
    point, support, count = node.point, node.support, 0
    for i in range(node.support_size):
        point[support[i]] = 0.0
    basic, nonbasic, values = tableau.basic, tableau.nonbasic, tableau.entries[0]
    for column in range(1, tableau.columns):
        support[count] = nonbasic[column] >> 1
        count += (nonbasic[column] >= 0) & nonbasic[column]
    for i in range(count):
        point[support[i]] = 1.0
    for row in range(1, tableau.rows):
        value = 1.0 - values[row] if basic[row] & 1 else values[row]
        if basic[row] >= 0 and value > 0.0:
            support[count], point[basic[row] >> 1] = basic[row] >> 1, value
            count += 1
    node.support_size = count


@kernel
def _solve(lp: FreeLP, node: Node, enough: float) -> bool:
    """True if the LP ends at a point that violates no row, or above `enough`."""
    tableau = lp.tableau
    for _ in range(_MOST_ROUNDS):
        if not reoptimize(tableau, enough):
            return False
        if tableau.entries[0, 0] > enough:
            return True
        if tableau.rows + MOST_CUTS > MOST_ROWS:
            trim(tableau, int64(SPARE_ROWS))
        if tableau.rows + MOST_CUTS > MOST_ROWS:
            return False
        _read_point(tableau, node)
        if not (add_cuts(lp, node) or add_scenarios(lp, node)):
            return True
    return False


@kernel
def _read_subgradient(lp: FreeLP, node: Node) -> bool:
    """The multipliers are made non-negative and to sum to 1: that alone makes the bound valid."""
    entries, nonbasic = lp.tableau.entries, lp.tableau.nonbasic
    picked, factors, count, total = lp.picked, lp.factors, 0, 0.0
    for column in range(1, lp.tableau.columns):
        picked[count], factors[count] = slack_label(int64(nonbasic[column])), entries[column, 0]
        count += (nonbasic[column] < CUT) & (entries[column, 0] > 0.0)
    for k in range(count):
        total += factors[k]
    subgradient, order, constant = node.costs, node.order, 0.0
    for i in range(node.free_count):
        subgradient[order[i]] = 0.0
    for k in range(count):
        costs, share = lp.costs[picked[k]], factors[k] / total
        constant += share * (lp.constants[picked[k]] + sum_over(costs, node.ones, node.one_count))
        for i in range(node.free_count):
            subgradient[order[i]] += share * costs[order[i]]
    node.constant = constant
    return 0.0 < total < np.inf


@kernel
def _prove(lp: FreeLP, node: Node, enough: float) -> float:
    """LIN-O's bound for the LP's multipliers (Lemma 1), or -inf."""
    if _read_subgradient(lp, node):
        node.threshold = enough * lp.unit - node.constant
        if not call(lp.oracle.minimize, lp.oracle.state, node):
            node.minimum = -np.inf
    return node.constant + node.minimum


@kernel
def _price(lp: FreeLP, node: Node) -> bool:
    if node.candidate_size == NONE or not call(lp.oracle.price, lp.oracle.state, node):
        return False
    for i in range(node.free_count):
        node.if_zero[node.order[i]] += node.constant
        node.if_one[node.order[i]] += node.constant
    return True


@kernel
def refine(lp: FreeLP, node: Node) -> int:
    """It gives no candidate: the rows may be incomplete, so SD must settle an integral point."""
    if node.free_count > lp.most_free:
        return DECLINED
    tableau, cutoff, inherits = lp.tableau, node.threshold, load_ancestor(lp, node)
    enough = cutoff / lp.unit + _MARGIN
    started = apply_fixings(tableau, node) if inherits else start_afresh(lp, node)
    solved = started and _solve(lp, node, enough)
    if _prove(lp, node, enough) >= cutoff:
        node.candidate_size = NONE
        return SOLVED
    if solved and tableau.entries[0, 0] <= enough and _price(lp, node):
        trim(tableau, int64(SPARE_ROWS))
        push(lp.ancestors, tableau, 0.0, ones_key(node))
        node.candidate_size = NONE
        return SOLVED
    if not inherits and node.free_count > _CHEAP_START:
        lp.most_free = node.free_count * 3 // 4
    return DECLINED
