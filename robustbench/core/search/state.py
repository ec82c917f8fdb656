"""The state of one solve: its oracles, incumbent, counters and clock."""

import ctypes
import time
from typing import Any

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.compiled.bindings import OPERATION, LinearBinding, SimplexBinding, Walk
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.node import NONE, Node, compact_vertices, write_solution
from robustbench.core.compiled.state import IndexMatrix, Keys, Matrix, State, call
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING

REPORT_EVERY = 0.05
"""Seconds between returns to Python, which is also when Ctrl-C is seen."""


class Clock(State):
    """Starts with a C `timespec`."""

    seconds: int
    nanoseconds: int
    read: int
    identifier: int


def make_clock() -> Clock:
    """A monotonic clock, which compiled code reads without Python where the system allows."""
    clock = Clock()

    def read_in_python(_: int, __: int) -> int:
        clock.nanoseconds = time.monotonic_ns()
        return 0

    function: Any
    if hasattr(time, "clock_gettime"):
        function, clock.identifier = ctypes.pythonapi.clock_gettime, time.CLOCK_MONOTONIC
    else:
        function = clock.__dict__["keep_alive"] = OPERATION(read_in_python)
    clock.read = ctypes.cast(function, ctypes.c_void_p).value or 0
    return clock


class OpenNodes(State):
    """The stack of 0-children that wait for their turn."""

    count: int
    branches: IndexMatrix
    """For each: the variable, and the parent's numbers of free variables and of vertices."""
    bounds: Floats
    distances: Floats
    """How far the branching moves the variable."""
    words: Indices
    """The parents' vertices, each followed by its size."""
    word_count: int
    keys: Keys
    key_count: int
    anchors: Matrix
    """The parents' anchors as rows of variable and cost, each followed by its constant."""
    anchor_count: int
    grow: int


class Search(State):
    node: Node
    oracle: LinearBinding
    master: SimplexBinding
    fallback: SimplexBinding
    """Takes over a node on which `master` has numerical trouble."""
    perturbed: SimplexBinding
    """The SIM-O of Theorem 3, if `perturb`."""
    walk: Walk
    open: OpenNodes
    root_objective: Floats
    """The paper's "arbitrary objective", which gives the root its first vertex."""
    center: Floats
    """Does so for any other node that inherits none."""

    drop: int
    epsilon: float
    warm_start: bool
    perturb: bool
    reduced_cost_fixing: bool
    pseudo_costs: bool
    local_search: bool
    smoothing: bool
    lazy_scenarios: bool
    inherit_basis: bool
    root_only: bool

    base_tolerance: float
    tolerance: float
    gap: float
    step: float
    """If not 0, worst cases differ by whole steps."""
    step_margin: float

    incumbent: Binary
    objective: float
    cutoff: float
    """A node whose bound reaches this is pruned."""
    bound: float
    """Of the current node."""
    pruned_bound: float
    """The least bound of all that was pruned."""

    anchor: Floats
    anchor_constant: float
    gains: Matrix
    """Pseudo-costs: for each value and variable, and last for all, the summed gain per unit."""
    observations: Matrix
    root_flips: Floats
    """For each variable, the root's bound on solutions that differ from `root_values` in it."""
    root_values: Binary
    root_bound: float
    next_walk: int

    tree_nodes: int
    iterations: int
    oracle_calls: int
    oracle_time: float
    master_time: float
    clock: Clock
    now: float
    deadline: float
    """In seconds from now, until the search starts."""
    next_report: float
    report: int
    stopped: bool


@kernel
def tick(search: Search) -> float:
    """Read the clock, and return the seconds since the last reading."""
    clock, before = search.clock, search.now
    call(clock.read, clock.identifier, clock)
    search.now = clock.seconds + 1e-9 * clock.nanoseconds
    return search.now - before


@kernel
def must_stop(search: Search) -> bool:
    if search.now >= search.next_report:
        search.next_report = search.now + REPORT_EVERY
        search.stopped |= not call(search.report, search, search)
    search.stopped |= search.now >= search.deadline
    return search.stopped


@kernel
def set_objective(search: Search, objective: float) -> None:
    """For a new incumbent. The tolerance stays small beside its costs, and above their rounding."""
    search.objective, size = objective, 0.0
    for variable in range(len(search.incumbent)):
        size += search.incumbent[variable] * abs(search.center[variable])
    ceiling = RELATIVE_TOLERANCE * max(size, abs(objective), 1e-3 * search.base_tolerance)
    search.tolerance = max(min(search.base_tolerance, ceiling), ROUNDING * abs(objective))
    slack = max(search.tolerance, search.gap * abs(objective), search.step - search.step_margin)
    search.cutoff = objective - slack
    search.next_report = search.now


@kernel
def call_oracle(search: Search, threshold: float) -> bool:
    """LIN-O, and the upper bound from its answer. False if a callback has failed."""
    node = search.node
    node.threshold = threshold
    search.oracle_calls += 1
    succeeded = call(search.oracle.minimize, search.oracle.state, node)
    search.oracle_time += tick(search)
    if succeeded and node.candidate_size != NONE:
        node.worst_case = search.objective
        succeeded = call(search.master.evaluate, search.master.state, node)
        if succeeded and node.worst_case < search.objective:
            write_solution(node, node.candidate, node.candidate_size, search.incumbent)
            set_objective(search, node.worst_case)
    search.stopped |= not succeeded
    return succeeded != 0


@kernel
def remove_marked_vertices(search: Search) -> None:
    compact_vertices(search.node)
    call(search.master.renumber, search.master.state, search.node)
    if search.perturb:
        call(search.perturbed.renumber, search.perturbed.state, search.node)


@kernel
def prune(search: Search, bound: float) -> None:
    search.pruned_bound = min(search.pruned_bound, bound)


def global_bound(search: Search) -> float:
    waiting = search.open.bounds[: search.open.count].min(initial=np.inf)
    return float(min(search.bound, search.pruned_bound, waiting, search.objective))
