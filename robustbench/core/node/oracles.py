"""What oracles and masters are built on, whether they are kernels or written in Python."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, ClassVar

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import LANES, add_rows, fill
from robustbench.core.compiled.state import Matrix, State, Variables, call, operation
from robustbench.core.errors import OracleError
from robustbench.core.interrupts import on_ctrl_c
from robustbench.core.node.bindings import (
    MOST_MOVES,
    OPERATION,
    Callbacks,
    Holdings,
    LinearBinding,
    SimplexBinding,
    Walk,
)
from robustbench.core.node.state import (
    NONE,
    REPORT_EVERY,
    Node,
    grow_node,
    make_node,
    reserve_multipliers,
    succeeds,
    sum_over,
    write_solution,
)
from robustbench.core.oracles import (
    Answer,
    LinearOracle,
    Query,
    SimplexOracle,
    SimplexSolution,
)

# --------------------------------------------------------------------------------------------------
# What all masters share: their account of the node's vertices, and the mixing of scenarios.


def master_binding(**fields: Any) -> SimplexBinding:
    """For a master that has no scenarios and keeps no basis, unless the fields say otherwise."""
    defaults = {"costs": np.zeros((0, 0)), "constants": np.zeros(0), "holds": Holdings()}
    return SimplexBinding(**defaults | fields)


@kernel
def sees_new_fixings(holds: Holdings, node: Node) -> bool:
    """True at the first call after the fixings have changed."""
    is_new, holds.version = holds.version != node.version, node.version
    return is_new


@kernel
def restart(master: SimplexBinding, node: Node) -> None:
    """Make the master forget its basis."""
    master.holds.vertices = 0
    succeeds(node.watch, call(master.restart, master.basis, node))


@kernel
def renumber(master: SimplexBinding, node: Node) -> None:
    """Tell the master what `compact_vertices` has done."""
    holds, left = master.holds, 0
    if holds.vertices:
        succeeds(node.watch, call(master.renumber, master.basis, node))
    for v in range(holds.vertices):
        left += node.new_number[v] != NONE
    holds.vertices = left
    if left == 0:
        restart(master, node)


@kernel
def _mix_some(node: Node, costs: Matrix, variables: Variables) -> None:
    """Four variables at once, so that their sums stay in registers. The last may be repeated."""
    proposal, mixture, last = node.proposal, node.costs, len(variables) - 1
    for i in range(0, len(variables), 4):
        a, b = variables[i], variables[min(i + 1, last)]
        c, d = variables[min(i + 2, last)], variables[min(i + 3, last)]
        of_a = of_b = of_c = of_d = 0.0
        for k in range(proposal.count):
            weight, row = proposal.weights[k], costs[proposal.scenarios[k]]
            of_a, of_b = of_a + weight * row[a], of_b + weight * row[b]
            of_c, of_d = of_c + weight * row[c], of_d + weight * row[d]
        mixture[a], mixture[b], mixture[c], mixture[d] = of_a, of_b, of_c, of_d


@kernel
def mix(node: Node, costs: Matrix, constants: Floats) -> bool:
    """Scale the proposal to a sum of 1, and write that mixture of these scenarios to the node.

    Without scenarios, the node keeps the costs that it has. Return False if no mixture results.
    """
    if len(constants) == 0:
        return True
    count, scenarios, weights = node.proposal.count, node.proposal.scenarios, node.proposal.weights
    mixture, size, total, constant = node.costs, len(node.fixed), 0.0, 0.0
    for k in range(count):
        total += weights[k]
    for k in range(count):
        weights[k] /= total
        constant += weights[k] * constants[scenarios[k]]
    few_matter = node.free_only and LANES * (node.free_count + node.one_count) < size
    if few_matter or costs.shape[1] < len(mixture):  # A sweep needs rows of whole vectors.
        listed = node.free_count if node.free_only else size
        for variables in (node.order[:listed], node.ones[: node.one_count]):
            _mix_some(node, costs, variables)
    else:
        fill(mixture, 0.0, size)
        add_rows(mixture, costs, scenarios, weights, count, size)
    node.constant = constant + sum_over(mixture, node.ones, node.one_count)
    return 0.0 < total < np.inf


# --------------------------------------------------------------------------------------------------
# The base of a SIM-O that is made of kernels and saves no basis.


class CompiledMaster(SimplexOracle):
    """The search calls the kernels without Python. `minimize` lets Python call them too."""

    state_type: ClassVar[type[State]]
    kernels: ClassVar[tuple[Callable[..., int], ...]]
    """Named as in `SimplexBinding`."""

    def __init__(self, reference: SimplexOracle) -> None:
        self.reference = reference

    @abstractmethod
    def make_state(self, node: Node, callbacks: Callbacks) -> Any:
        """The kernels' first argument, for one search. It keeps its `Holdings` in `holds`."""

    @classmethod
    @cache
    def addresses(cls) -> dict[str, int]:
        """The first call compiles the kernels, or loads them from the cache."""
        return {each.__name__: operation(each, cls.state_type, Node) for each in cls.kernels}

    def bind(self, node: Node, callbacks: Callbacks) -> SimplexBinding:
        state = self.make_state(node, callbacks)
        address = callbacks.keep(state)
        return master_binding(state=address, basis=address, holds=state.holds, **self.addresses())

    def minimize(self, vertices: Floats) -> SimplexSolution:
        return solve_once(self, vertices) or self.reference.minimize(vertices)


