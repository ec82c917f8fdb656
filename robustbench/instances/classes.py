"""The classes of generated instances, and their generator."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from robustbench.core.errors import InputError
from robustbench.instances import sampling
from robustbench.instances.generator import Generator, check_choice, whole_number
from robustbench.instances.instance import MAX_COSTS, MAX_VARIABLES, Instance
from robustbench.instances.recipe import PAPER_SEED
from robustbench.problems.assignment import Assignment
from robustbench.problems.base import Problem
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.mst import SpanningTree
from robustbench.problems.path import ShortestPath
from robustbench.problems.registry import PROBLEMS
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.problems.selection import Selection
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.intervals import IntervalRegret
from robustbench.uncertainty.registry import SETS
from robustbench.uncertainty.scenarios import Scenarios

# --------------------------------------------------------------------------------------------------
# Classes of instances: each draws a problem, a set and any rules from a size and a shape.
#
# Every problem under every set is a class, made of their own `generate` methods. To add a named
# one, write one function under `@_named`: `generate --class`, configs and files then know it.
#
# The rules of `sampling` on exact arithmetic hold here too. Stored files are rebuilt from these
# recipes, so not even the order of the random numbers may change.


LEAST_SIZE = 3
_STARTER_VARIABLES = 100


class Parts(NamedTuple):
    problem: Problem
    uncertainty: Uncertainty
    rules: Mapping[str, Row] = {}
    """The names enter the checksum, so they are not left to code that words messages."""


Draw = Callable[[int, Any, RandomState], Parts]
"""From a size, a shape and the random numbers."""


class InstanceClass(NamedTuple):
    problem: str
    uncertainty: str
    size: int
    shape: float
    """With `size`, what it has unless the user says otherwise."""
    draw: Draw
    credit: str = ""
    variables: Callable[[int, Any], int] | None = None
    """From a size and a shape, if the problem's own family has another number. It raises
    InputError for values that the recipe cannot take."""


CLASSES: dict[str, InstanceClass] = {}


def family_problems() -> tuple[str, ...]:
    """Not a constant, since a user may register a problem after this module is imported."""
    return tuple(name for name, kind in PROBLEMS.items() if kind.defines("generate"))


def find_class(name: str | None, problem: str = "", uncertainty: str = "") -> InstanceClass:
    """A named class, which must have the kinds that are given, or else the kinds' own class."""
    if problem != "":
        check_choice("problem", problem, family_problems())
    if uncertainty != "":
        check_choice("uncertainty", uncertainty, tuple(SETS))
    if name is None:
        return _unnamed(problem or "mst", uncertainty or "scenarios")
    check_choice("class", name, tuple(CLASSES))
    for key, given in (("problem", problem), ("uncertainty", uncertainty)):
        if given not in ("", own := getattr(CLASSES[name], key)):
            raise InputError(f"{key}: the class {name} has {own}, not {given}")
    return CLASSES[name]


@cache
def _unnamed(problem: str, uncertainty: str) -> InstanceClass:
    """Its default is the least size with about a hundred variables."""
    variables = PROBLEMS[problem].generated_variables
    sizes = range(LEAST_SIZE, _STARTER_VARIABLES)
    size = next((s for s in sizes if variables(s) >= _STARTER_VARIABLES), _STARTER_VARIABLES)
    draw = partial(_family, problem, uncertainty)
    return InstanceClass(problem, uncertainty, size, SETS[uncertainty].default_shape, draw)


def _family(problem: str, uncertainty: str, size: int, shape: float, random: RandomState) -> Parts:
    drawn = PROBLEMS[problem].generate(size, random)
    least = drawn.least_generated_cost
    return Parts(drawn, SETS[uncertainty].generate(drawn.size, least, shape, random))


def _named(
    name: str, problem: str, uncertainty: str, size: int, shape: int, **more: Any
) -> Callable[[Draw], Draw]:
    def register(draw: Draw) -> Draw:
        CLASSES[name] = InstanceClass(problem, uncertainty, size, shape, draw, **more)
        return draw

    return register


