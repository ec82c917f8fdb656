"""What all masters share: their account of the node's vertices, and the mixing of scenarios."""

from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.simd import LANES
from robustbench.core.compiled.state import Matrix, call
from robustbench.core.compiled.vectors import add_rows, fill
from robustbench.core.node.bindings import Holdings, SimplexBinding
from robustbench.core.node.state import NONE, Node, sum_over
from robustbench.core.node.watch import succeeds


def master_binding(**fields: Any) -> SimplexBinding:
    """For a master that has no scenarios and keeps no basis, unless the fields say otherwise."""
    defaults = {"costs": np.zeros((0, 0)), "constants": np.zeros(0), "holds": Holdings()}
    return SimplexBinding(**defaults | fields)


@kernel
def sees_new_fixings(holds: Holdings, node: Node) -> bool:
    """True at the first call after the fixings have changed."""
    is_new, holds.version = holds.version != node.version, node.version
    return is_new


@kernel
def restart(master: SimplexBinding, node: Node) -> None:
    """Make the master forget its basis."""
    master.holds.vertices = 0
    succeeds(node.watch, call(master.restart, master.basis, node))


@kernel
def renumber(master: SimplexBinding, node: Node) -> None:
    """Tell the master what `compact_vertices` has done."""
    holds, left = master.holds, 0
    if holds.vertices:
        succeeds(node.watch, call(master.renumber, master.basis, node))
    for v in range(holds.vertices):
        left += node.new_number[v] != NONE
    holds.vertices = left
    if left == 0:
        restart(master, node)


@kernel
def mix(node: Node, costs: Matrix, constants: Floats) -> bool:
    """Scale the proposal to a sum of 1, and write that mixture of these scenarios to the node.

    Without scenarios, the node keeps the costs that it has. Return False if no mixture results.
    """
    if len(constants) == 0:
        return True
    count, scenarios, weights = node.proposal.count, node.proposal.scenarios, node.proposal.weights
    mixture, size, total, constant = node.costs, len(node.fixed), 0.0, 0.0
    for k in range(count):
        total += weights[k]
    for k in range(count):
        weights[k] /= total
        constant += weights[k] * constants[scenarios[k]]
    few_matter = node.free_only and LANES * (node.free_count + node.one_count) < size
    if few_matter or costs.shape[1] < len(mixture):  # A sweep needs rows of whole vectors.
        listed = node.free_count if node.free_only else size
        for variables in (node.order[:listed], node.ones[: node.one_count]):
            for variable in variables:
                mixture[variable] = 0.0
            for k in range(count):
                weight, row = weights[k], costs[scenarios[k]]
                for variable in variables:
                    mixture[variable] += weight * row[variable]
    else:
        fill(mixture, 0.0, size)
        add_rows(mixture, costs, scenarios, weights, count, size)
    node.constant = constant + sum_over(mixture, node.ones, node.one_count)
    return 0.0 < total < np.inf
