"""The certain problems of Bertsimas and Sim, each of which bounds a range of thresholds.

The robust optimum is the least, over thresholds t >= 0, of

    F(t) = budget * t + min over x of (nominal + max(deviation - t, 0)) @ x.

For t from `low` to `high`, leave out the deviations below `high`. That changes no cost at `high`,
raises none elsewhere, and makes each solution's cost linear in t, so least at an end. The range
that holds the last optimal threshold has F(high) above the optimum, so its cost at `low` is a
bound on that optimum.
"""

from typing import NamedTuple

import numpy as np
from numba import float64

from robustbench.core.arrays import Binary, Floats
from robustbench.core.compiled.bindings import Callbacks, LinearBinding, Walk
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.node import NONE, Node, fix, make_node, sum_over, unfix
from robustbench.core.compiled.python_oracles import bind_linear, compile_adapters
from robustbench.core.compiled.state import State, call
from robustbench.core.oracles import LinearOracle
from robustbench.uncertainty.budgeted import Budgeted

Fixings = tuple[tuple[int, int], ...]
"""Variables with their values."""


class _Costs(State):
    nominal: Floats
    deviation: Floats
    node: Node
    oracle: LinearBinding
    rises: Floats
    """The deviations of the answer's variables."""


@kernel
def _solve(costs: _Costs, low: float, high: float) -> tuple[float, float, int]:
    """The oracle's bound, and its answer's nominal cost and number of ones, or NONE."""
    node, nominal, deviation = costs.node, costs.nominal, costs.deviation
    for variable in range(len(nominal)):
        rise = deviation[variable] - low if deviation[variable] >= high else 0.0
        node.subgradient[variable] = nominal[variable] + rise
    node.threshold = -np.inf
    if not call(costs.oracle.minimize, costs.oracle.state, node):
        return -np.inf, 0.0, NONE
    bound = node.minimum + sum_over(node.subgradient, node.ones, node.one_count)
    free_ones = node.candidate_size
    if free_ones == NONE:
        return bound, 0.0, NONE
    base = 0.0
    for i in range(free_ones + node.one_count):
        variable = node.candidate[i] if i < free_ones else node.ones[i - free_ones]
        base, costs.rises[i] = base + nominal[variable], deviation[variable]
    return bound, base, free_ones + node.one_count


def compile_kernels() -> None:
    _solve.compile((_Costs._numba_type_, float64, float64))  # type: ignore[attr-defined]
    compile_adapters(make_node(1, 1))


class Probe(NamedTuple):
    bound: float
    rises: Floats | None = None
    """The deviations of the answer's variables in rising order, if there is an answer."""
    worst_case: float = np.inf
    """Of that answer."""


class RangeOracle:
    """LIN-O as the search calls it, since a call through Python costs more than a selection."""

    def __init__(self, oracle: LinearOracle, budgeted: Budgeted, callbacks: Callbacks) -> None:
        self.budgeted, self.callbacks, size = budgeted, callbacks, budgeted.size
        self.node = make_node(size, size, free_only=False)
        self.fixings: Fixings = ()
        self.costs = _Costs(
            nominal=budgeted.nominal,
            deviation=budgeted.deviation,
            node=self.node,
            oracle=bind_linear(oracle, self.node, Walk(), callbacks),
            rises=np.zeros(size),
        )

    def probe(self, low: float, high: float, fixings: Fixings) -> Probe:
        """Raises what a callback has raised meanwhile."""
        if fixings != self.fixings:
            self.fixings = fixings
            unfix(self.node, self.budgeted.size)
            for variable, value in fixings:
                fix(self.node, variable, value)
        bound, base, count = _solve(self.costs, low, high)
        if self.callbacks.error is not None:
            raise self.callbacks.error
        bound += self.budgeted.budget * low
        if count == NONE:
            return Probe(bound)
        rises = self.costs.rises[:count]
        rises.sort()
        return Probe(bound, rises, base + self.budgeted.greatest_rise(rises))

    def solution(self) -> Binary:
        """The last probe's answer."""
        x = (self.node.fixed == 1).astype(np.int8)
        x[self.node.candidate[: self.node.candidate_size]] = 1
        return x
