"""The simple path among a set of edges."""

from collections import defaultdict, deque

import numpy as np

from robustbench.core.arrays import Binary
from robustbench.problems.graph import Graph


def simple_path(graph: Graph, source: int, target: int, directed: bool, x: Binary) -> list[int]:
    """The edges of a path among the ones of `x`, in order of travel.

    It has the fewest edges of all such paths. A ValueError says that there is none.
    """
    leaving = defaultdict(list)
    chosen = np.flatnonzero(x)
    for edge, (tail, head) in zip(chosen.tolist(), graph.edges[chosen].tolist(), strict=True):
        leaving[tail].append((edge, head))
        if not directed:
            leaving[head].append((edge, tail))
    came_by = {source: (-1, source)}
    waiting = deque([source])
    while waiting:
        tail = waiting.popleft()
        for edge, head in leaving[tail]:
            if head not in came_by:
                came_by[head] = (edge, tail)
                waiting.append(head)
    if target not in came_by:
        raise ValueError("the chosen edges hold no path from the source to the target")
    path, here = [], target
    while here != source:
        edge, here = came_by[here]
        path.append(edge)
    return path[::-1]
