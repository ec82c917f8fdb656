"""The certain problems of Bertsimas and Sim (2003).

A solution's worst case is the least, over thresholds t >= 0, of

    budget * t + (nominal + max(deviation - t, 0)) @ x.

In a range of thresholds, its last piece leaves out the deviations below the range's upper end.
"""

import math
from functools import cache, cached_property

import numpy as np
from numba import float64

from robustbench.core.arrays import Binary, Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import State, call
from robustbench.core.errors import OracleError
from robustbench.core.node.bindings import Callbacks, LinearBinding, Walk
from robustbench.core.node.oracles import bind_linear, compile_adapters
from robustbench.core.node.state import (
    NONE,
    Node,
    fix,
    make_node,
    sum_over,
    unfix,
    write_solution,
)
from robustbench.core.oracles import LinearOracle, trimmed, warm_up
from robustbench.problems.selection.ranking import Ranking, make_ranking, take_least
from robustbench.uncertainty.base import Fixings, Probe, Range
from robustbench.uncertainty.budgeted import Budgeted


class _Costs(State):
    nominal: Floats
    deviation: Floats
    budget: float
    node: Node
    oracle: LinearBinding
    rises: Ranking
    """Its keys are minus the deviations of the answer's variables, so the largest come first."""


@kernel
def _worst_case(costs: _Costs) -> float:
    """That of the oracle's answer, whose deviations it leaves in `rises`."""
    node, rises, total = costs.node, costs.rises, 0.0
    free_ones = node.candidate_size
    rises.count = free_ones + node.one_count
    for i in range(rises.count):
        variable = node.candidate[i] if i < free_ones else node.ones[i - free_ones]
        total, rises.keys[i] = total + costs.nominal[variable], -costs.deviation[variable]
    whole, rise = take_least(rises, int64(min(costs.budget, rises.count))), 0.0
    for i in range(whole):
        rise -= rises.keys[i]
    if whole < rises.count:
        rise -= (costs.budget - whole) * rises.keys[whole]
    return total + rise


@kernel
def _median_between(rises: Ranking, low: float, high: float) -> float:
    keys, count = rises.keys, 0
    for i in range(rises.count):
        keys[count] = -keys[i]
        count += (low < keys[count]) & (keys[count] < high)
    rises.count = count
    return keys[take_least(rises, count // 2)] if count else np.nan


@kernel
def _probe(costs: _Costs, low: float, high: float, deadline: float) -> tuple[float, float, float]:
    """The fields of a `Probe`. The bound is NaN if the oracle has failed."""
    node, nominal, deviation = costs.node, costs.nominal, costs.deviation
    question = node.costs
    for variable in range(len(nominal)):
        rise = deviation[variable] - low if deviation[variable] >= high else 0.0
        question[variable] = nominal[variable] + rise
    node.threshold, node.watch.deadline = -np.inf, deadline
    if not call(costs.oracle.minimize, costs.oracle.state, node):
        return np.nan, np.inf, np.nan
    bound = node.minimum + sum_over(question, node.ones, node.one_count) + costs.budget * low
    if node.candidate_size == NONE:
        return bound, np.inf, np.nan
    return bound, _worst_case(costs), _median_between(costs.rises, low, high)


@cache
def _compile() -> None:
    _probe.compile((_Costs._numba_type_, float64, float64, float64))  # type: ignore[attr-defined]
    compile_adapters()


class BudgetedRanges:
    """It calls the oracle as the search does: a call through Python costs more than a selection."""

    def __init__(self, budgeted: Budgeted, oracle: LinearOracle, callbacks: Callbacks) -> None:
        self.budgeted, self.oracle, self.callbacks = budgeted, oracle, callbacks
        self.fixings: Fixings = ()

    @property
    def whole(self) -> Range:
        """No solution gains more than every negative cost."""
        return Range(float(np.minimum(self.budgeted.nominal, 0).sum()), 0.0)

    def warm_up(self) -> None:
        _compile()
        warm_up(self.oracle)

    def probe(self, span: Range, deadline: float) -> Probe:
        """Raises what a callback has raised meanwhile."""
        costs = self._costs
        if span.fixings != self.fixings:
            self.fixings = span.fixings
            unfix(costs.node, self.budgeted.size)
            for variable, value in span.fixings:
                fix(costs.node, variable, value)
        probe = Probe(*_probe(costs, span.low, span.high, deadline))
        if self.callbacks.error is not None:
            raise self.callbacks.error
        if math.isnan(probe.bound):
            raise OracleError("the oracle has failed")
        return probe

    def solution(self) -> Binary:
        node, x = self._costs.node, np.empty(self.budgeted.size, np.int8)
        write_solution(node, node.candidate, node.candidate_size, x)
        return trimmed(self.oracle, x)

    @cached_property
    def _costs(self) -> _Costs:
        budgeted, callbacks = self.budgeted, self.callbacks
        node = make_node(budgeted.size, budgeted.size, free_only=False, vertices=0)
        node.watch.report = callbacks.address(lambda: None)  # Any callback lets Python see Ctrl-C.
        return _Costs(
            nominal=budgeted.nominal,
            deviation=budgeted.deviation,
            budget=budgeted.budget,
            node=node,
            oracle=bind_linear(self.oracle, node, Walk(), callbacks),
            rises=make_ranking(np.ones(budgeted.size, np.int64)),
        )
