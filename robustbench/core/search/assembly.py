"""Putting a search together from its oracles and settings."""

import math

import numpy as np

from robustbench.core.compiled.bindings import Callbacks, SimplexBinding, Walk
from robustbench.core.compiled.node import grow_node, make_node
from robustbench.core.compiled.python_oracles import bind_linear, bind_simplex
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle, SimplexOracle, UncertaintySet
from robustbench.core.search.open_nodes import grow_open_nodes, make_open_nodes
from robustbench.core.search.state import Search, make_clock
from robustbench.core.settings import DROP_RULES, Settings

_MOST_MOVES = 1 << 20


def make_search(
    oracle: LinearOracle,
    uncertainty: UncertaintySet,
    simplex_oracle: SimplexOracle | None,
    settings: Settings,
    cardinality: int | None,
    deadline: float,
    callbacks: Callbacks,
) -> Search:
    """A part that needs a capability which the oracles lack is switched off."""
    size = uncertainty.size
    most_ones = size if cardinality is None else cardinality
    search = _unstarted_search(uncertainty, settings)
    search.node = node = make_node(size, most_ones, settings.free_only)
    search.open = stack = make_open_nodes()
    node.grow = callbacks.address(lambda: grow_node(node))
    stack.grow = callbacks.address(lambda: grow_open_nodes(stack, node))
    search.walk = walk = Walk(random=settings.seed)
    search.oracle = walk.oracle = bind_linear(oracle, node, walk, callbacks, deadline)

    def bind(master: SimplexOracle) -> SimplexBinding:
        return bind_simplex(master, uncertainty.worst_case, node, callbacks)

    search.master = search.fallback = bind(simplex_oracle or uncertainty.simplex_oracle())
    if hasattr(uncertainty, "reference_oracle"):
        search.fallback = bind(uncertainty.reference_oracle())
    if settings.perturbation:
        if not hasattr(uncertainty, "perturbed"):
            raise InputError(f"a perturbation needs scenarios, not a {uncertainty.kind} set")
        perturbed = uncertainty.perturbed(settings.perturbation, settings.seed)
        search.perturbed = bind(perturbed.simplex_oracle())
        search.perturb = search.perturbed.is_perturbed = True
    if settings.round_bounds and hasattr(uncertainty, "value_step"):
        search.step, search.step_margin = uncertainty.value_step(cardinality)
    search.reduced_cost_fixing = settings.reduced_cost_fixing and search.oracle.price != 0
    if settings.local_search and search.oracle.exchanges and search.master.improve:
        search.local_search = True
        walk.x, walk.fixed, walk.best = np.zeros((3, size), np.int8)
        walk.movable = np.zeros(size, np.uint32)
        walk.moves = np.empty((min(size * most_ones, _MOST_MOVES), 4), np.int32)
    return search


def _unstarted_search(uncertainty: UncertaintySet, settings: Settings) -> Search:
    size, center = uncertainty.size, np.ascontiguousarray(uncertainty.center, np.float64)
    return Search(
        center=center,
        root_objective=getattr(uncertainty, "first_scenario", center),
        drop=DROP_RULES.index(settings.drop),
        epsilon=settings.epsilon or 0.0,
        warm_start=settings.warm_start,
        pseudo_costs=settings.pseudo_costs,
        smoothing=settings.smoothing,
        lazy_scenarios=settings.lazy_scenarios,
        inherit_basis=settings.inherit_basis,
        base_tolerance=uncertainty.tolerance,
        tolerance=uncertainty.tolerance,
        incumbent=np.zeros(size, np.int8),
        objective=math.inf,
        cutoff=math.inf,
        bound=-math.inf,
        pruned_bound=math.inf,
        anchor=np.zeros(size),
        gains=np.zeros((2, size + 1)),
        observations=np.zeros((2, size + 1)),
        root_flips=np.full(size, -math.inf),
        root_values=np.zeros(size, np.int8),
        clock=make_clock(),
    )