def solve_once(master: Any, vertices: Floats) -> SimplexSolution | None:
    """One exact solve from scratch, for a caller in Python. None after numerical trouble."""
    count, size = vertices.shape
    node, callbacks = make_node(size, size), Callbacks()
    for number, vertex in enumerate(vertices):
        grow_node(node)
        ones = np.flatnonzero(vertex)
        node.vertices[number, : len(ones)], node.sizes[number] = ones, len(ones)
        node.vertex_count += 1
    binding = master.bind(node, callbacks)
    solved = OPERATION(binding.minimize)(binding.state, node.address)
    callbacks.release()
    if not (solved and mix(node, binding.costs, binding.constants)):
        return None
    return SimplexSolution(node.weights[:count], node.costs[:size], node.constant)


@kernel
def complete_answer(node: Node, constant: float) -> None:
    """Derive the rest of SIM-O's answer from the weights, the whole subgradient and c0."""
    ascents, height = node.ascents, 0.0
    for v in range(node.vertex_count):
        ascents[v] = sum_over(node.costs, node.vertices[v], int64(node.sizes[v]))
        height += node.weights[v] * ascents[v]
    for v in range(node.vertex_count):
        ascents[v] -= height
    node.constant = constant + sum_over(node.costs, node.ones, node.one_count)
    node.value = node.constant + height


# --------------------------------------------------------------------------------------------------
# The base of every LIN-O that is made of kernels.


class CompiledOracle(ABC):
    """The search calls the kernels without Python. The methods here let Python call them too."""

    state_type: ClassVar[type[State]]
    kernels: ClassVar[dict[str, Callable[..., int]]] = {}
    """By their names in `LinearBinding`. Only `minimize` is required."""

    def __init_subclass__(cls) -> None:
        # A protocol takes a method that is None for a missing one.
        for name in {"price", "exchanges"} - set(vars(cls)):
            if "kernels" in vars(cls):
                setattr(cls, name, vars(CompiledOracle)[name] if name in cls.kernels else None)

    def __init__(self, size: int) -> None:
        self.size = size

    @abstractmethod
    def make_state(self, callbacks: Callbacks) -> State:
        """The kernels' first argument, for one search."""

    def warm_up(self) -> None:
        self._addresses()

    def bind(self, callbacks: Callbacks) -> LinearBinding:
        return LinearBinding(state=callbacks.keep(self.make_state(callbacks)), **self._addresses())

    def minimize(self, query: Query) -> Answer:
        node = self._ask(query)
        bound = node.minimum + float(query.cost @ (query.fixed == 1))
        if node.candidate_size == NONE:
            return Answer(None, bound)
        x = (query.fixed == 1).astype(np.int8)
        x[node.candidate[: node.candidate_size]] = 1
        return Answer(x, bound)

    def price(self, query: Query) -> tuple[Floats, Floats]:
        node = self._ask(query)
        node.if_zero[:] = node.if_one[:] = node.minimum
        if node.candidate_size != NONE:
            self._call("price", node)
        paid = query.cost @ (query.fixed == 1)
        return node.if_zero + paid, node.if_one + paid

    def exchanges(self, x: Binary, fixed: Binary) -> Indices:
        movable = np.flatnonzero(fixed == FREE).astype(np.uint32)
        walk = Walk(x=x.astype(np.int8), fixed=fixed.astype(np.int8), movable=movable)
        walk.movable_count = len(movable)
        walk.moves = np.empty((min((self.size + 1) ** 2, MOST_MOVES), 4), np.int32)
        self._call("exchanges", walk)
        return walk.moves[: walk.move_count]

    @classmethod
    @cache
    def _addresses(cls) -> dict[str, int]:
        return {
            name: operation(function, cls.state_type, Walk if name == "exchanges" else Node)
            for name, function in cls.kernels.items()
        }

    @cached_property
    def _own_search(self) -> tuple[Node, LinearBinding, Callbacks]:
        """What stands in for a search when Python calls, so that those calls warm-start too."""
        node, callbacks = make_node(self.size, 1, free_only=False), Callbacks()
        node.watch.report = callbacks.address(lambda: None)  # Any callback lets Python see Ctrl-C.
        return node, self.bind(callbacks), callbacks

    def _call(self, name: str, argument: Any) -> None:
        _, binding, callbacks = self._own_search
        callbacks.error = None
        with on_ctrl_c(callbacks.interrupt, pass_on=True):
            status = OPERATION(getattr(binding, name))(binding.state, argument.address)
        if callbacks.error is not None:
            raise callbacks.error
        if not status:
            raise OracleError(f"the oracle's kernel `{name}` has failed, as printed above")

    def _ask(self, query: Query) -> Node:
        node = self._own_search[0]
        if not np.array_equal(node.fixed, query.fixed):
            _set_fixings(node, query.fixed)
        node.costs[: self.size] = query.cost
        node.threshold = query.threshold - float(query.cost @ (query.fixed == 1))
        watch = node.watch
        watch.deadline, watch.stopped = query.deadline, False
        watch.next_report = time.monotonic() + REPORT_EVERY
        self._call("minimize", node)
        return node


