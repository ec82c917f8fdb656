"""The current node of the search, which is also where the two oracles read and answer."""

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import aligned_zeros
from robustbench.core.compiled.state import Keys, State, VariableMatrix, Variables, call, enlarged
from robustbench.core.compiled.vectors import padded
from robustbench.core.node.watch import Watch, make_watch

NONE = -1


class Node(State):
    """The fixings, SD's vertices, and the latest question to and answer of each oracle.

    A solution is stored as the list of its free ones. It also holds every variable fixed to one.
    """

    watch: Watch
    """An oracle whose call may take long asks `out_of_time(node.watch)` now and then."""

    fixed: Binary
    order: Variables
    """All variables: the free ones first, then the fixed ones, latest first."""
    position: Variables
    """The inverse of `order`."""
    free_count: int
    free_only: bool
    """Whether oracles visit the free variables one by one, or sweep over all variables."""
    ones: Variables
    one_count: int
    version: int
    """Changes whenever the fixings do, so that an oracle can keep what it derived from them."""

    vertices: VariableMatrix
    """V"""
    sizes: Indices
    keys: Keys
    """A hash of each vertex."""
    vertex_count: int
    new_number: Indices
    """Where `compact_vertices` moves each vertex, or NONE."""
    grow: int
    """A callback that makes room for more vertices."""

    # SIM-O's answer
    weights: Floats
    """alpha. The last entry of this array and the next is spare."""
    ascents: Floats
    """c @ (v - x) for each vertex v."""
    point: Floats
    """x, on the free variables, after `combine_vertices`."""
    support: Variables
    """Where `point` is not zero."""
    support_size: int
    costs: Floats
    """c, on the free variables; padded to whole vectors."""
    constant: float
    """c0, plus c's entries for the variables fixed to one."""
    value: float
    """f(x)"""
    rough_above: float
    """If its value is above this, SIM-O may answer for a subset of the uncertainty set."""

    # LIN-O's question and answer, for the costs in `costs`
    threshold: float
    """As in `Query`, for the cost of the free variables."""
    candidate: Variables
    candidate_size: int
    """NONE if there is no candidate."""
    minimum: float
    """A lower bound on the least cost of the free variables."""
    if_zero: Floats
    """From `price`: such a bound with each free variable fixed to 0, and below, to 1."""
    if_one: Floats

    worst_case: float
    """In: the value to beat. Out: the candidate's worst case, if it is less."""


def make_node(size: int, most_ones: int, free_only: bool = True) -> Node:
    node = Node(
        watch=make_watch(),
        fixed=np.full(size, FREE, np.int8),
        order=np.arange(size, dtype=np.uint32),
        position=np.arange(size, dtype=np.uint32),
        free_count=size,
        free_only=free_only,
        ones=np.zeros(size, np.uint32),
        version=1,
        vertices=np.zeros((64, max(most_ones, 1)), np.uint32),
        sizes=np.zeros(64, np.int32),
        keys=np.zeros(64, np.int64),
        new_number=np.zeros(64, np.int32),
        weights=np.zeros(64),
        ascents=np.zeros(64),
        support=np.zeros(size + 1, np.uint32),
        costs=aligned_zeros(padded(size)),
        candidate=np.zeros(size + 1, np.uint32),
    )
    node.point, node.if_zero, node.if_one = np.zeros((3, size))
    return node


def grow_node(node: Node) -> None:
    for name in ("vertices", "sizes", "keys", "new_number", "weights", "ascents"):
        setattr(node, name, enlarged(getattr(node, name), node.vertex_count + 2))


@kernel
def fix(node: Node, variable: int, value: int) -> None:
    node.free_count -= 1
    here, last = node.position[variable], node.order[node.free_count]
    node.order[here], node.position[last] = last, here
    node.order[node.free_count], node.position[variable] = variable, node.free_count
    node.fixed[variable] = value
    if value == 1:
        node.ones[node.one_count] = variable
        node.one_count += 1
    node.version += 1


