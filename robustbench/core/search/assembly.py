"""Putting a search together from its oracles and settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import int8

from robustbench.core.capabilities import (
    HasFirstScenario,
    HasReferenceOracle,
    HasValueStep,
    ListsScenarios,
    Perturbable,
    offers,
)
from robustbench.core.compiled.jit import announcing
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
from robustbench.core.node.state import grow_node, make_node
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
    node, stack = (
        make_node(size, most_ones, settings.free_only),
        make_open_nodes(settings.smoothing),
    )
    node.watch.deadline = deadline
    node.grow = callbacks.address(lambda: grow_node(node))
    stack.grow = callbacks.address(lambda: grow_open_nodes(stack, node))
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
        open=stack,
        pruned_bound=math.inf,
        best=best,
        effort=Effort(),
        root_bound=-math.inf,
        branched_at=np.full(size, size, np.uint32),
        smoothing=Smoothing(anchor=np.zeros(size)),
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
        search.outer = oracle.bind_outer(*scenarios.scenario_rows(), callbacks)
    search.switches = _make_switches(search, job)
    if search.switches.local_search:
        walk.x, walk.fixed, walk.best = np.zeros((3, size), np.int8)
        walk.movable = np.zeros(size, np.uint32)
        walk.moves = np.empty((min(size * most_ones, MOST_MOVES), 4), np.int32)
    return search


def _make_switches(search: Search, job: Job) -> Switches:
    settings = job.settings
    on = {name: getattr(settings, name) for name in ("warm_start", *PARTS)}
    on["reduced_cost_fixing"] &= bool(search.oracle.price)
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
    if job.settings.round_bounds and offers(uncertainty, HasValueStep):
        best.step, best.step_margin = uncertainty.value_step(job.cardinality)
    if offers(oracle, Trims):
        trimmed = oracle.trimmed

        def trim() -> None:
            x = trimmed(best.x.copy())
            if not np.array_equal(x, best.x):
                best.objective, best.x[:] = uncertainty.worst_case(x), x

        best.trim = callbacks.address(trim)
    return best