def _set_fixings(node: Node, fixed: Binary) -> None:
    ones = np.flatnonzero(fixed == 1)
    node.fixed[:] = fixed
    node.order[:] = np.argsort(fixed != FREE, kind="stable")
    node.position[node.order] = np.arange(len(fixed))
    node.free_count = int(np.count_nonzero(fixed == FREE))
    node.ones[: len(ones)], node.one_count = ones, len(ones)
    node.version += 1


# --------------------------------------------------------------------------------------------------
# Writing down the moves of a local search, for the oracles that offer `exchanges`.


MOST_SWAPS = 50_000
"""Beyond this many, a step of the local search costs more than it is likely to gain."""


@kernel
def add_move(walk: Walk, leaving: int, entering: int, also_out: int, also_in: int) -> None:
    if walk.move_count < len(walk.moves):
        moves, move = walk.moves, walk.move_count
        moves[move, 0], moves[move, 1] = leaving, entering
        moves[move, 2], moves[move, 3] = also_out, also_in
        walk.move_count += 1


@kernel
def list_swaps(walk: Walk, leaving: Indices, entering: Indices, spare: int) -> None:
    """All swaps of movable items, or an even sample of them if there are very many.

    `leaving` and `entering` are work space. With `spare` at 1, each side may also be NONE.
    """
    leaving[0] = entering[0] = NONE
    leavers = enterers = spare
    for i in range(walk.movable_count):
        item = walk.movable[i]
        # The item is written to both lists, and only the list that it belongs to grows.
        leaving[leavers] = entering[enterers] = item
        leavers += walk.x[item]
        enterers += 1 - walk.x[item]
    moves, count = walk.moves, 0
    total, most = leavers * enterers - spare, min(len(moves), MOST_SWAPS)
    if total > 0 and most > 0:
        # Every `stride`-th pair is taken. Starting at `spare` skips the pair of NONE and NONE.
        stride, j = (total + most - 1) // most, spare
        for i in range(leavers):
            while j < enterers:
                moves[count, 0], moves[count, 1] = leaving[i], entering[j]
                moves[count, 2], moves[count, 3] = NONE, NONE
                count, j = count + 1, j + stride
            j -= enterers
    walk.move_count = count


# --------------------------------------------------------------------------------------------------
# Binding oracles to a search. One written in Python is called back.
#
# A compiled one gives the search its addresses itself, through these methods:
#
# - a LIN-O's `bind(callbacks)` and a SIM-O's `bind(node, callbacks)` return the binding;
# - `bind_exchanges(callbacks)` returns its `state` and `exchanges`, for a LIN-O in Python whose
#   moves come from a kernel;
# - `bind_outer(costs, constants, own_binding, callbacks)` returns an outer relaxation of its own
#   for scenarios, which `compile_outer()` compiles.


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