@kernel
def unfix(node: Node, free_count: int) -> None:
    """Undo the latest fixings, until `free_count` variables are free."""
    for i in range(node.free_count, free_count):
        node.one_count -= node.fixed[node.order[i]]
        node.fixed[node.order[i]] = FREE
    node.free_count = free_count
    node.version += 1


@kernel
def scramble(number: int) -> int:
    """A 64-bit hash whose sums over different sets almost never agree."""
    number = (number + 1) * 0x2545F4914F6CDD1D
    number = (number ^ (number >> 31)) * 0x1B873593CC9E2D51
    return number ^ (number >> 29)


@kernel
def candidate_key(node: Node) -> int:
    key = 0
    for i in range(node.candidate_size):
        key += scramble(int64(node.candidate[i]))
    return key


@kernel
def holds_candidate(node: Node) -> bool:
    """A clash of hashes would make SD branch early, but could not make a bound wrong."""
    key, keys, found = candidate_key(node), node.keys, False
    for v in range(node.vertex_count):
        found |= keys[v] == key
    return found


@kernel
def add_candidate(node: Node) -> bool:
    """False if there is no memory for it."""
    v = node.vertex_count
    if v + 1 >= len(node.sizes) and not call(node.grow, node, node):
        return False
    vertex, candidate = node.vertices[v], node.candidate
    for i in range(node.candidate_size):
        vertex[i] = candidate[i]
    node.sizes[v], node.keys[v], node.weights[v] = node.candidate_size, candidate_key(node), 0.0
    node.vertex_count += 1
    return True


@kernel
def mark_allowed_vertices(node: Node, new_ones: int) -> None:
    """After fixings, of which `new_ones` were to one: mark the vertices that break them."""
    fixed = node.fixed
    for v in range(node.vertex_count):
        vertex, size, ones = node.vertices[v], 0, 0
        for i in range(node.sizes[v]):
            variable = vertex[i]
            vertex[size] = variable
            size += fixed[variable] == FREE
            ones += fixed[variable] == 1
        allowed = ones == new_ones and size + ones == node.sizes[v]
        node.new_number[v] = v if allowed else NONE
        node.sizes[v] = size
    for i in range(node.one_count - new_ones, node.one_count):
        key = scramble(int64(node.ones[i]))
        for v in range(node.vertex_count):
            node.keys[v] -= key


@kernel
def compact_vertices(node: Node) -> None:
    """Remove the vertices whose `new_number` is NONE, and number the others in their order."""
    count = 0
    for v in range(node.vertex_count):
        if node.new_number[v] == NONE:
            continue
        if count != v:
            target, source = node.vertices[count], node.vertices[v]
            for i in range(node.sizes[v]):
                target[i] = source[i]
            node.sizes[count], node.keys[count] = node.sizes[v], node.keys[v]
            node.weights[count] = node.weights[v]
        node.new_number[v] = count
        count += 1
    node.vertex_count = count


@kernel
def combine_vertices(node: Node) -> None:
    point, support, count = node.point, node.support, 0
    for i in range(node.support_size):
        point[support[i]] = 0.0
    for v in range(node.vertex_count):
        weight, vertex = node.weights[v], node.vertices[v]
        if weight > 0.0:
            for i in range(node.sizes[v]):
                support[count] = vertex[i]
                count += point[vertex[i]] == 0.0
                point[vertex[i]] += weight
    node.support_size = count


@kernel
def sum_over(values: Floats, variables: Variables, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += values[variables[i]]
    return total


@kernel
def write_solution(node: Node, free_ones: Variables, count: int, x: Binary) -> None:
    """The 0/1 vector of a vertex or of the candidate."""
    for variable in range(len(x)):
        x[variable] = node.fixed[variable] == 1
    for i in range(count):
        x[free_ones[i]] = 1
