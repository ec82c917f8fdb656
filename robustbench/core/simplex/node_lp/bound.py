"""Solving a node's LP, in the two steps of an `OuterBinding`."""

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.node.bindings import DECLINED, PROPOSED, SOLVED
from robustbench.core.node.state import NONE, Node, key_of
from robustbench.core.simplex.node_lp.boxed import (
    is_flipped,
    is_variable,
    negligible,
    reoptimize,
    variable_of,
)
from robustbench.core.simplex.node_lp.cuts import MOST_CUTS, VIOLATED
from robustbench.core.simplex.node_lp.rows import add_cuts, add_scenarios
from robustbench.core.simplex.node_lp.slopes import guess_slopes
from robustbench.core.simplex.node_lp.start import apply_fixings, load_ancestor, start_afresh
from robustbench.core.simplex.node_lp.state import MOST_ROWS, NodeLP
from robustbench.core.simplex.shelf import push
from robustbench.core.simplex.tableau import Tableau, read_multipliers, trim

SPARE_ROWS = 8
"""How many slack rows a node hands down to its children."""
_MOST_ROUNDS = 200
_FREE_PER_ROUND = 48
"""An inherited tableau gets one round of new rows, and another for each so many free variables."""
_NEW_ROW = 2
"""A new row is dearer than a pivot, so it must be violated by this many times as much."""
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
        label = nonbasic[column]
        support[count] = variable_of(label)
        count += is_variable(label) & is_flipped(label)
    for i in range(count):
        point[support[i]] = 1.0
    for row in range(1, tableau.rows):
        label = basic[row]
        value = 1.0 - values[row] if is_flipped(label) else values[row]
        if is_variable(label) and value != 0.0:
            support[count], point[variable_of(label)] = variable_of(label), value
            count += 1
    node.support_size = count


@kernel
def _solve(lp: NodeLP, node: Node, enough: float) -> bool:
    """Pivot and add violated rows in turns. Return False if that fails.

    An inherited tableau has most of its rows already, and gets few rounds of new ones. Deep in the
    tree, it is cheaper to let the children add what is still missing.
    """
    tableau = lp.tableau
    for rounds in range(_MOST_ROUNDS):
        if not reoptimize(tableau, enough):
            return False
        if tableau.entries[0, 0] > enough:
            return True
        if tableau.rows + MOST_CUTS + len(lp.worst) > MOST_ROWS:
            trim(tableau, int64(SPARE_ROWS))
            tableau.measured = 0
        if tableau.rows + MOST_CUTS + len(lp.worst) > MOST_ROWS:
            return False
        _read_point(tableau, node)
        if lp.is_inherited and node.free_count < _FREE_PER_ROUND * rounds:
            return True
        least = max(_NEW_ROW * negligible(tableau, enough), VIOLATED)
        if add_cuts(lp, node, least) + add_scenarios(lp, node, least) == 0:
            return True
    return False


@kernel
def propose(lp: NodeLP, node: Node) -> int:
    """Even an LP that has failed may have multipliers that prune the node."""
    if node.free_count > lp.most_free:
        return DECLINED
    tableau, enough = lp.tableau, node.cutoff / lp.unit + _MARGIN
    lp.is_inherited = load_ancestor(lp, node)
    tableau.measured = 0
    started = apply_fixings(tableau, node) if lp.is_inherited else start_afresh(lp, node)
    lp.is_optimal = started and _solve(lp, node, enough) and tableau.entries[0, 0] <= enough
    read_multipliers(tableau, node.proposal)
    return PROPOSED


@kernel
def conclude(lp: NodeLP, node: Node) -> int:
    """Keep the tableau for the node's children. The oracle can price only if it has a solution."""
    if lp.is_optimal and node.candidate_size != NONE:
        trim(lp.tableau, int64(SPARE_ROWS))
        guess_slopes(lp.tableau, node)
        push(lp.ancestors, lp.tableau, 0.0, key_of(node.ones, node.one_count))
        return SOLVED
    if not lp.is_inherited and node.free_count > _CHEAP_START:
        lp.most_free = node.free_count * 3 // 4
    return DECLINED
