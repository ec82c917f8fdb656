"""What every kernel of a search sees: the clock and the current node."""

import ctypes
import math
import time

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import aligned_zeros, padded
from robustbench.core.compiled.state import (
    Keys,
    Matrix,
    State,
    VariableMatrix,
    Variables,
    call,
    enlarged,
)
from robustbench.core.node.bindings import OPERATION

# --------------------------------------------------------------------------------------------------
# How compiled code sees the time, a deadline and Ctrl-C.


REPORT_EVERY = 0.05
"""Seconds between returns to Python, which is also when Ctrl-C is seen."""

_SAME_CLOCK = {
    "clock_gettime(CLOCK_MONOTONIC)": "CLOCK_MONOTONIC",
    "mach_absolute_time()": "CLOCK_UPTIME_RAW",
}
"""For each source of `time.monotonic`, its name for `clock_gettime`. On macOS that is not
CLOCK_MONOTONIC, which runs on while the machine sleeps."""


class Watch(State):
    """The clock of `time.monotonic`, and when to stop. The first two fields are a C `timespec`."""

    seconds: int
    nanoseconds: int
    read: int
    """The address of `clock_gettime`, or of a stand-in."""
    clock: int

    now: float
    """The last reading."""
    deadline: float
    report: int
    """A callback into Python. If it fails, the work stops."""
    next_report: float
    stopped: bool
    """Stays set. Another thread may set it too."""
    rival_calls: int
    """Of the oracle, by a master whose worst case needs it. That master shares only the watch."""


@OPERATION
def _read_in_python(_: int, address: int) -> int:
    timespec = (ctypes.c_int64 * 2).from_address(address)
    timespec[0], timespec[1] = divmod(time.monotonic_ns(), 10**9)
    return 0


def clock_reader(source: str) -> tuple[int, int]:
    """The address of a function that reads the clock of this source, and its first argument."""
    if source in _SAME_CLOCK:
        function, clock = ctypes.pythonapi.clock_gettime, vars(time)[_SAME_CLOCK[source]]
        return ctypes.cast(function, ctypes.c_void_p).value or 0, clock
    return ctypes.cast(_read_in_python, ctypes.c_void_p).value or 0, 0


_READ, _CLOCK = clock_reader(time.get_clock_info("monotonic").implementation)


def make_watch() -> Watch:
    return Watch(read=_READ, clock=_CLOCK, deadline=math.inf)


@kernel
def tick(watch: Watch) -> float:
    """Read the clock, and return the seconds since the last reading."""
    before = watch.now
    call(watch.read, watch.clock, watch)
    watch.now = watch.seconds + 1e-9 * watch.nanoseconds
    return watch.now - before


@kernel
def succeeds(watch: Watch, status: int) -> bool:
    """Whether a `call` that gave this status has succeeded. If not, the work stops."""
    if not status:
        watch.stopped = True
    return status != 0


@kernel
def must_stop(watch: Watch) -> bool:
    """Report to Python if that is due, and check the deadline, by the last reading of the clock."""
    if watch.now >= watch.next_report:
        watch.next_report = watch.now + REPORT_EVERY
        succeeds(watch, call(watch.report, watch, watch))
    if watch.now >= watch.deadline:
        watch.stopped = True
    return watch.stopped


@kernel
def out_of_time(watch: Watch) -> bool:
    """For an oracle's long call: whether the deadline has passed or Ctrl-C was pressed.

    If so, the oracle answers at once with a valid bound and its best solution, if it has one.
    """
    call_started = watch.now
    tick(watch)
    stop = must_stop(watch)
    watch.now = call_started  # The search times the whole call by its own two readings.
    return stop


# --------------------------------------------------------------------------------------------------
# The current node of the search, which is also where the two oracles read and answer.


NONE = -1


class Multipliers(State):
    """Positive weights on some of the scenarios."""

    count: int
    scenarios: Variables
    weights: Floats


@kernel
def list_positive(numbers: Floats, proposal: Multipliers) -> None:
    """Make the positive numbers the proposal's weights, each on the scenario of its index."""
    count = 0
    for index in range(len(numbers)):
        proposal.scenarios[count], proposal.weights[count] = index, numbers[index]
        count += numbers[index] > 0.0
    proposal.count = count


