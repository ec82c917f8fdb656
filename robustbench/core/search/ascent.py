"""An outer relaxation for the nodes under many rules that are too large for the LP.

It climbs the Lagrangian bound by the volume algorithm (Barahona and Anbil, 2000). Each round
proposes weights on the scenarios and multipliers of the rules, and `prove` has the oracle answer.
A running average of those answers gives the next direction, and at last the point to branch on.
A round needs no more memory or time than the sparse rules and one oracle call do.
"""

from functools import cache

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel, vector_kernel
from robustbench.core.compiled.state import Matrix, State, operation
from robustbench.core.node.bindings import (
    DECLINED,
    PROPOSED,
    REFINING,
    SOLVED,
    Callbacks,
    LinearBinding,
    OuterBinding,
)
from robustbench.core.node.rules import SparseRules, make_excesses, measure
from robustbench.core.node.state import NONE, Node, list_positive, sum_over
from robustbench.core.oracles import Mixtures

_FIRST_ROUNDS, _LATER_ROUNDS = 300, 30
"""Every node but the first starts from the multipliers of the last."""
_BISECTIONS = 40
_LONGER, _SHORTER = 1.15, 0.93
"""How the step changes after a round that has raised the bound, and after one that has not."""
_LEAST_SHARE = 0.07
"""Of the latest answer in the average."""


class Ascent(State):
    costs: Matrix
    constants: Floats
    greatest_shares: Floats
    rules: SparseRules
    spread: float
    """Of the costs."""

    # The best proposal so far, and the latest
    bound: float
    weights: Floats
    multipliers: Floats
    trial_weights: Floats
    trial_multipliers: Floats

    # The average of the oracle's answers, its cost in each scenario, and its excess in each rule
    average: Floats
    values: Floats
    excesses: Floats
    new_excesses: Floats
    ones: int
    """How many the latest answer has."""

    step: float
    """By about this much a round changes the costs."""
    version: int
    rounds: int
    last_round: int


@vector_kernel
def _shares_above(weights: Floats, greatest: Floats, level: float) -> float:
    total = 0.0
    for scenario in range(len(weights)):
        total += min(max(weights[scenario] - level, 0.0), greatest[scenario])
    return total


@kernel
def _project(weights: Floats, greatest: Floats) -> None:
    """Move to the nearest weights that lie within their limits and sum to 1."""
    low, high = np.inf, -np.inf
    for weight in weights:
        low, high = min(low, weight - 1.0), max(high, weight)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _shares_above(weights, greatest, middle) > 1 else (low, middle)
        )
    for scenario in range(len(weights)):
        weights[scenario] = min(max(weights[scenario] - low, 0.0), greatest[scenario])


@kernel
def propose(ascent: Ascent, node: Node) -> int:
    """A node's first and last rounds take no step, so that its prices rest on the best proposal."""
    if ascent.version != node.version or ascent.rounds > ascent.last_round:
        ascent.last_round = _LATER_ROUNDS if ascent.version else _FIRST_ROUNDS
        ascent.version, ascent.rounds, ascent.bound = node.version, 0, -np.inf
        ascent.step = max(ascent.step, 0.02 * ascent.spread)
    step = ascent.step if 0 < ascent.rounds < ascent.last_round else 0.0
    # Each part of the direction is scaled by how much it changes the cost of a solution.
    pace = step / (ascent.spread**2 * max(ascent.ones, 1))
    for scenario in range(len(ascent.weights)):
        rise = ascent.values[scenario] - ascent.values[0]
        ascent.trial_weights[scenario] = ascent.weights[scenario] + pace * rise
    _project(ascent.trial_weights, ascent.greatest_shares)
    for rule in range(ascent.rules.count):
        rise = min(ascent.excesses[rule] / max(abs(ascent.rules.sides[rule]), 1.0), 2.0)
        ascent.trial_multipliers[rule] = max(ascent.multipliers[rule] + step * rise, 0.0)
    list_positive(ascent.trial_weights, node.proposal)
    list_positive(ascent.trial_multipliers, ascent.rules.proposal)
    return PROPOSED


@kernel
def _average_in(ascent: Ascent, node: Node, share: float) -> None:
    """Give the oracle's answer this share in the average."""
    for scenario in range(len(ascent.values)):
        costs, value = ascent.costs[scenario], ascent.constants[scenario]
        value += sum_over(costs, node.ones, node.one_count)
        value += sum_over(costs, node.candidate, node.candidate_size)
        ascent.values[scenario] += share * (value - ascent.values[scenario])
    measure(ascent.rules, ascent.new_excesses, node, node.candidate, node.candidate_size)
    for rule in range(ascent.rules.count):
        ascent.excesses[rule] += share * (ascent.new_excesses[rule] - ascent.excesses[rule])
    for variable in node.order[: node.free_count]:
        ascent.average[variable] *= 1.0 - share
    for variable in node.candidate[: node.candidate_size]:
        ascent.average[variable] += share
    ascent.ones = node.one_count + node.candidate_size


@kernel
def _write_point(ascent: Ascent, node: Node) -> None:
    for variable in node.support[: node.support_size]:
        node.point[variable] = 0.0
    count = 0
    for variable in node.order[: node.free_count]:
        if ascent.average[variable] > 0.0:
            node.support[count], node.point[variable] = variable, ascent.average[variable]
            count += 1
    node.support_size, node.has_slopes = count, False


@kernel
def conclude(ascent: Ascent, node: Node) -> int:
    if node.candidate_size == NONE:
        return DECLINED
    ascent.rounds += 1
    _average_in(ascent, node, max(1.0 / ascent.rounds, _LEAST_SHARE))
    bound = node.constant + sum_over(node.costs, node.candidate, int64(node.candidate_size))
    ascent.step *= _LONGER if bound > ascent.bound else _SHORTER
    if bound > ascent.bound:
        ascent.bound = bound
        for scenario in range(len(ascent.weights)):
            ascent.weights[scenario] = ascent.trial_weights[scenario]
        for rule in range(ascent.rules.count):
            ascent.multipliers[rule] = ascent.trial_multipliers[rule]
    if ascent.rounds <= ascent.last_round:
        return REFINING
    _write_point(ascent, node)
    return SOLVED


@cache
def operations() -> list[int]:
    """The first call compiles the kernels, or loads them from the cache."""
    return [operation(each, Ascent, Node) for each in (propose, conclude)]


def bind_ascent(
    own: LinearBinding, mixtures: Mixtures, rules: SparseRules, callbacks: Callbacks
) -> OuterBinding:
    costs, constants, shares = mixtures
    shares = shares if len(shares) else np.ones(len(costs))
    ascent = Ascent(
        costs=costs,
        constants=constants,
        greatest_shares=shares,
        rules=rules,
        spread=mixtures.spread,
        step=0.1 * mixtures.spread,
        weights=shares / shares.sum(),
        trial_weights=np.zeros(len(costs)),
        values=np.zeros(len(costs)),
        new_excesses=make_excesses(rules),
        average=np.zeros(costs.shape[1]),
    )
    ascent.multipliers, ascent.trial_multipliers, ascent.excesses = np.zeros((3, rules.count))
    outer = OuterBinding(state=callbacks.keep(ascent), costs=costs, constants=constants, oracle=own)
    outer.propose, outer.conclude = operations()
    return outer
