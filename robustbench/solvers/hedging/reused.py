"""A search and a master that are set up once, and then asked thousands of small questions.

Setting either up takes ten times as long as most of these answers.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.interrupts import on_ctrl_c
from robustbench.core.node.bindings import OPERATION, Callbacks, SimplexBinding
from robustbench.core.node.oracles import mix
from robustbench.core.node.state import Node, grow_node, make_node
from robustbench.core.oracles import Answer, Query, SimplexOracle, SimplexSolution, trimmed
from robustbench.core.rules import FEW_RULES
from robustbench.core.search.assembly import make_search
from robustbench.core.search.branch_and_bound import dive
from robustbench.core.settings import Settings
from robustbench.instances.instance import Instance
from robustbench.solvers.bb_sd import make_job
from robustbench.uncertainty.scenarios import Scenarios
from robustbench.uncertainty.scenarios.dense import Game

MOST_SCENARIOS = 256
_MOST_ENTRIES = 1 << 20
_ITERATIONS = 5000
"""A longer search is worth a solve of its own, which has the LP at its nodes."""
_ROUGH_GAP = 0.02


class _Slots(Scenarios):
    """Scenarios that are replaced in place. Only the dense master may hold a copy of them."""

    integer_step = 0.0

    def reference_oracle(self) -> None:  # type: ignore[override]
        return None

    def mixtures(self) -> None:  # type: ignore[override]
        """Any part that asked for these, such as a lister, would go on with the first ones."""


class Verdict(NamedTuple):
    x: Binary | None
    """A solution that the search took to be below the cutoff."""
    is_ruled_out: bool
    iterations: int


class ReusedSearch:
    """Looks for a solution below a cutoff, under some scenarios that change from call to call."""

    @staticmethod
    def suits(instance: Instance) -> bool:
        """A tour and many rules need the LP at the nodes, which holds a copy of the scenarios."""
        problem, rules = instance.problem, instance.rules
        is_tour = problem.has_route and not problem.admits_cycles
        return not (is_tour or (rules and len(rules.inequalities.sides) > FEW_RULES))

    def __init__(self, instance: Instance, settings: Settings) -> None:
        whole = instance.uncertainty
        self.room = min(max(_MOST_ENTRIES // whole.size, 8), MOST_SCENARIOS)
        self._slots = _Slots(np.broadcast_to(whole.center, (self.room, whole.size)))
        self._slots.scale, self._slots.tolerance = whole.scale, whole.tolerance
        # No part of the search but its dense master may hold the scenarios.
        settings = replace(
            settings, outer_relaxation=False, master="dense", perturbation=0.0, order="depth"
        )
        self._job = make_job(replace(instance, uncertainty=self._slots), settings)
        self._callbacks, self._free = Callbacks(), np.full(whole.size, FREE, np.int8)
        self._search = make_search(self._job, _ROUGH_GAP, math.inf, self._callbacks)
        self._search.node.watch.report = self._callbacks.address(lambda: None)
        game = self._callbacks.kept(self._search.master.state)
        assert isinstance(game, Game)
        self._game = game

    def cheapest(self, costs: Floats, deadline: float) -> Answer:
        """For certain costs, the oracle alone will do."""
        self._search.effort.oracle_calls += 1
        x, bound = self._job.oracle.minimize(Query(costs, self._free, deadline=deadline))
        return Answer(None if x is None else trimmed(self._job.oracle, x), bound)

    @property
    def oracle_calls(self) -> int:
        return self._search.effort.oracle_calls

    def below(self, costs: Floats, constants: Floats, cutoff: float, deadline: float) -> Verdict:
        search, best, watch = self._search, self._search.best, self._search.node.watch
        self._load(costs, constants)
        best.objective = best.target = search.pruned_bound = math.inf
        best.limit = best.cutoff = cutoff
        search.effort.iterations, search.last_iteration = 0, _ITERATIONS
        search.local_search.next_walk = 0
        watch.deadline, watch.stopped = deadline, False
        with on_ctrl_c(self._callbacks.interrupt, pass_on=True):
            dive(search, self._free)
        if self._callbacks.error is not None:
            raise self._callbacks.error
        if best.objective < math.inf:
            x = trimmed(self._job.oracle, best.x.copy())
            return Verdict(x, False, search.effort.iterations)
        is_complete = search.bound == math.inf and not (search.open.count or watch.stopped)
        return Verdict(None, is_complete, search.effort.iterations)

    def close(self) -> None:
        self._callbacks.release()

    def _load(self, costs: Floats, constants: Floats) -> None:
        self._slots.costs, self._slots.constants = costs, constants
        self._search.root_objective = costs.sum(axis=0) / len(costs)
        if rows := self._job.rule_rows:
            costs, constants = rows.after_scenarios(costs, constants)
        game, (count, size) = self._game, costs.shape
        game.scenarios, game.holds.version = count, 0
        game.costs[:count, :size], game.by_variable[:size, :count] = costs, costs.T
        game.constants[:count], game.constants[count:] = constants, -np.inf


class ReusedMaster(SimplexOracle):
    """A compiled master, for a caller in Python. Each call starts from scratch."""

    def __init__(self, master: SimplexOracle, size: int) -> None:
        self._master, self._callbacks = master, Callbacks()
        self._node: Node = make_node(size, size, vertices=8)
        self._binding: SimplexBinding = master.bind(self._node, self._callbacks)  # type: ignore[attr-defined]

    def minimize(self, vertices: Floats) -> SimplexSolution:
        node, binding, (count, size) = self._node, self._binding, vertices.shape
        node.vertex_count, node.version = count, node.version + 1
        if count + 2 > len(node.sizes):
            grow_node(node)
        for number, vertex in enumerate(vertices):
            (ones,) = vertex.nonzero()
            node.vertices[number, : len(ones)], node.sizes[number] = ones, len(ones)
        binding.holds.vertices, node.weights[:] = 0, 0.0
        if binding.restart:
            OPERATION(binding.restart)(binding.basis, node.address)
        is_solved = OPERATION(binding.minimize)(binding.state, node.address)
        if self._callbacks.error is not None:
            raise self._callbacks.error
        if not (is_solved and mix(node, binding.costs, binding.constants)):
            return self._master.minimize(vertices)
        return SimplexSolution(node.weights[:count].copy(), node.costs[:size].copy(), node.constant)