class Node(State):
    """The fields come in groups, and each group says who writes it and when it is valid.

    A solution is stored as the list of its free ones. It also holds every variable fixed to one.
    The "free cost" of a solution is the sum of `costs` over that list.
    """

    watch: Watch
    """An oracle whose call may take long asks `out_of_time(node.watch)` now and then."""

    # The fixings are always valid. Only `fix` and `unfix` change them.
    fixed: Binary
    order: Variables
    """All variables: the free ones first, then the fixed ones, latest first."""
    position: Variables
    """The inverse of `order`."""
    free_count: int
    ones: Variables
    one_count: int
    version: int
    """Changes whenever the fixings do, so that an oracle can keep what it derived from them."""
    is_root: bool
    """The search sets this when it starts on the whole problem, and any fixing clears it."""
    free_only: bool
    """Whether few variables will be free, so that visiting those beats a sweep over all."""

    # The search writes SD's vertices, which are always valid.
    vertices: VariableMatrix
    sizes: Indices
    keys: Keys
    """A hash of each vertex."""
    vertex_count: int
    new_number: Indices
    """Where `compact_vertices` moves each vertex, or NONE if it is removed."""
    grow: int
    """A callback that makes room for more vertices."""

    # The search writes these before it calls a master or an outer relaxation.
    cutoff: float
    """A bound that reaches this prunes the node."""
    may_be_rough: bool
    """Whether a master may stop early once its value is above the cutoff."""

    # A master writes these, and they hold until the vertices or the fixings change.
    weights: Floats
    """Of the vertices, in the minimiser x. The last entry of this array and the next is spare."""
    ascents: Floats
    """c @ (v - x) for each vertex v, where c is the subgradient."""
    value: float
    """The bound that the relaxation may still reach, which for an exact master is f(x)."""

    # `combine_vertices` or an outer relaxation writes the minimiser, on the free variables.
    point: Floats
    """A rough relaxation may leave an entry a little outside the range from 0 to 1."""
    support: Variables
    """Where `point` is not zero."""
    support_size: int
    has_slopes: bool
    slopes: Matrix
    """If so: a guess at how fast the bound rises as a fractional variable moves to 0, and to 1."""

    # A master or an outer relaxation writes this. `prove` scales it, and it holds until the next.
    proposal: Multipliers
    """What the latest bound and prices rest on. It is empty for a set without scenarios."""

    # Whoever calls the problem's oracle writes the question.
    costs: Floats
    """Valid at least on the free variables, and padded to whole vectors."""
    constant: float
    """What every solution pays beside its free cost. Only a question from `prove` has one."""
    threshold: float
    """As in `Query`, for the free cost."""

    # The problem's oracle writes the answer, which holds until the next question.
    candidate: Variables
    candidate_size: int
    """NONE if there is no candidate."""
    minimum: float
    """A lower bound on the least free cost."""
    if_zero: Floats
    """`price` writes such a bound with each free variable fixed to 0, and below, to 1."""
    if_one: Floats
    row_price: float
    """For the lister of a problem that is one row: that row's multiplier, from `price` too."""

    to_beat: float
    """The search writes the incumbent's worst case here before it has a candidate evaluated."""
    worst_case: float
    """The master's answer: the candidate's worst case, or any value from `to_beat` up to that."""


def make_node(size: int, most_ones: int, free_only: bool = True, vertices: int = 64) -> Node:
    """With room for so many vertices at first."""
    return Node(
        watch=make_watch(),
        fixed=np.full(size, FREE, np.int8),
        order=np.arange(size, dtype=np.uint32),
        position=np.arange(size, dtype=np.uint32),
        free_count=size,
        free_only=free_only,
        ones=np.zeros(size, np.uint32),
        version=1,
        is_root=True,
        proposal=_make_multipliers(1),
        vertices=np.zeros((vertices, max(most_ones, 1)), np.uint32),
        sizes=np.zeros(vertices, np.int32),
        keys=np.zeros(vertices, np.int64),
        new_number=np.zeros(vertices, np.int32),
        weights=np.zeros(vertices),
        ascents=np.zeros(vertices),
        support=np.zeros(size + 1, np.uint32),
        costs=aligned_zeros(padded(size)),
        slopes=np.zeros((2, size)),
        candidate=np.zeros(size + 1, np.uint32),
        point=np.zeros(size),
        if_zero=np.zeros(size),
        if_one=np.zeros(size),
    )


def reserve_multipliers(node: Node, scenarios: int) -> None:
    """Make room for a proposal of so many scenarios, and one spare entry."""
    if len(node.proposal.weights) <= scenarios:
        node.proposal = _make_multipliers(scenarios + 1)


def _make_multipliers(room: int) -> Multipliers:
    return Multipliers(scenarios=np.zeros(room, np.uint32), weights=np.zeros(room))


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
    node.version, node.is_root = node.version + 1, False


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
def key_of(variables: Variables, count: int) -> int:
    key = 0
    for i in range(count):
        key += scramble(int64(variables[i]))
    return key


@kernel
def holds_candidate(node: Node) -> bool:
    """A clash of hashes would make SD branch early, but could not make a bound wrong."""
    key, keys, found = key_of(node.candidate, node.candidate_size), node.keys, False
    for v in range(node.vertex_count):
        found |= keys[v] == key
    return found


@kernel
def add_candidate(node: Node) -> bool:
    """Make the candidate a vertex. Return False if there is no memory for it."""
    v = node.vertex_count
    if v + 1 >= len(node.sizes) and not call(node.grow, node, node):
        return False
    vertex, candidate = node.vertices[v], node.candidate
    for i in range(node.candidate_size):
        vertex[i] = candidate[i]
    node.sizes[v], node.weights[v] = node.candidate_size, 0.0
    node.keys[v] = key_of(candidate, node.candidate_size)
    node.vertex_count += 1
    return True


@kernel
def mark_allowed_vertices(node: Node, new_ones: int) -> None:
    """Take newly fixed variables out of the vertices, and mark those that break a fixing.

    `new_ones` says how many of the new fixings were to one.
    """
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
    """Write the point that the master's weights stand for."""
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
    node.support_size, node.has_slopes = count, False


@kernel
def sum_over(values: Floats, variables: Variables, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += values[variables[i]]
    return total


@kernel
def write_solution(node: Node, free_ones: Variables, count: int, x: Binary) -> None:
    """Write a vertex or the candidate as a 0/1 vector."""
    for variable in range(len(x)):
        x[variable] = node.fixed[variable] == 1
    for i in range(count):
        x[free_ones[i]] = 1
