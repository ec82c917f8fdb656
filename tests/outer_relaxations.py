"""Driving an outer relaxation as the search does, for one set of fixings after another."""

import math

from robustbench.core.node.bindings import OPERATION, PROPOSED, REFINING, SOLVED, Callbacks, Walk
from robustbench.core.node.oracles import bind_linear, mix
from robustbench.core.node.rules import no_rules
from robustbench.core.node.state import make_node, reserve_multipliers
from robustbench.core.simplex.node_lp import bind_node_lp


class Relaxation:
    def __init__(self, oracle, scenarios):
        self.node, self.callbacks = make_node(scenarios.size, scenarios.size), Callbacks()
        own = bind_linear(oracle, self.node, Walk(), self.callbacks)
        if hasattr(oracle, "bind_outer"):
            self.outer = oracle.bind_outer(*scenarios.scenario_rows(), own, self.callbacks)
        else:
            self.outer = bind_node_lp(oracle, own, scenarios.mixtures(), no_rules(), self.callbacks)
        reserve_multipliers(self.node, len(scenarios.costs))

    def call(self, binding, name):
        return OPERATION(getattr(binding, name))(binding.state, self.node.address)

    def solve(self, cutoff):
        """The last status, which is PROPOSED if that pruned, and the best bound of all rounds."""
        node, outer, status, bound = self.node, self.outer, REFINING, -math.inf
        while status == REFINING:
            node.cutoff = cutoff
            status = self.call(outer, "propose")
            if status == PROPOSED:
                assert mix(node, outer.costs, outer.constants)
                node.threshold = cutoff - node.constant
                assert self.call(outer.oracle, "minimize")
                bound = max(bound, node.constant + node.minimum)
                status = self.call(outer, "conclude") if bound < cutoff else status
        if status == SOLVED:
            self.call(outer, "hand_down")
        return status, bound
