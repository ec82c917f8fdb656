"""Putting a search together from its oracles and settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numba import int8

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.compiled.jit import announcing
from robustbench.core.compiled.simd import LANES
from robustbench.core.node.bindings import (
    MOST_MOVES,
    Callbacks,
    OuterBinding,
    Recording,
    SimplexBinding,
    Walk,
)
from robustbench.core.node.oracles import bind_linear, bind_simplex, compile_adapters
from robustbench.core.node.state import grow_node, make_node, reserve_multipliers
from robustbench.core.oracles import (
    GREATEST_IN_A_PROOF,
    LinearOracle,
    RuleRows,
    SideRules,
    SimplexOracle,
    UncertaintySet,
    trimmed,
    warm_up,
)
from robustbench.core.search import best_first
from robustbench.core.search.branch_and_bound import dive
from robustbench.core.search.decomposition import OWN_RULE
from robustbench.core.search.pool.subproblems import Recorder
from robustbench.core.search.state import (
    Effort,
    Incumbent,
    LocalSearch,
    PseudoCosts,
    Search,
    Smoothing,
    Switches,
    grow_open_nodes,
    make_open_nodes,
)
from robustbench.core.search.user_rules import UserRule
from robustbench.core.settings import DROP_RULES, PARTS, Settings, user_functions


@dataclass(frozen=True)
class Job:
    """What one thread needs for a search."""

    oracle: LinearOracle
    """It obeys the side rules, if there are any."""
    uncertainty: UncertaintySet
    settings: Settings
    cardinality: int | None = None
    """The number of ones in every solution, if there is such a number."""
    simplex_oracle: SimplexOracle | None = None
    """In place of the one that the settings name."""
    root_only: bool = False
    """Whether to solve the root's relaxation to the end, and not to branch."""
    on_solution: Callable[[Binary, float], tuple[Binary, float]] | None = None
    """Gets each solution that beats the incumbent, with its worst case. It returns the solution
    and the value that are to stand as the incumbent instead."""
    rules: SideRules | None = None
    """With these, the search calls their far quicker oracle, unless the master takes no rows."""
    recorder: Recorder | None = None
    """The writer of a proof."""

    @cached_property
    def rule_rows(self) -> RuleRows | None:
        """None unless there are rules beyond fixings, and the master can take them."""
        if self.rules is None or len(self.rules.sides) == 0:
            return None
        master, rows = self.master(), self.rules.rows(self.uncertainty.scale)
        if self.recorder:
            rows = rows._replace(greatest_multiplier=GREATEST_IN_A_PROOF)
        return rows if master.with_rules(rows) else None

    @property
    def search_oracle(self) -> LinearOracle:
        if self.rules and (self.rule_rows or len(self.rules.sides) == 0):
            return self.rules.oracle
        return self.oracle

    def master(self) -> SimplexOracle:
        if self.simplex_oracle:
            return self.simplex_oracle
        reference = self.uncertainty.reference_oracle() if self.settings.master == "highs" else None
        return reference or self.uncertainty.simplex_oracle()

    def outer(self) -> tuple[Any, tuple[Floats, Floats]] | None:
        """If the search will use an outer relaxation: the oracle that has it, and the scenarios."""
        oracle, rows = self.search_oracle, self.uncertainty.scenario_rows()
        wanted = self.settings.outer_relaxation and not self.root_only
        return (oracle, rows) if wanted and rows and hasattr(oracle, "bind_outer") else None


def compile_kernels(job: Job, announce: Callable[[str], object]) -> None:
    """Compile, or load from the cache, all that this job will run."""
    with announcing(announce):
        _compile_search()
        warm_up(job.search_oracle)
        job.uncertainty.warm_up()
        if outer := job.outer():
            outer[0].compile_outer()
        if job.settings.order == "best":
            best_first.operations()


@cache
def _compile_search() -> None:
    dive.compile((Search._numba_type_, int8[::1]))  # type: ignore[attr-defined]
    compile_adapters()


