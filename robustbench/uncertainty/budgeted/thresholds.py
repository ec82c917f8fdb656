"""The certain problems of Bertsimas and Sim (2003).

A solution's worst case is the least, over thresholds t >= 0, of

    budget * t + (nominal + max(deviation - t, 0)) @ x.

In a range of thresholds, its last piece leaves out the deviations below the range's upper end.
"""

import numpy as np
from numba import float64

from robustbench.core.arrays import Binary, Floats
from robustbench.core.capabilities import offers
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import State, call
from robustbench.core.errors import OracleError
from robustbench.core.node.bindings import Callbacks, LinearBinding, Walk
from robustbench.core.node.python_oracles import bind_linear, compile_adapters
from robustbench.core.node.state import NONE, Node, fix, make_node, sum_over, unfix
from robustbench.core.oracles import Compiles, Trims
from robustbench.problems.base import Problem
from robustbench.uncertainty.budgeted import Budgeted
from robustbench.uncertainty.thresholds import Fixings, Probe, Range


class _Costs(State):
    nominal: Floats
    deviation: Floats
    node: Node
    oracle: LinearBinding
    rises: Floats
    """The deviations of the answer's variables."""


@kernel
def _solve(costs: _Costs, low: float, high: float, deadline: float) -> tuple[float, float, int]:
    """The oracle's bound, and its answer's nominal cost and number of ones, or NONE.

    The bound is NaN if the oracle has failed.
    """
    node, nominal, deviation = costs.node, costs.nominal, costs.deviation
    for variable in range(len(nominal)):
        rise = deviation[variable] - low if deviation[variable] >= high else 0.0
        node.costs[variable] = nominal[variable] + rise
    node.threshold, node.watch.deadline = -np.inf, deadline
    if not call(costs.oracle.minimize, costs.oracle.state, node):
        return np.nan, 0.0, NONE
    bound = node.minimum + sum_over(node.costs, node.ones, node.one_count)
    free_ones = node.candidate_size
    if free_ones == NONE:
        return bound, 0.0, NONE
    base = 0.0
    for i in range(free_ones + node.one_count):
        variable = node.candidate[i] if i < free_ones else node.ones[i - free_ones]
        base, costs.rises[i] = base + nominal[variable], deviation[variable]
    return bound, base, free_ones + node.one_count


class BudgetedRanges:
    """It calls the oracle as the search does: a call through Python costs more than a selection."""

    def __init__(self, budgeted: Budgeted, problem: Problem, callbacks: Callbacks) -> None:
        self.budgeted, self.oracle, self.callbacks = budgeted, problem.oracle(), callbacks
        # No solution gains more than every negative cost.
        self.whole = Range(float(np.minimum(budgeted.nominal, 0).sum()), 0.0)
        self.fixings: Fixings = ()
        self.node = node = make_node(budgeted.size, budgeted.size, free_only=False)
        node.watch.report = callbacks.address(lambda: None)  # Any callback lets Python see Ctrl-C.
        self.costs = _Costs(
            nominal=budgeted.nominal,
            deviation=budgeted.deviation,
            node=node,
            oracle=bind_linear(self.oracle, node, Walk(), callbacks),
            rises=np.zeros(budgeted.size),
        )

    def warm_up(self) -> None:
        _solve.compile((_Costs._numba_type_, float64, float64, float64))  # type: ignore[attr-defined]
        compile_adapters(make_node(1, 1))
        if offers(self.oracle, Compiles):
            self.oracle.warm_up()

    def probe(self, span: Range, deadline: float) -> Probe:
        """Raises what a callback has raised meanwhile."""
        if span.fixings != self.fixings:
            self.fixings = span.fixings
            unfix(self.node, self.budgeted.size)
            for variable, value in span.fixings:
                fix(self.node, variable, value)
        bound, base, count = _solve(self.costs, span.low, span.high, deadline)
        if self.callbacks.error is not None:
            raise self.callbacks.error
        if np.isnan(bound):
            raise OracleError("the oracle has failed")
        bound += self.budgeted.budget * span.low
        if count == NONE:
            return Probe(bound)
        rises = self.costs.rises[:count]
        rises.sort()
        return Probe(bound, rises, base + self.budgeted.greatest_rise(rises))

    def solution(self) -> Binary:
        x = (self.node.fixed == 1).astype(np.int8)
        x[self.node.candidate[: self.node.candidate_size]] = 1
        return self.oracle.trimmed(x) if offers(self.oracle, Trims) else x
