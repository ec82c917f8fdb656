"""Closing a node by listing all of its solutions that may beat the incumbent.

Under the costs behind a node's bound, few solutions lie within its gap. To look at one takes
nanoseconds, and to bound a node takes microseconds. So a problem may have a lister, which goes
through those solutions and screens each against several scenarios at once. This module has what
the listers share. The screen is computed from the data, and errs only by letting a solution pass.
"""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import LANES, add_multiple, aligned_zeros, fill
from robustbench.core.compiled.state import Matrix, State, Variables, operation
from robustbench.core.node.oracles import CompiledOracle
from robustbench.core.node.rules import SparseRules, add_column
from robustbench.core.oracles import Mixtures
from robustbench.core.search.decomposition import try_candidate
from robustbench.core.search.proving import THRESHOLD_MARGIN
from robustbench.core.search.state import Search

MOST_LIMITS = 4 * LANES
"""A solution that passes the screen is evaluated under all further scenarios."""
MARGIN = 1e-12
"""Each limit is loosened by this share of its terms' sizes, which is far above their rounding."""
BUDGET = 0
"""The first limit is on a solution's reduced costs, which must stay within the node's gap."""
_NARROWER, _WIDER = 0.85, 1.02
"""How the widest gap that is worth a try changes after a failure, and after a success."""


class Screen(State):
    """Linear limits that a solution must keep: the lister's own, the rules, and some scenarios."""

    costs: Matrix
    constants: Floats
    first_rule: int
    first_scenario: int
    limits: int
    """The number of all of them."""
    scenarios: Variables
    """The scenario of each limit from `first_scenario` on."""
    is_taken: Binary
    """Zeros, in which those scenarios are marked while they are chosen."""

    level: float
    """Only a solution whose worst case is at most this must be listed."""
    rooms: Matrix
    """What each limit leaves, at each depth of the lister's search."""
    falls: Floats
    """By how much each room falls with the level."""
    sizes: Floats
    """Of the terms that each limit has had so far."""
    column: Floats
    widest_gap: float
    """A lister that has given up is not asked again until the gap is narrower."""


def make_screen(mixtures: Mixtures, rules: SparseRules, own_limits: int, depth: int) -> Screen:
    first_scenario = own_limits + rules.count
    screen = Screen(
        costs=mixtures.costs,
        constants=mixtures.constants,
        first_rule=own_limits,
        first_scenario=first_scenario,
        limits=min(first_scenario + len(mixtures.costs), MOST_LIMITS),
        scenarios=np.zeros(MOST_LIMITS, np.uint32),
        is_taken=np.zeros(len(mixtures.costs), np.int8),
        rooms=aligned_zeros(depth + 1, MOST_LIMITS),
        widest_gap=math.inf,
    )
    screen.falls, screen.sizes, screen.column = aligned_zeros(3, MOST_LIMITS)
    return screen


class OracleWithLister(CompiledOracle):
    """It must `price`."""

    listing: ClassVar[tuple[Any, type[State]]]
    """The kernel for `Search.list_solutions`, and the type of its state."""

    @abstractmethod
    def make_lister(self, state: Any, mixtures: Mixtures, rules: SparseRules) -> State:
        """The lister's state for one search, in which the oracle has this one."""

    def compile_lister(self) -> int:
        return operation(*self.listing, Search)


@kernel
def level_of(search: Search) -> float:
    return search.best.cutoff + THRESHOLD_MARGIN * search.best.tolerance


@kernel
def _choose_scenarios(screen: Screen, search: Search) -> None:
    """Those behind the node's bound come first, since they turn the most solutions away."""
    proposal, is_taken, limit = search.node.proposal, screen.is_taken, screen.first_scenario
    for k in range(proposal.count + len(is_taken)):
        if limit == screen.limits:
            break
        scenario = int64(proposal.scenarios[k]) if k < proposal.count else k - proposal.count
        if scenario < len(is_taken) and not is_taken[scenario]:  # A master's rules come after them.
            screen.scenarios[limit], is_taken[scenario] = scenario, 1
            limit += 1
    for scenario in screen.scenarios[screen.first_scenario : screen.limits]:
        is_taken[scenario] = 0


@kernel
def write_column(screen: Screen, search: Search, variable: int, column: Floats) -> None:
    """What choosing the variable takes from each room. The lister's own limits get 0."""
    fill(column, 0.0, screen.limits)
    add_column(search.rules, column[screen.first_rule :], variable, 1.0)
    for limit in range(screen.first_scenario, screen.limits):
        column[limit] = screen.costs[screen.scenarios[limit], variable]
    for limit in range(screen.first_rule, screen.limits):
        screen.sizes[limit] += abs(column[limit])


@kernel
def open_screen(screen: Screen, search: Search) -> None:
    """Write the first rooms, which are those that the variables fixed to one leave."""
    node, rules, room, sizes = search.node, search.rules, screen.rooms[0], screen.sizes
    screen.level = level_of(search)
    _choose_scenarios(screen, search)
    for array in (room, sizes, screen.falls):
        fill(array, 0.0, int64(MOST_LIMITS))
    screen.falls[BUDGET] = 1.0
    for rule in range(rules.count):
        room[screen.first_rule + rule] = rules.sides[rule] + rules.margins[rule]
        sizes[screen.first_rule + rule] = abs(rules.sides[rule])
    for limit in range(screen.first_scenario, screen.limits):
        constant = screen.constants[screen.scenarios[limit]]
        room[limit], sizes[limit] = screen.level - constant, abs(screen.level) + abs(constant)
        screen.falls[limit] = 1.0
    for variable in node.ones[: node.one_count]:
        write_column(screen, search, int64(variable), screen.column)
        add_multiple(room, -1.0, screen.column, screen.limits)


@kernel
def add_margins(screen: Screen) -> None:
    """Call it once all columns are written."""
    add_multiple(screen.rooms[0], MARGIN, screen.sizes, screen.limits)


@kernel
def submit(screen: Screen, search: Search, depth: int) -> bool:
    """Try the node's candidate, and let the rooms follow the cutoff. False if that fails."""
    if not try_candidate(search):
        return False
    level = level_of(search)
    if level < screen.level:
        for above in range(depth + 1):
            add_multiple(screen.rooms[above], level - screen.level, screen.falls, screen.limits)
        screen.level = level
    return True


@kernel
def conclude(screen: Screen, search: Search, gap: float, is_complete: bool) -> None:
    """Raise the node's bound if all its solutions up to the level have been tried."""
    if is_complete:
        search.bound = max(search.bound, screen.level)
    screen.widest_gap = screen.widest_gap * _WIDER if is_complete else gap * _NARROWER
