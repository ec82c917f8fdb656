"""The state of one search, in parts. The module that works on a part defines it."""

from typing import TYPE_CHECKING, Any

from robustbench.core.arrays import Binary, Floats
from robustbench.core.compiled.state import State, Variables
from robustbench.core.node.bindings import LinearBinding, OuterBinding, Recording, SimplexBinding
from robustbench.core.node.state import Node
from robustbench.core.search.branching import PseudoCosts
from robustbench.core.search.incumbent import Incumbent
from robustbench.core.search.local_search import LocalSearch
from robustbench.core.search.open_nodes import OpenNodes
from robustbench.core.search.smoothing import Smoothing
from robustbench.core.settings import PARTS


class Switches(State):
    """The `Settings` that compiled code reads. One that the oracles cannot honour is off."""

    __annotations__ = {
        "drop": int,
        "epsilon": float,
        **dict.fromkeys(("warm_start", "perturb", "root_only", *PARTS), bool),
    }

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


class Effort(State):
    """The counters of a `Result`."""

    tree_nodes: int
    iterations: int
    oracle_calls: int
    oracle_time: float
    master_time: float


class Search(State):
    """All that one thread's search works on. Python builds it, and compiled code runs it."""

    switches: Switches
    oracle: LinearBinding
    master: SimplexBinding
    fallback: SimplexBinding
    """Takes over a node on which `master` has numerical trouble."""
    perturbed: SimplexBinding
    """The SIM-O of Theorem 3, if `switches.perturb`."""
    outer: OuterBinding
    """Empty if there is none, or if it is switched off."""
    recording: Recording
    root_fixed: Binary
    """What the side rules fix in every node."""
    root_objective: Floats
    """The paper's "arbitrary objective", which gives the root its first vertex."""
    center: Floats
    """Gives the first vertex to any other node that inherits none."""

    node: Node
    bound: float
    """Of the current node."""
    open: OpenNodes
    pruned_bound: float
    """The least bound of all that this dive has pruned."""
    best: Incumbent
    effort: Effort

    root_bound: float
    last_iteration: float
    """A dive ends after the node in which `effort.iterations` reaches this."""
    branched_at: Variables
    """Each variable's place in the node's `order` when it was last branched on."""

    smoothing: Smoothing
    pseudo_costs: PseudoCosts
    local_search: LocalSearch
