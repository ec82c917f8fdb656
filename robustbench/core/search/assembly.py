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
from robustbench.core.node.oracles import (
    CompiledMaster,
    bind_linear,
    bind_simplex,
    compile_adapters,
)
from robustbench.core.node.rules import SparseRules, make_rules, no_rules
from robustbench.core.node.state import grow_node, make_node, reserve_multipliers
from robustbench.core.oracles import (
    GREATEST_IN_A_PROOF,
    GREATEST_MULTIPLIER,
    LinearOracle,
    Mixtures,
    RuleRows,
    SimplexOracle,
    UncertaintySet,
    trimmed,
    warm_up,
)
from robustbench.core.rules import FEW_RULES, SideRules
from robustbench.core.search import ascent, best_first, heuristics
from robustbench.core.search.branch_and_bound import dive
from robustbench.core.search.decomposition import OWN_RULE
from robustbench.core.search.listing import OracleWithLister
from robustbench.core.search.pool.subproblems import Recorder
from robustbench.core.search.state import (
    UNPRICED,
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
from robustbench.core.simplex import cuts, node_lp
from robustbench.core.simplex.cuts import OracleWithCuts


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

    @property
    def rule_count(self) -> int:
        """Of the limits beyond fixings."""
        return self.rules.count if self.rules else 0

    @cached_property
    def lp_scenarios(self) -> Mixtures | None:
        """None unless the search will use the node LP."""
        oracle = self.rules.oracle if self.rules else self.oracle
        wanted = self.settings.outer_relaxation and not self.root_only
        has_lp = isinstance(oracle, OracleWithCuts) and oracle.has_lp
        mixtures = self.uncertainty.mixtures() if wanted and has_lp else None
        return mixtures if mixtures and node_lp.suits(mixtures, self.rule_count > 0) else None

    @property
    def keeps_rules_sparse(self) -> bool:
        """Whether only the node LP and the ascent get the rules, and the master goes without."""
        return self.rule_count > FEW_RULES and self.lp_scenarios is not None

    @cached_property
    def rule_rows(self) -> RuleRows | None:
        """None unless there are rules beyond fixings, and the master is to take them and can."""
        if not (self.rules and self.rule_count) or self.keeps_rules_sparse:
            return None
        rows = self.rules.rows(self.uncertainty.scale, leave_none_out=bool(self.recorder))
        if self.recorder:
            rows = rows._replace(greatest_multiplier=GREATEST_IN_A_PROOF)
        return rows if self.master().with_rules(rows) else None

    @property
    def weighs_rules(self) -> bool:
        """Whether the rules enter the bounds by multipliers, and not through the oracle."""
        return self.rule_count > 0 and bool(self.lp_scenarios or self.rule_rows)

    @property
    def search_oracle(self) -> LinearOracle:
        if self.rules and (self.weighs_rules or self.rule_count == 0):
            return self.rules.oracle
        return self.oracle

    @property
    def has_many_rules(self) -> bool:
        return self.rule_count > FEW_RULES and self.weighs_rules

    @property
    def uses_heuristics(self) -> bool:
        """The master's own walk suits only plain scenarios, and at most a few rules."""
        if self.lp_scenarios:
            return self.has_many_rules or len(self.lp_scenarios.greatest_shares) > 0
        return self.has_many_rules and self.settings.local_search

    @cached_property
    def lister(self) -> OracleWithLister | None:
        """The oracle, if the search will use its lister. A proof could not follow that."""
        settings, oracle = self.settings, self.search_oracle
        is_wanted = settings.listing and settings.reduced_cost_fixing
        if not is_wanted or self.root_only or self.recorder or self.rule_count > FEW_RULES:
            return None
        if not isinstance(oracle, OracleWithLister) or oracle.size < cuts.FEWEST_VARIABLES:
            return None
        mixtures = self.uncertainty.mixtures()
        return oracle if mixtures and not len(mixtures.greatest_shares) else None

    @property
    def propagates(self) -> bool:
        """A few rules are mostly long ones, which force too little to pay for the look."""
        return self.settings.propagation and self.has_many_rules

    def master(self) -> SimplexOracle:
        if self.simplex_oracle:
            return self.simplex_oracle
        reference = self.uncertainty.reference_oracle() if self.settings.master == "highs" else None
        return reference or self.uncertainty.simplex_oracle()

    def own_outer(self) -> tuple[Any, tuple[Floats, Floats]] | None:
        """If the search will use an oracle's own relaxation: that oracle, and the scenarios."""
        oracle, rows = self.search_oracle, self.uncertainty.scenario_rows()
        wanted = self.settings.outer_relaxation and not self.root_only
        return (oracle, rows) if wanted and rows and hasattr(oracle, "bind_outer") else None


def compile_kernels(job: Job, announce: Callable[[str], object]) -> None:
    """Compile, or load from the cache, all that this job will run."""
    with announcing(announce):
        _compile_search()
        warm_up(job.search_oracle)
        job.uncertainty.warm_up()
        if outer := job.own_outer():
            outer[0].compile_outer()
        if job.lp_scenarios:
            node_lp.compile_for(job.search_oracle)
        if job.keeps_rules_sparse:
            ascent.operations()
        if job.uses_heuristics:
            heuristics.compiled()
        if job.lister:
            job.lister.compile_lister()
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
        ascent=OuterBinding(),
        rules=_sparse_rules(job),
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
    _bind_outer(search, job, callbacks)
    if job.uses_heuristics:
        state = heuristics.make_heuristics(
            search, job.search_oracle, uncertainty.mixtures(), callbacks
        )
        search.local_search.heuristics = callbacks.keep(state)
        search.local_search.find_solution = heuristics.compiled()
    if job.lister and (mixtures := uncertainty.mixtures()):
        listing = job.lister.make_lister(
            callbacks.kept(search.oracle.state), mixtures, search.rules
        )
        search.lister = callbacks.keep(listing)
        search.list_solutions = job.lister.compile_lister()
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
    if search.switches.local_search or job.uses_heuristics:
        walk.x, walk.fixed = np.zeros((2, size), np.int8)
        walk.best = best.offered
        walk.movable = np.zeros(size, np.uint32)
        walk.moves = np.empty((min(size * most_ones, MOST_MOVES), 4), np.int32)
        # Trimming each of a path's many detours would cost more than it saves.
        if job.on_solution and not hasattr(job.search_oracle, "trimmed"):
            walk.on_passing = callbacks.address(partial(_tell_of_passing, walk, job))
            walk.worth_telling = math.inf
    return search


def _sparse_rules(job: Job) -> SparseRules:
    is_needed = job.propagates or job.lp_scenarios or job.uses_heuristics or job.lister
    if not (job.rules and job.weighs_rules and is_needed):
        return no_rules()
    merges = job.propagates and not job.recorder
    limits, _ = job.rules.with_cliques if merges else job.rules.scaled
    return make_rules(limits, job.uncertainty.size, GREATEST_MULTIPLIER * job.uncertainty.scale)


def _bind_outer(search: Search, job: Job, callbacks: Callbacks) -> None:
    own, rules = search.oracle, search.rules
    if mixtures := job.lp_scenarios:
        search.outer = node_lp.bind_node_lp(job.search_oracle, own, mixtures, rules, callbacks)
        if job.keeps_rules_sparse:
            search.ascent = ascent.bind_ascent(own, mixtures, rules, callbacks)
        search.greatest_shares = mixtures.greatest_shares
        search.given_shares = np.zeros(len(mixtures.greatest_shares))
        reserve_multipliers(search.node, len(mixtures.costs))
    elif outer := job.own_outer():
        oracle, (costs, constants) = outer
        if job.rule_rows:
            costs, constants = job.rule_rows.after_scenarios(costs, constants)
        search.outer = oracle.bind_outer(costs, constants, own, callbacks)
        reserve_multipliers(search.node, len(costs))


def _make_switches(search: Search, job: Job) -> Switches:
    settings = job.settings
    on = {name: getattr(settings, name) for name in ("warm_start", *PARTS)}
    on["reduced_cost_fixing"] &= bool(search.oracle.price)
    on["smoothing"] &= not on["reduced_cost_fixing"]
    has_walker = search.master.improve or job.uses_heuristics
    on["local_search"] &= bool(search.oracle.exchanges and has_walker)
    on["propagation"] = job.propagates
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
    if job.weighs_rules:
        if mixtures := job.lp_scenarios:
            greatest = mixtures.greatest_worst_case(job.cardinality)
        else:
            greatest = master.greatest_worst_case(job.cardinality)
        if job.recorder:
            greatest = max(greatest, job.recorder.greatest_worst_case(job))
        search.best.cutoff = search.best.limit = greatest + 1e-6 * abs(greatest) + uncertainty.scale
    own_reference = master.reference if isinstance(master, CompiledMaster) else None
    if reference := own_reference or uncertainty.reference_oracle():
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

    def admit() -> None:
        x = rules.admitted(best.offered.copy(), rules.oracle) if rules else best.offered
        if x is None:
            best.offered_value = math.inf
        elif best.offered_value == UNPRICED or not np.array_equal(x, best.offered):
            value, best.offered[:] = uncertainty.worst_case(x), x
            best.offered_value = value if value < best.limit else math.inf

    if rules or job.uses_heuristics:
        best.admit = callbacks.address(admit)
    if hasattr(job.search_oracle, "trimmed") or job.on_solution:
        best.trim = callbacks.address(trim)
    return best
