"""When and from where to look for better incumbents. The set's SIM-O does the walking."""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import State, call
from robustbench.core.node.bindings import SimplexBinding, Walk
from robustbench.core.node.state import Node, write_solution
from robustbench.core.node.watch import succeeds
from robustbench.core.search.incumbent import Incumbent, offer, to_beat

REACH = 0.5
"""A variable may move if its price at the root is within this share of the root's gap."""


class LocalSearch(State):
    walk: Walk
    next_walk: int
    """In iterations. The schedule follows the work done, so that the clock decides nothing."""
    root_values: Binary
    """The value that the root's prices favour, for each variable."""
    root_flips: Floats
    """The root's bound on the solutions in which the variable has the other value."""


@kernel
def remember_root_prices(local: LocalSearch, node: Node) -> None:
    for variable in node.order[: node.free_count]:
        if_zero, if_one = node.if_zero[variable], node.if_one[variable]
        local.root_values[variable] = if_zero > if_one
        local.root_flips[variable] = node.constant + max(if_zero, if_one)


@kernel
def plan_walk(
    local: LocalSearch, node: Node, root_bound: float, cutoff: float, iterations: int
) -> None:
    """Start from the heaviest vertex.

    A variable may move if the root priced it low, or if it lacks the value that the root favours.
    """
    walk, heaviest = local.walk, 0
    for v in range(node.vertex_count):
        if node.weights[v] > node.weights[heaviest]:
            heaviest = v
    write_solution(node, node.vertices[heaviest], int64(node.sizes[heaviest]), walk.x)
    reach = cutoff - (1 - REACH) * (cutoff - root_bound) if cutoff < np.inf else np.inf
    walk.movable_count = 0
    for variable in range(len(walk.x)):
        if local.root_flips[variable] >= reach and walk.x[variable] == local.root_values[variable]:
            walk.fixed[variable] = walk.x[variable]
        else:
            walk.fixed[variable] = FREE
            walk.movable[walk.movable_count] = variable
            walk.movable_count += 1
    schedule_walks(local, iterations)


@kernel
def schedule_walks(local: LocalSearch, iterations: int) -> None:
    """Set the length of the walk that is due, and the time of the next."""
    # Walks grow longer and rarer: a long search pays for a better incumbent, but soon has it.
    effort = np.sqrt(iterations)
    local.walk.steps = int(10 + 4 * effort)
    local.next_walk = iterations + int((4 + 0.08 * effort) * local.walk.steps)


@kernel
def take_walk(
    walk: Walk, master: SimplexBinding, node: Node, best: Incumbent, bound: float
) -> None:
    walk.best_value, walk.good_enough = to_beat(best), bound + best.tolerance
    succeeds(node.watch, call(master.improve, master.state, walk))
    if walk.best_value < to_beat(best):
        offer(best, walk.best_value, node.watch)
