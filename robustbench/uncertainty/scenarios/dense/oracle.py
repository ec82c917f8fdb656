"""The dense simplex as a SIM-O."""

from functools import cache

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.state import operation
from robustbench.core.node.bindings import Callbacks, SimplexBinding, Walk
from robustbench.core.node.state import Node, reserve_multipliers
from robustbench.core.oracles import SimplexSolution
from robustbench.uncertainty.compiled_master import solve_once
from robustbench.uncertainty.scenarios.dense.game import (
    Game,
    grow_game,
    make_game,
    renumber,
    restart,
    restore,
    save,
)
from robustbench.uncertainty.scenarios.dense.master import minimize
from robustbench.uncertainty.scenarios.dense.tabu import improve
from robustbench.uncertainty.scenarios.dense.working_set import evaluate
from robustbench.uncertainty.scenarios.highs_master import HighsMaster, ScenarioMaster


@cache
def operations() -> dict[str, int]:
    on_node = (minimize, evaluate, renumber, restart, save, restore)
    addresses = {kernel.__name__: operation(kernel, Game, Node) for kernel in on_node}
    return {**addresses, "improve": operation(improve, Game, Walk)}


class DenseMaster(ScenarioMaster):
    """The search calls it without Python, and it keeps its basis from node to node."""

    def __init__(self, costs: Floats, constants: Floats, scale: float, tolerance: float) -> None:
        # Payoffs should be near 1: the usual spread of the costs, unless most are prohibitive.
        sample = np.sort(costs.ravel()[:: 1 + costs.size // 257])
        quartiles = sample[len(sample) * 3 // 4] - sample[len(sample) // 4]
        super().__init__(costs, constants, min(max(float(quartiles), scale), 1e3 * scale))
        self.tolerance = max(1e-3 * tolerance / self.unit, 1e-12)

    def minimize(self, vertices: Floats) -> SimplexSolution:
        solution = solve_once(self, vertices)
        return solution or HighsMaster(self.costs, self.constants, self.unit).minimize(vertices)

    def bind(self, node: Node, callbacks: Callbacks) -> SimplexBinding:
        game = make_game(self.costs, self.constants, self.unit, self.tolerance)
        return bind_game(game, node, callbacks)


def bind_game(game: Game, node: Node, callbacks: Callbacks) -> SimplexBinding:
    reserve_multipliers(node, len(game.costs))
    game.grow = callbacks.address(lambda: grow_game(game, node.vertex_count))
    binding = SimplexBinding(costs=game.costs, constants=game.constants, **operations())
    binding.state = binding.basis = callbacks.keep(game)
    binding.holds = game.holds
    return binding