@_named("uniform", "selection", "scenarios", 30, 30, credit="MM-D-U of Goerigk and Khosravi")
def _uniform(items: int, scenarios: int, random: RandomState) -> Parts:
    return _half_of_the_items(random.randint(0, 101, (scenarios, items)))


@_named("two-level", "selection", "scenarios", 30, 30, credit="MM-D-1 of Goerigk and Khosravi")
def _two_level(items: int, scenarios: int, random: RandomState) -> Parts:
    low = random.randint(1, 11, (scenarios, items))
    return _half_of_the_items(low + 90 * random.randint(0, 2, low.shape))


def _mirrored_variables(items: int, scenarios: int) -> int:
    if items % 2:
        raise InputError(f"size: the class mirrored needs an even number of items, not {items}")
    return items


@_named(
    *("mirrored", "selection", "scenarios", 30, 30),
    credit="MM-D-2 of Goerigk and Khosravi",
    variables=_mirrored_variables,
)
def _mirrored(items: int, scenarios: int, random: RandomState) -> Parts:
    first_half = random.randint(1, 101, (scenarios, items // 2))
    return _half_of_the_items(np.hstack([first_half, 100 - first_half]))


def _layered_variables(nodes: int, width: int) -> int:
    if nodes % width:
        raise InputError(f"size: {nodes} nodes do not fill layers of width {width}")
    return (nodes - width + 2) * width


@_named(
    *("layered", "path", "interval-regret", 100, 2),
    credit="in the style of Karaşan, Pınar and Yaman",
    variables=_layered_variables,
)
def _layered(nodes: int, width: int, random: RandomState) -> Parts:
    """`nodes` leaves out the source before the first layer and the target after the last."""
    layers = [[0], *np.arange(1, nodes + 1).reshape(-1, width).tolist(), [nodes + 1]]
    steps = zip(layers, layers[1:], strict=False)
    arcs = np.array([(u, v) for tails, heads in steps for u in tails for v in heads])
    middle = 1 + 19 * random.rand(len(arcs))
    lower = middle * (0.1 + 1.8 * random.rand(len(arcs)))
    upper = lower + np.maximum(1.9 * middle - lower, 0) * random.rand(len(arcs))
    problem = ShortestPath(Graph(nodes + 2, arcs), 0, nodes + 1, directed=True)
    return Parts(problem, IntervalRegret(lower, upper))


@_named(
    *("interval-tree", "mst", "interval-regret", 15, 10),
    credit="in the style of Yaman, Karaşan and Pınar",
)
def _interval_tree(nodes: int, highest: int, random: RandomState) -> Parts:
    problem = SpanningTree(complete_graph(nodes))
    lower = highest * random.rand(problem.size)
    upper = lower + (highest - lower) * random.rand(problem.size)
    return Parts(problem, IntervalRegret(lower, upper))


@_named("capped-path", "path", "scenarios", 15, 10)
def _capped_path(side: int, scenarios: int, random: RandomState) -> Parts:
    problem, costs, _ = _family("path", "scenarios", side, scenarios, random)
    fewest_arcs = 2 * (side - 1)
    return Parts(problem, costs, {"amount": _at_most(_amounts(problem, random), 35 * fewest_arcs)})


@_named("capped-assignment", "assignment", "scenarios", 25, 5)
def _capped_assignment(members: int, scenarios: int, random: RandomState) -> Parts:
    problem, costs, _ = _family("assignment", "scenarios", members, scenarios, random)
    return Parts(problem, costs, {"amount": _at_most(_amounts(problem, random), 30 * members)})


@_named("multi-knapsack", "knapsack", "scenarios", 60, 10)
def _multi_knapsack(items: int, scenarios: int, random: RandomState) -> Parts:
    problem, costs, _ = _family("knapsack", "scenarios", items, scenarios, random)
    weights = {f"weight_{k}": _amounts(problem, random) for k in (2, 3, 4, 5)}
    return Parts(problem, costs, {name: _at_most(w, w.sum() / 2) for name, w in weights.items()})


@_named("portfolio", "selection", "scenarios", 100, 10)
def _portfolio(items: int, scenarios: int, random: RandomState) -> Parts:
    problem, costs, _ = _family("selection", "scenarios", items, scenarios, random)
    amounts = {f"amount_{k}": _amounts(problem, random) for k in (1, 2)}
    rules = {name: _at_most(each, 42 * each.sum() / 100) for name, each in amounts.items()}
    groups = np.arange(items) // 10
    rules |= {f"group_{k + 1}": _at_most(groups == k, 6) for k in range(groups[-1] + 1)}
    return Parts(problem, costs, rules)


@_named("bounded-tree", "mst", "scenarios", 25, 50)
def _bounded_tree(nodes: int, scenarios: int, random: RandomState) -> Parts:
    """The paper's tree with beta 2."""
    graph, nominal = sampling.drawn_tree_costs(nodes, random)
    costs = Scenarios(sampling.tree_scenarios(nominal, scenarios, 2, PAPER_SEED))
    rules = {f"degree_{v}": _at_most((graph.edges == v).any(axis=1), 3) for v in range(nodes)}
    return Parts(SpanningTree(graph), costs, rules)


@_named("log-normal", "selection", "cvar", 100, 200)
def _log_normal(items: int, scenarios: int, random: RandomState) -> Parts:
    costs = random.uniform(20, 80, items) * random.lognormal(0, 0.4, (scenarios, items))
    return Parts(Selection(items, items // 2), CVaR(Scenarios(np.rint(costs)), 0.1))


@_named("squad", "selection", "cvar", 600, 20)
def _squad(items: int, scenarios: int, random: RandomState) -> Parts:
    """The budget and the positions' limits are those for a squad of 15, in proportion."""
    count, club_count = math.ceil(items / 40), math.ceil(items / 30)
    skills = np.minimum(random.gamma(1.5, 1, items), 7)
    profits = random.poisson(skills * random.gamma(2, 0.5, (scenarios, items)))
    prices = np.rint(40 + 10 * skills * random.uniform(0.5, 1.3, items))
    clubs = random.randint(0, club_count, items)
    positions = random.choice(4, items, p=[0.1, 0.35, 0.4, 0.15])
    rules = {"budget": _at_most(prices, 1000 * count // 15)}
    rules |= {f"club_{k + 1}": _at_most(clubs == k, 3) for k in range(club_count)}
    for k, most in enumerate((2, 5, 5, 3)):
        rules[f"position_{k + 1}"] = _at_most(positions == k, math.ceil(most * count / 15))
    return Parts(Selection(items, count), CVaR(Scenarios(-profits), 0.5), rules)


@_named("crews", "assignment", "cvar", 20, 100)
def _crews(members: int, scenarios: int, random: RandomState) -> Parts:
    problem = Assignment.generate(members, random)
    left = problem.pairs[:, 0]
    distances = random.uniform(10, 60, problem.size)
    member_factors = random.lognormal(0, 0.3, (scenarios, members))
    pair_factors = random.lognormal(0, 0.3, (scenarios, problem.size))
    costs = np.rint(distances * member_factors[:, left] * pair_factors)
    hours, is_at_night = random.randint(4, 11, problem.size), random.rand(problem.size) < 0.4
    rules = {}
    for team in range(math.ceil(members / 2)):
        is_in_team = left // 2 == team
        rules[f"hours_{team + 1}"] = _at_most(hours * is_in_team, 13)
        rules[f"nights_{team + 1}"] = _at_most(is_at_night & is_in_team, 1)
    return Parts(problem, CVaR(Scenarios(costs), 0.1), rules)


@_named("conflicts", "knapsack", "scenarios", 100, 5)
def _conflicts(items: int, scenarios: int, random: RandomState) -> Parts:
    problem, costs, _ = _family("knapsack", "scenarios", items, scenarios, random)
    rules: dict[str, Row] = {}
    while len(rules) < min(3 * items, math.comb(items, 2)):
        first, second = sorted(random.randint(0, items, 2))
        if first != second:
            rules[f"conflict_{first}_{second}"] = _one_of([first, second])
    return Parts(problem, costs, rules)


@_named("groups", "selection", "scenarios", 600, 5)
def _groups(items: int, scenarios: int, random: RandomState) -> Parts:
    costs = Scenarios(random.randint(1, 101, (scenarios, items)))
    groups = np.split(np.arange(items), range(10, items, 10))
    rules = {f"group_{k + 1}": _one_of(group) for k, group in enumerate(groups)}
    return Parts(Selection(items, math.ceil(items / 20)), costs, rules)


def _half_of_the_items(costs: np.ndarray) -> Parts:
    items = costs.shape[1]
    return Parts(Selection(items, items // 2), Scenarios(costs))


def _amounts(problem: Problem, random: RandomState) -> np.ndarray:
    return random.randint(1, 101, problem.size)


def _at_most(amounts: np.ndarray, limit: float) -> Row:
    used = np.flatnonzero(amounts).astype(np.int32)
    return Row(used, amounts[used].astype(float), -math.inf, float(limit))


def _one_of(variables: ArrayLike) -> Row:
    """At most one of them is chosen."""
    used = np.array(variables, dtype=np.int32)
    return Row(used, np.ones(len(used)), -math.inf, 1.0)


# --------------------------------------------------------------------------------------------------
# The generator of every class of instances, named or not.


_MAX_DRAW = 2**32 - 1


@dataclass(frozen=True)
class Family(Generator):
    """What `size` and `shape` count is up to the class."""

    problem: str
    size: int
    uncertainty: str
    shape: float
    draw: int
    class_name: str | None = None

    def __post_init__(self) -> None:
        own_count = find_class(self.class_name, self.problem, self.uncertainty).variables
        self._set(
            size=whole_number("size", self.size, LEAST_SIZE),
            draw=whole_number("draw", self.draw, 1, _MAX_DRAW),
            shape=self._checked_shape(),
        )
        if own_count:
            variables = own_count(self.size, self.shape)
        else:
            variables = PROBLEMS[self.problem].generated_variables(self.size)
        if variables > MAX_VARIABLES:
            raise InputError(f"size: {self.size} makes more than {MAX_VARIABLES:,} variables")
        if SETS[self.uncertainty].generated_numbers(variables, self.shape) > MAX_COSTS:
            raise InputError(f"size: {self.name} has more than {MAX_COSTS:,} numbers")

    @property
    def name(self) -> str:
        shape = np.format_float_positional(self.shape, trim="-")
        if self.class_name:
            counted = SETS[self.uncertainty].shape.name
            return f"{self.class_name}-n{self.size}-{counted}{shape}-d{self.draw}"
        return f"{self.problem}-n{self.size}-{self.uncertainty}{shape}-d{self.draw}"

    @property
    def columns(self) -> dict[str, Any]:
        counts_scenarios = SETS[self.uncertainty].shape.name == "scenarios"
        return {**vars(self), "scenarios": self.shape if counts_scenarios else None}

    @property
    def version(self) -> int:
        return 3 if self.class_name else 2

    def stored(self) -> dict[str, Any]:
        return {"family": {key: value for key, value in vars(self).items() if value is not None}}

    def build(self) -> Instance:
        draw = find_class(self.class_name, self.problem, self.uncertainty).draw
        problem, uncertainty, rows = draw(self.size, self.shape, np.random.RandomState(self.draw))
        instance = Instance(self.name, problem, uncertainty)
        return instance.with_rules(Rules(problem.size, rows, rows.values()))

    def _checked_shape(self) -> float:
        kind, value = SETS[self.uncertainty], self.shape
        name = kind.shape.name
        if self.class_name:
            return whole_number(name, value, 1, MAX_COSTS)
        if kind.shape.type is int:
            return whole_number(name, value, 1 if name == "scenarios" else 0, MAX_COSTS)
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value <= MAX_COSTS:
            raise InputError(f"{name}: {value!r} is not a number from 0 to {MAX_COSTS:,}")
        return int(value) if value == math.floor(value) else float(value)