def make_search(job: Job, gap: float, deadline: float, callbacks: Callbacks) -> Search:
    """At the root, and without an incumbent."""
    uncertainty, settings, size = job.uncertainty, job.settings, job.uncertainty.size
    most_ones = size if job.cardinality is None else job.cardinality
    node = make_node(size, most_ones)
    node.watch.deadline = deadline
    node.grow = callbacks.address(lambda: grow_node(node))
    walk = Walk(random=settings.seed)
    walk.oracle = bind_linear(job.search_oracle, node, walk, callbacks)
    best = _make_incumbent(job, gap, callbacks)
    root_fixed = job.rules.fixed if job.rules else np.full(size, FREE, np.int8)
    search = Search(
        root_fixed=root_fixed,
        oracle=walk.oracle,
        outer=OuterBinding(),
        recording=Recording(),
        root_objective=np.ascontiguousarray(uncertainty.first_costs, np.float64),
        center=best.center,
        node=node,
        bound=-math.inf,
        branching=best_first.Branching(),
        heap=best_first.NodeHeap(),
        pruned_bound=math.inf,
        best=best,
        effort=Effort(),
        root_bound=-math.inf,
        branched_at=np.full(size, size, np.uint32),
        pseudo_costs=PseudoCosts(
            gains=np.zeros((2, size + 1)), observations=np.zeros((2, size + 1))
        ),
        local_search=LocalSearch(
            walk=walk,
            root_values=np.maximum(root_fixed, 0),
            root_flips=np.where(root_fixed == FREE, -math.inf, math.inf),
        ),
    )
    _bind_masters(search, job, callbacks)
    if outer := job.outer():
        oracle, (costs, constants) = outer
        if job.rule_rows:
            costs, constants = job.rule_rows.after_scenarios(costs, constants)
        search.outer = oracle.bind_outer(costs, constants, search.oracle, callbacks)
        reserve_multipliers(node, len(costs))
    search.switches = _make_switches(search, job)
    node.free_only = search.switches.reduced_cost_fixing
    anchor = np.zeros(len(node.costs) + LANES if search.switches.smoothing else 0)
    search.smoothing, search.open = Smoothing(anchor=anchor), make_open_nodes(anchor)
    search.open.grow = callbacks.address(lambda: grow_open_nodes(search.open, node))
    if settings.order == "best":
        search.heap = best_first.make_heap(search.branching, node, callbacks)
    functions = user_functions({"branch": settings.branch, "drop": settings.drop})
    if "branch" in functions:
        search.own_branch = callbacks.address(UserRule(search, settings, "branch").branch)
    if "drop" in functions:
        search.own_drop = callbacks.address(UserRule(search, settings, "drop").drop)
    if search.switches.local_search:
        walk.x, walk.fixed = np.zeros((2, size), np.int8)
        walk.best = best.offered
        walk.movable = np.zeros(size, np.uint32)
        walk.moves = np.empty((min(size * most_ones, MOST_MOVES), 4), np.int32)
        # Trimming each of a path's many detours would cost more than it saves.
        if job.on_solution and not hasattr(job.search_oracle, "trimmed"):
            walk.on_passing = callbacks.address(partial(_tell_of_passing, walk, job))
            walk.worth_telling = math.inf
    return search


def _make_switches(search: Search, job: Job) -> Switches:
    settings = job.settings
    on = {name: getattr(settings, name) for name in ("warm_start", *PARTS)}
    on["reduced_cost_fixing"] &= bool(search.oracle.price)
    on["smoothing"] &= not on["reduced_cost_fixing"]
    on["local_search"] &= bool(search.oracle.exchanges and search.master.improve)
    on["pseudo_costs"], on["weakest_first"] = settings.uses_pseudo_costs, settings.probes
    return Switches(
        drop=DROP_RULES.index(settings.drop) if settings.drop in DROP_RULES else OWN_RULE,
        most_fractional=settings.branch == "most-fractional",
        epsilon=settings.epsilon or 0.0,
        perturb=settings.perturbation > 0,
        root_only=job.root_only,
        **on,
    )


def _bind_masters(search: Search, job: Job, callbacks: Callbacks) -> None:
    uncertainty, settings = job.uncertainty, job.settings

    def bind(master: SimplexOracle) -> SimplexBinding:
        if job.rule_rows:
            master = master.with_rules(job.rule_rows) or master
        return bind_simplex(master, uncertainty.worst_case, search.node, callbacks)

    master = job.master()
    search.master = search.fallback = bind(master)
    if job.rule_rows:
        greatest = master.greatest_worst_case(job.cardinality)
        if job.recorder:
            greatest = max(greatest, job.recorder.greatest_worst_case(job))
        search.best.cutoff = search.best.limit = greatest + 1e-6 * abs(greatest) + uncertainty.scale
    if reference := uncertainty.reference_oracle():
        search.fallback = bind(reference)
    if settings.perturbation:
        perturbed = uncertainty.perturbed(settings.perturbation, settings.seed)
        search.perturbed = bind(perturbed.simplex_oracle())
        search.perturbed.is_perturbed = True


def _tell_of_passing(walk: Walk, job: Job) -> None:
    """A search for the k best needs k good solutions early, and a walk passes many."""
    x = walk.x.copy()
    is_solution = job.rules is None or job.rules.admitted(x, job.rules.oracle) is not None
    if is_solution and job.on_solution:
        _, walk.worth_telling = job.on_solution(x, job.uncertainty.worst_case(x))


def _make_incumbent(job: Job, gap: float, callbacks: Callbacks) -> Incumbent:
    oracle, uncertainty, rules = job.oracle, job.uncertainty, job.rules
    best = Incumbent(
        x=np.zeros(uncertainty.size, np.int8),
        objective=math.inf,
        target=math.inf,
        ceiling=math.inf,
        limit=math.inf,
        cutoff=math.inf,
        offered=np.zeros(uncertainty.size, np.int8),
        tolerance=uncertainty.tolerance,
        set_tolerance=uncertainty.tolerance,
        center=np.ascontiguousarray(uncertainty.center, np.float64),
        gap=gap,
        whole_step=uncertainty.integer_step,
    )
    if job.settings.round_bounds:
        best.step, best.step_margin = uncertainty.value_step(job.cardinality)

    def trim() -> None:
        if not np.array_equal(x := trimmed(oracle, best.x.copy()), best.x):
            best.objective, best.x[:] = uncertainty.worst_case(x), x
        if job.on_solution:
            best.x[:], best.objective = job.on_solution(best.x.copy(), best.objective)

    def admit(rules: SideRules) -> None:
        x = rules.admitted(best.offered.copy(), rules.oracle)
        if x is None:
            best.offered_value = math.inf
        elif not np.array_equal(x, best.offered):
            best.offered_value, best.offered[:] = uncertainty.worst_case(x), x

    if rules:
        best.admit = callbacks.address(partial(admit, rules))
    if hasattr(job.search_oracle, "trimmed") or job.on_solution:
        best.trim = callbacks.address(trim)
    return best
