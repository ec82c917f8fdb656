"""Binding oracles to a search. One written in Python is called back.

A compiled one gives the search its addresses itself, through these methods:

- a LIN-O's `bind(callbacks)` and a SIM-O's `bind(node, callbacks)` return the binding;
- `bind_exchanges(callbacks)` returns its `state` and `exchanges`, for a LIN-O in Python whose moves
  come from a kernel;
- `bind_outer(costs, constants, own_binding, callbacks)` returns an outer relaxation for scenarios,
  which `compile_outer()` compiles.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.errors import OracleError
from robustbench.core.node.bindings import (
    Callbacks,
    LinearBinding,
    SimplexBinding,
    Walk,
)
from robustbench.core.node.masters import master_binding, mix
from robustbench.core.node.state import NONE, Node, make_node, reserve_multipliers, write_solution
from robustbench.core.oracles import (
    LinearOracle,
    Query,
    SimplexOracle,
)


@kernel
def _write_costs(node: Node, cost: Floats) -> None:
    for variable in range(len(cost)):
        cost[variable] = node.costs[variable] if node.fixed[variable] == FREE else 0.0


@kernel
def _read_candidate(node: Node, x: Binary) -> bool:
    """False unless `x` is a 0/1 vector that obeys the fixings and fits among the vertices."""
    size = 0
    for variable in range(len(x)):
        if node.fixed[variable] != FREE:
            if x[variable] != node.fixed[variable]:
                return False
        elif x[variable] == 1:
            node.candidate[size] = variable
            size += 1
        elif x[variable] != 0:
            return False
    node.candidate_size = size
    return size <= node.vertices.shape[1]


@kernel
def _write_vertices(node: Node, vertices: Floats) -> None:
    for v in range(node.vertex_count):
        for i in range(node.one_count):
            vertices[v, node.ones[i]] = 1.0
        for i in range(node.sizes[v]):
            vertices[v, node.vertices[v, i]] = 1.0


def _as_binary(x: np.ndarray) -> Binary:
    """A fresh array for `_read_candidate`, in which an entry other than 0 or 1 stays one."""
    if x.dtype == np.int8:
        return x.copy()
    return np.where((x == 0) | (x == 1), x, 2).astype(np.int8)


def vertex_matrix(node: Node) -> Floats:
    """One 0/1 row for each vertex."""
    vertices = np.zeros((node.vertex_count, len(node.fixed)))
    _write_vertices(node, vertices)
    return vertices


def bind_linear(
    oracle: LinearOracle, node: Node, walk: Walk, callbacks: Callbacks
) -> LinearBinding:
    if hasattr(oracle, "bind"):
        return oracle.bind(callbacks)
    query = Query(np.zeros(len(node.fixed)), node.fixed)
    callbacks.queries.append(query)

    def question() -> Query:
        _write_costs(node, query.cost)
        query.threshold, query.deadline = node.threshold, node.watch.deadline
        return query

    def minimize() -> None:
        x, bound = oracle.minimize(question())
        if math.isnan(bound):
            raise OracleError("the oracle's bound is NaN")
        node.minimum = bound
        if x is None:
            node.candidate_size = NONE
        elif x.shape != node.fixed.shape or not _read_candidate(node, _as_binary(x)):
            raise OracleError("the oracle's answer is not a 0/1 solution that obeys the fixings")

    def price(pricer: Any) -> None:
        node.if_zero[:], node.if_one[:] = pricer.price(question())

    def exchanges(neighbourhood: Any) -> None:
        moves = neighbourhood.exchanges(walk.x, walk.fixed)[: len(walk.moves)]
        walk.moves[: len(moves)] = moves
        walk.move_count = len(moves)

    binding = LinearBinding(minimize=callbacks.address(minimize))
    if hasattr(oracle, "price"):
        binding.price = callbacks.address(partial(price, oracle))
    if hasattr(oracle, "bind_exchanges"):
        binding.state, binding.exchanges = oracle.bind_exchanges(callbacks)
    elif hasattr(oracle, "exchanges"):
        binding.exchanges = callbacks.address(partial(exchanges, oracle))
    return binding


def bind_simplex(
    oracle: SimplexOracle, worst_case: Callable[[Binary], float], node: Node, callbacks: Callbacks
) -> SimplexBinding:
    if hasattr(oracle, "bind"):
        return oracle.bind(node, callbacks)
    x = np.zeros(len(node.fixed), np.int8)

    def minimize() -> None:
        vertices = vertex_matrix(node)
        weights, subgradient, constant = oracle.minimize(vertices)
        heights = vertices @ subgradient + constant
        value = float(weights @ heights)
        if not math.isfinite(value):
            raise OracleError("SIM-O's answer is not finite")
        node.weights[: len(weights)] = weights
        node.ascents[: len(weights)] = heights - value
        node.costs[: len(x)] = subgradient
        node.constant = constant + subgradient[node.ones[: node.one_count]].sum()
        node.value, node.proposal.count = value, 0
        if (mixture := oracle.scenario_weights()) is not None:
            _propose(node, mixture)

    def evaluate() -> None:
        write_solution(node, node.candidate, node.candidate_size, x)
        node.worst_case = worst_case(x)

    return master_binding(
        minimize=callbacks.address(minimize), evaluate=callbacks.address(evaluate)
    )


def _propose(node: Node, weights: Floats) -> None:
    reserve_multipliers(node, len(weights))
    proposal, used = node.proposal, np.flatnonzero(weights > 0)
    proposal.count = count = len(used)
    proposal.scenarios[:count], proposal.weights[:count] = used, weights[used]


@cache
def compile_adapters() -> None:
    """Compile the kernels that Python calls in a solve, since a tiny one might not reach them."""
    node, x = make_node(1, 1), np.zeros(1, np.int8)
    _write_costs(node, np.zeros(len(x)))
    _read_candidate(node, x)
    write_solution(node, node.candidate, 0, x)
    mix(node, np.zeros((0, 0)), np.zeros(0))
    vertex_matrix(node)
