"""When and from where to look for better incumbents."""

import numpy as np

from robustbench.core.arrays import FREE
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.node import write_solution
from robustbench.core.compiled.state import call
from robustbench.core.search.state import Search, must_stop, set_objective, tick

REACH = 0.5
"""A variable may move if its price at the root is within this share of the root's gap."""


@kernel
def _restrict_walk(search: Search) -> None:
    """Let only the most promising variables move, and those that are already out of place."""
    walk = search.walk
    reach = search.cutoff - (1 - REACH) * (search.cutoff - search.root_bound)
    walk.movable_count = 0
    for variable in range(len(walk.x)):
        settled = search.root_flips[variable] >= reach
        if settled and walk.x[variable] == search.root_values[variable]:
            walk.fixed[variable] = walk.x[variable]
        else:
            walk.fixed[variable] = FREE
            walk.movable[walk.movable_count] = variable
            walk.movable_count += 1


@kernel
def walk_from_node(search: Search) -> None:
    """Search from the heaviest vertex, on a schedule that follows the work done, not the clock."""
    node, walk = search.node, search.walk
    if search.tree_nodes == 1:
        search.root_bound = search.bound
    heaviest = 0
    for v in range(node.vertex_count):
        if node.weights[v] > node.weights[heaviest]:
            heaviest = v
    write_solution(node, node.vertices[heaviest], int64(node.sizes[heaviest]), walk.x)
    _restrict_walk(search)
    # Walks grow longer and rarer: a long search pays for a better incumbent, but soon has it.
    effort = np.sqrt(search.iterations)
    walk.steps = int(10 + 4 * effort)
    search.next_walk = search.iterations + int((2 + 0.08 * effort) * walk.steps)
    walk.best_value, walk.good_enough = search.objective, search.bound + search.tolerance
    search.stopped |= not call(search.master.improve, search.master.state, walk)
    if walk.best_value < search.objective:
        for variable in range(len(walk.x)):
            search.incumbent[variable] = walk.best[variable]
        set_objective(search, walk.best_value)
    tick(search)
    must_stop(search)
