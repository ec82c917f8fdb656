"""Named classes of instances, each with its own recipe for both the problem and the set.

The rules of `sampling` on exact arithmetic hold here too. Stored files are rebuilt from these
recipes, so not even the order of the random numbers may change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import RandomState

from robustbench.core.errors import InputError
from robustbench.problems.base import Problem
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.mst import SpanningTree
from robustbench.problems.path import ShortestPath
from robustbench.problems.selection import Selection
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.intervals.regret import IntervalRegret
from robustbench.uncertainty.scenarios import Scenarios

Parts = tuple[Problem, Uncertainty]


class InstanceClass(NamedTuple):
    problem: str
    uncertainty: str
    size: int
    shape: int
    """With `size`, what it has unless the user says otherwise."""
    build: Callable[[int, int, RandomState], Parts]
    """From a size, a shape and the random numbers."""
    credit: str = ""
    variables: Callable[[int, int], int] | None = None
    """From a size and a shape, if the problem's own family has another number. It raises
    InputError for values that the recipe cannot take."""


def _uniform(items: int, scenarios: int, random: RandomState) -> Parts:
    return Selection(items, items // 2), Scenarios(random.randint(0, 101, (scenarios, items)))


def _two_level(items: int, scenarios: int, random: RandomState) -> Parts:
    low = random.randint(1, 11, (scenarios, items))
    return Selection(items, items // 2), Scenarios(low + 90 * random.randint(0, 2, low.shape))


def _mirrored(items: int, scenarios: int, random: RandomState) -> Parts:
    first_half = random.randint(1, 101, (scenarios, items // 2))
    return Selection(items, items // 2), Scenarios(np.hstack([first_half, 100 - first_half]))


def _mirrored_variables(items: int, scenarios: int) -> int:
    if items % 2:
        raise InputError(f"size: the class mirrored needs an even number of items, not {items}")
    return items


def _layered(nodes: int, width: int, random: RandomState) -> Parts:
    """`nodes` leaves out the source before the first layer and the target after the last."""
    layers = [[0], *np.arange(1, nodes + 1).reshape(-1, width).tolist(), [nodes + 1]]
    steps = zip(layers, layers[1:], strict=False)
    arcs = np.array([(u, v) for tails, heads in steps for u in tails for v in heads])
    middle = 1 + 19 * random.rand(len(arcs))
    lower = middle * (0.1 + 1.8 * random.rand(len(arcs)))
    upper = lower + np.maximum(1.9 * middle - lower, 0) * random.rand(len(arcs))
    problem = ShortestPath(Graph(nodes + 2, arcs), 0, nodes + 1, directed=True)
    return problem, IntervalRegret(lower, upper, problem)


def _layered_variables(nodes: int, width: int) -> int:
    if nodes % width:
        raise InputError(f"size: {nodes} nodes do not fill layers of width {width}")
    return (nodes - width + 2) * width


def _interval_tree(nodes: int, highest: int, random: RandomState) -> Parts:
    problem = SpanningTree(complete_graph(nodes))
    lower = highest * random.rand(problem.size)
    upper = lower + (highest - lower) * random.rand(problem.size)
    return problem, IntervalRegret(lower, upper, problem)


CLASSES = {
    "uniform": InstanceClass(
        "selection", "scenarios", 30, 30, _uniform, "MM-D-U of Goerigk and Khosravi"
    ),
    "two-level": InstanceClass(
        "selection", "scenarios", 30, 30, _two_level, "MM-D-1 of Goerigk and Khosravi"
    ),
    "mirrored": InstanceClass(
        *("selection", "scenarios", 30, 30, _mirrored),
        credit="MM-D-2 of Goerigk and Khosravi",
        variables=_mirrored_variables,
    ),
    "layered": InstanceClass(
        *("path", "interval-regret", 100, 2, _layered),
        credit="in the style of Karaşan, Pınar and Yaman",
        variables=_layered_variables,
    ),
    "interval-tree": InstanceClass(
        *("mst", "interval-regret", 15, 10, _interval_tree),
        credit="in the style of Yaman, Karaşan and Pınar",
    ),
}


def find_class(name: str) -> InstanceClass:
    if name not in tuple(CLASSES):
        raise InputError(f"class: {name!r} is not one of {', '.join(CLASSES)}")
    return CLASSES[name]
