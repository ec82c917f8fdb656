"""Putting a search together from its oracles and settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import int8

from robustbench.core.arrays import Binary
from robustbench.core.capabilities import (
    HasFirstScenario,
    HasReferenceOracle,
    HasValueStep,
    ListsScenarios,
    Perturbable,
    offers,
)
from robustbench.core.compiled.jit import announcing
from robustbench.core.compiled.simd import LANES
from robustbench.core.errors import InputError
from robustbench.core.node.bindings import (
    MOST_MOVES,
    BindsOuter,
    Callbacks,
    OuterBinding,
    SimplexBinding,
    Walk,
)
from robustbench.core.node.python_oracles import bind_linear, bind_simplex, compile_adapters
from robustbench.core.node.state import grow_node, make_node, reserve_multipliers
from robustbench.core.oracles import Compiles, LinearOracle, SimplexOracle, Trims, UncertaintySet
from robustbench.core.search.branch_and_bound import dive
from robustbench.core.search.branching import PseudoCosts
from robustbench.core.search.incumbent import Incumbent
from robustbench.core.search.local_search import LocalSearch
from robustbench.core.search.open_nodes import grow_open_nodes, make_open_nodes
from robustbench.core.search.smoothing import Smoothing
from robustbench.core.search.state import Effort, Search, Switches
from robustbench.core.settings import DROP_RULES, PARTS, Settings


@dataclass(frozen=True)
class Job:
    """What one thread needs for a search."""

    oracle: LinearOracle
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

    def __post_init__(self) -> None:
        if self.settings.perturbation and not offers(self.uncertainty, Perturbable):
            raise InputError(f"a perturbation needs scenarios, not a {self.uncertainty.kind} set")

    def outer(self) -> tuple[BindsOuter, ListsScenarios] | None:
        """The two sides of the outer relaxation, if the search will use one."""
        oracle, uncertainty = self.oracle, self.uncertainty
        wanted = self.settings.outer_relaxation and not self.root_only
        if wanted and offers(oracle, BindsOuter) and offers(uncertainty, ListsScenarios):
            return oracle, uncertainty
        return None


def compile_kernels(job: Job, announce: Callable[[str], object]) -> None:
    """Compile, or load from the cache, all that this job will run."""
    with announcing(announce):
        if not dive.signatures:  # type: ignore[attr-defined]
            dive.compile((Search._numba_type_, int8[::1]))  # type: ignore[attr-defined]
            compile_adapters(make_node(1, 1))
        for part in (job.oracle, job.uncertainty):
            if offers(part, Compiles):
                part.warm_up()
        if outer := job.outer():
            outer[0].compile_outer()


def make_search(job: Job, gap: float, deadline: float, callbacks: Callbacks) -> Search:
    """At the root, and without an incumbent."""
    uncertainty, settings, size = job.uncertainty, job.settings, job.uncertainty.size
    most_ones = size if job.cardinality is None else job.cardinality
    node = make_node(size, most_ones)
    node.watch.deadline = deadline
    node.grow = callbacks.address(lambda: grow_node(node))
    walk = Walk(random=settings.seed)
    walk.oracle = bind_linear(job.oracle, node, walk, callbacks)
    best = _make_incumbent(job, gap, callbacks)
    search = Search(
        oracle=walk.oracle,
        outer=OuterBinding(),
        root_objective=(
            uncertainty.first_scenario if offers(uncertainty, HasFirstScenario) else best.center
        ),
        center=best.center,
        node=node,
        bound=-math.inf,
        pruned_bound=math.inf,
        best=best,
        effort=Effort(),
        root_bound=-math.inf,
        branched_at=np.full(size, size, np.uint32),
        pseudo_costs=PseudoCosts(
            gains=np.zeros((2, size + 1)), observations=np.zeros((2, size + 1))
        ),
        local_search=LocalSearch(
            walk=walk, root_values=np.zeros(size, np.int8), root_flips=np.full(size, -math.inf)
        ),
    )
    _bind_masters(search, job, callbacks)
    if outer := job.outer():
        oracle, scenarios = outer
        costs, constants = scenarios.scenario_rows()
        search.outer = oracle.bind_outer(costs, constants, callbacks)
        reserve_multipliers(node, len(costs))
    search.switches = _make_switches(search, job)
    node.free_only = search.switches.reduced_cost_fixing
    anchor = np.zeros(len(node.costs) + LANES if search.switches.smoothing else 0)
    search.smoothing, search.open = Smoothing(anchor=anchor), make_open_nodes(anchor)
    search.open.grow = callbacks.address(lambda: grow_open_nodes(search.open, node))
    if search.switches.local_search:
        walk.x, walk.fixed, walk.best = np.zeros((3, size), np.int8)
        walk.movable = np.zeros(size, np.uint32)
        walk.moves = np.empty((min(size * most_ones, MOST_MOVES), 4), np.int32)
    return search


def _make_switches(search: Search, job: Job) -> Switches:
    settings = job.settings
    on = {name: getattr(settings, name) for name in ("warm_start", *PARTS)}
    on["reduced_cost_fixing"] &= bool(search.oracle.price)
    on["smoothing"] &= not on["reduced_cost_fixing"]
    on["local_search"] &= bool(search.oracle.exchanges and search.master.improve)
    return Switches(
        drop=DROP_RULES.index(settings.drop),
        epsilon=settings.epsilon or 0.0,
        perturb=settings.perturbation > 0,
        root_only=job.root_only,
        **on,
    )


def _bind_masters(search: Search, job: Job, callbacks: Callbacks) -> None:
    uncertainty, settings = job.uncertainty, job.settings

    def bind(master: SimplexOracle) -> SimplexBinding:
        return bind_simplex(master, uncertainty.worst_case, search.node, callbacks)

    master = job.simplex_oracle
    if offers(uncertainty, HasReferenceOracle) and settings.master == "highs":
        master = master or uncertainty.reference_oracle()
    search.master = search.fallback = bind(master or uncertainty.simplex_oracle())
    if offers(uncertainty, HasReferenceOracle):
        search.fallback = bind(uncertainty.reference_oracle())
    if settings.perturbation and offers(uncertainty, Perturbable):
        perturbed = uncertainty.perturbed(settings.perturbation, settings.seed)
        search.perturbed = bind(perturbed.simplex_oracle())
        search.perturbed.is_perturbed = True


def _make_incumbent(job: Job, gap: float, callbacks: Callbacks) -> Incumbent:
    oracle, uncertainty = job.oracle, job.uncertainty
    best = Incumbent(
        x=np.zeros(uncertainty.size, np.int8),
        objective=math.inf,
        target=math.inf,
        ceiling=math.inf,
        cutoff=math.inf,
        tolerance=uncertainty.tolerance,
        set_tolerance=uncertainty.tolerance,
        center=np.ascontiguousarray(uncertainty.center, np.float64),
        gap=gap,
    )
    if offers(uncertainty, HasValueStep):
        best.whole_step = uncertainty.integer_step
    if job.settings.round_bounds and offers(uncertainty, HasValueStep):
        best.step, best.step_margin = uncertainty.value_step(job.cardinality)

    def trim() -> None:
        if offers(oracle, Trims) and not np.array_equal(x := oracle.trimmed(best.x.copy()), best.x):
            best.objective, best.x[:] = uncertainty.worst_case(x), x
        if job.on_solution:
            best.x[:], best.objective = job.on_solution(best.x.copy(), best.objective)

    if offers(oracle, Trims) or job.on_solution:
        best.trim = callbacks.address(trim)
    return best
