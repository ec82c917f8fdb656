"""Named classes of instances, each with its own recipe for both the problem and the set.

The rules of `sampling` on exact arithmetic hold here too. Stored files are rebuilt from these
recipes, so not even the order of the random numbers may change.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import RandomState

from robustbench.core.errors import InputError
from robustbench.instances import sampling
from robustbench.instances.recipe import PAPER_SEED
from robustbench.problems.assignment import Assignment
from robustbench.problems.base import Problem
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.knapsack import Knapsack
from robustbench.problems.mst import SpanningTree
from robustbench.problems.path import ShortestPath
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.problems.selection import Selection
from robustbench.rules.ruled import with_rules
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


def _capped_path(side: int, scenarios: int, random: RandomState) -> Parts:
    problem, costs = _family(ShortestPath, side, scenarios, random)
    fewest_arcs = 2 * (side - 1)
    return _limited(problem, amount=_at_most(_amounts(problem, random), 35 * fewest_arcs)), costs


def _capped_assignment(members: int, scenarios: int, random: RandomState) -> Parts:
    problem, costs = _family(Assignment, members, scenarios, random)
    return _limited(problem, amount=_at_most(_amounts(problem, random), 30 * members)), costs


def _multi_knapsack(items: int, scenarios: int, random: RandomState) -> Parts:
    problem, costs = _family(Knapsack, items, scenarios, random)
    weights = {f"weight_{k}": _amounts(problem, random) for k in (2, 3, 4, 5)}
    return _limited(problem, **{k: _at_most(w, w.sum() / 2) for k, w in weights.items()}), costs


def _portfolio(items: int, scenarios: int, random: RandomState) -> Parts:
    problem, costs = _family(Selection, items, scenarios, random)
    amounts = {f"amount_{k}": _amounts(problem, random) for k in (1, 2)}
    rows = {name: _at_most(each, 42 * each.sum() / 100) for name, each in amounts.items()}
    groups = np.arange(items) // 10
    rows |= {f"group_{k + 1}": _at_most(groups == k, 6) for k in range(groups[-1] + 1)}
    return _limited(problem, **rows), costs


def _bounded_tree(nodes: int, scenarios: int, random: RandomState) -> Parts:
    """The paper's tree with beta 2."""
    graph, nominal = sampling.drawn_tree_costs(nodes, random)
    costs = Scenarios(sampling.tree_scenarios(nominal, scenarios, 2, PAPER_SEED))
    rows = {f"degree_{v}": _at_most((graph.edges == v).any(axis=1), 3) for v in range(nodes)}
    return _limited(SpanningTree(graph), **rows), costs


def _family(kind: Any, size: int, scenarios: int, random: RandomState) -> Parts:
    """The problem's own random family under scenarios."""
    problem = kind.generate(size, random)
    return problem, Scenarios.generate(problem.size, kind.least_generated_cost, scenarios, random)


def _amounts(problem: Problem, random: RandomState) -> np.ndarray:
    return random.randint(1, 101, problem.size)


def _at_most(amounts: np.ndarray, limit: float) -> Row:
    used = np.flatnonzero(amounts).astype(np.int32)
    return Row(used, amounts[used].astype(float), -math.inf, float(limit))


def _limited(problem: Problem, **rows: Row) -> Problem:
    """The rules' names enter the checksum, so they are not left to code that words messages."""
    return with_rules(problem, Rules(problem.size, rows, rows.values()))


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
    "capped-path": InstanceClass("path", "scenarios", 15, 10, _capped_path),
    "capped-assignment": InstanceClass("assignment", "scenarios", 25, 5, _capped_assignment),
    "multi-knapsack": InstanceClass("knapsack", "scenarios", 60, 10, _multi_knapsack),
    "portfolio": InstanceClass("selection", "scenarios", 100, 10, _portfolio),
    "bounded-tree": InstanceClass("mst", "scenarios", 25, 50, _bounded_tree),
}


def find_class(name: str) -> InstanceClass:
    if name not in tuple(CLASSES):
        raise InputError(f"class: {name!r} is not one of {', '.join(CLASSES)}")
    return CLASSES[name]
