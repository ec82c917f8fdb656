"""What is left of a dive, as subproblems, with the one that it would have taken next last."""

import math

from robustbench.core.arrays import FREE
from robustbench.core.search.pool.subproblems import Subproblem
from robustbench.core.search.state import Search


def left_by_dive(search: Search, start: Subproblem) -> list[Subproblem]:
    """The nodes that wait on the stack, and the current one."""
    node, stack, left = search.node, search.open, []
    for k in range(stack.count):
        variable, free_count, *_ = stack.branches[k]
        fixed = node.fixed.copy()
        fixed[node.order[:free_count]], fixed[variable] = FREE, 0
        left.append(Subproblem.of(max(stack.bounds[k], start.bound), fixed))
    if search.bound < math.inf:
        left.append(Subproblem.of(max(search.bound, start.bound), node.fixed))
    return left


def left_by_probe(search: Search, start: Subproblem) -> list[Subproblem]:
    """All of `start`, split along the branchings that lead to the current node.

    What a probe has pruned or priced out may still beat the incumbent. It only has a new bound.
    """
    node, stack, fixed = search.node, search.open, start.fixed(len(search.center))

    def piece(bound: float) -> Subproblem:
        bound = min(bound, search.pruned_bound, search.best.objective)
        return Subproblem.of(max(bound, start.bound), fixed)

    if search.bound == math.inf:
        return [piece(math.inf)]
    waiting = dict(zip(stack.branches[: stack.count, 0], stack.bounds, strict=False))
    since = node.order[node.free_count : (fixed == FREE).sum()][::-1]
    left = []
    for variable in since[search.branched_at[since] == node.position[since]]:
        fixed[variable] = 1 - node.fixed[variable]
        left.append(piece(waiting.get(variable, math.inf)))
        fixed[variable] = node.fixed[variable]
    return [*left, piece(search.bound)]
