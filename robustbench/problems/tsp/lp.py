"""The linear relaxation of the TSP, on some of the edges and with some of the cuts.

Row i says that a slack variable equals a sum over edges: a node's degree for the first rows, a
cut or a scenario for the others. Slack i is variable i, and column j is variable `room + j`. Every
variable has two finite bounds, so any basis is dual feasible for any costs, and the dual simplex
method can carry on from the last basis whatever has changed.
"""

from typing import Annotated, TypeAlias

import numpy as np

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import IndexMatrix, Matrix, State

NONE = -1
NEGLIGIBLE = 1e-11
_BinaryMatrix: TypeAlias = Annotated[Binary, 2]


class Lp(State):
    nodes: int
    room: int
    """The most rows that there can be."""
    rows: int
    columns: int
    first_edge: int
    """The columns before this one count in no degree, and keep their bounds and their place."""
    pivots: int
    """How many were made since the inverse was last computed afresh."""
    ends: IndexMatrix
    column_of: Indices
    edge_of: Indices
    inside: _BinaryMatrix
    """For each node and row, whether the node is in the cut's set."""
    scenario_of: Indices
    """Each row's scenario, or NONE for a cut."""
    scenarios: Matrix
    """For each edge and scenario, its coefficient in that scenario's row."""
    coefficients: Matrix
    """The matrix by row and column. The degree rows are left empty, since `ends` gives them."""
    idle: Indices
    """For each row, the number of solves since it was last binding."""
    lower: Floats
    upper: Floats
    value: Floats
    reduced: Floats
    """Reduced costs. Those of the slacks are the duals of their rows."""
    position: Indices
    """Each variable's place in the basis, or NONE."""
    basis: Indices
    inverse: Matrix
    norms: Floats
    """The squared lengths of the inverse's rows, which steepest-edge pricing divides by."""


def new_lp(nodes: int, ends: Indices, scenario_rows: int = 0) -> Lp:
    """The degree rows, with no columns yet."""
    room = 3 * nodes + 20 + scenario_rows
    lp = Lp(nodes=nodes, room=room, rows=nodes, ends=np.array(ends, np.int32, order="C"))
    lp.column_of, lp.edge_of = np.full((2, len(ends)), NONE, np.int32)
    lp.idle, lp.basis, lp.scenario_of = np.full((3, room), NONE, np.int32)
    lp.position = np.full(room + len(ends), NONE, np.int32)
    lp.lower, lp.upper, lp.value, lp.reduced = np.zeros((4, room + len(ends)))
    lp.lower[:nodes] = lp.upper[:nodes] = lp.value[:nodes] = 2
    lp.inside, lp.coefficients = np.zeros((nodes, room), np.int8), np.zeros((room, 0))
    lp.inverse, lp.norms = np.zeros((room, room)), np.zeros(room)
    reset_basis(lp)
    return lp


def reserve_columns(lp: Lp, count: int) -> None:
    """Make room for so many more. Kernels cannot, so this must come before they add any."""
    old, needed = lp.coefficients, min(lp.columns + count, len(lp.ends))
    if needed > old.shape[1]:
        lp.coefficients = np.zeros((lp.room, min(2 * needed, len(lp.ends))))
        used = np.s_[lp.nodes : lp.rows, : lp.columns]
        lp.coefficients[used] = old[used]


@kernel
def reset_basis(lp: Lp) -> None:
    """Make all slacks basic."""
    inverse, position = lp.inverse, lp.position
    for j in range(lp.columns):
        position[lp.room + j] = NONE
    for i in range(lp.rows):
        for k in range(lp.rows):
            inverse[i, k] = 0.0
        inverse[i, i] = -1.0
        lp.norms[i], lp.basis[i], position[i] = 1.0, i, i
    lp.pivots = 0


@kernel
def add_columns(lp: Lp, edges: Indices) -> int:
    """Add those of `edges` that are missing, at value 0. Returns how many they were."""
    before, inside = lp.columns, lp.inside
    for edge in edges:
        if edge == NONE or lp.column_of[edge] != NONE:
            continue
        j, coefficients = lp.columns, lp.coefficients
        u, v = lp.ends[edge, 0], lp.ends[edge, 1]
        for i in range(lp.nodes, lp.rows):
            coefficients[i, j] = inside[u, i] != inside[v, i]
            if lp.scenario_of[i] != NONE:
                coefficients[i, j] = lp.scenarios[edge, lp.scenario_of[i]]
        lp.column_of[edge], lp.edge_of[j] = j, edge
        lp.value[lp.room + j], lp.position[lp.room + j] = 0.0, NONE
        lp.columns += 1
    return lp.columns - before


@kernel
def _move_variable(lp: Lp, source: int, target: int) -> None:
    for array in (lp.lower, lp.upper, lp.value, lp.reduced):
        array[target] = array[source]
    lp.position[target] = lp.position[source]
    if lp.position[target] != NONE:
        lp.basis[lp.position[target]] = target


@kernel
def drop_columns(lp: Lp, most: int) -> None:
    """If there are more than `most` columns, drop the dearer of the unused ones."""
    if lp.columns <= most:
        return
    reduced, coefficients = lp.reduced[lp.room :], lp.coefficients
    mean = 0.0
    for j in range(lp.columns):
        mean += max(reduced[j], 0.0) / lp.columns
    for j in range(lp.columns - 1, lp.first_edge - 1, -1):
        keep = reduced[j] < mean or lp.position[lp.room + j] != NONE or lp.value[lp.room + j] > 0
        for i in range(lp.nodes, lp.rows):
            # A blossom's teeth are recorded nowhere but in their columns.
            keep |= coefficients[i, j] < 0 and lp.scenario_of[i] == NONE
        if keep:
            continue
        lp.columns -= 1
        last, edge = lp.columns, lp.edge_of[j]
        for i in range(lp.nodes, lp.rows):
            coefficients[i, j] = coefficients[i, last]
        _move_variable(lp, lp.room + last, lp.room + j)
        lp.edge_of[j] = lp.edge_of[last]
        lp.column_of[lp.edge_of[j]] = j
        lp.column_of[edge] = NONE


@kernel
def add_cut(lp: Lp, labels: Indices, label: int, teeth: Indices) -> bool:
    """Add a cut for the set S of nodes with this label, unless there is no room.

    Without teeth it is x(δ(S)) >= 2. With an odd set F of columns in δ(S) it is the blossom
    inequality x(δ(S) - F) - x(F) >= 1 - |F|.
    """
    if lp.rows == lp.room:
        return False
    i, ends, edge_of, inside = lp.rows, lp.ends, lp.edge_of, lp.inside
    size = 0
    for node in range(lp.nodes):
        size += labels[node] == label
    for node in range(lp.nodes):  # The smaller side is kept, which makes pricing quicker.
        inside[node, i] = (labels[node] == label) == (2 * size <= lp.nodes)
    row = lp.coefficients[i]
    for j in range(lp.columns):
        row[j] = inside[ends[edge_of[j], 0], i] != inside[ends[edge_of[j], 1], i]
    for j in teeth:
        row[j] = -1
    lp.lower[i] = 1 - len(teeth) if len(teeth) else 2
    lp.upper[i] = 2 * min(size, lp.nodes - size)
    lp.scenario_of[i] = NONE
    _extend_basis(lp)
    return True


@kernel
def add_scenario(lp: Lp, scenario: int, lower: float, upper: float) -> None:
    """Add a scenario's row, for which there must be room."""
    i = lp.rows
    for node in range(lp.nodes):
        lp.inside[node, i] = 0
    for j in range(lp.columns):
        lp.coefficients[i, j] = lp.scenarios[lp.edge_of[j], scenario]
    lp.lower[i], lp.upper[i], lp.scenario_of[i] = lower, upper, scenario
    _extend_basis(lp)


@kernel
def _extend_basis(lp: Lp) -> None:
    """Take in the row after the last, with its slack basic."""
    i, inverse, basis = lp.rows, lp.inverse, lp.basis
    lp.value[i], lp.reduced[i], lp.idle[i] = 0.0, 0.0, 0
    row, new = lp.coefficients[i], inverse[i]
    for k in range(i):
        new[k] = inverse[k, i] = 0.0
    for p in range(i):
        if basis[p] >= lp.room and row[basis[p] - lp.room]:
            factor = row[basis[p] - lp.room]
            for k in range(i):
                new[k] += factor * inverse[p, k]
    new[i], norm = -1.0, 1.0
    for k in range(i):
        norm += new[k] * new[k]
    lp.norms[i], basis[i], lp.position[i] = norm, i, i
    lp.rows += 1


@kernel
def drop_cuts(lp: Lp, patience: int) -> None:
    """Drop cuts that have not been binding for `patience` solves, or sooner if room is short."""
    if lp.rows > lp.room - 10:
        patience = 0
    for i in range(lp.rows - 1, lp.nodes - 1, -1):
        lp.idle[i] = 0 if lp.position[i] == NONE else lp.idle[i] + 1
        if lp.idle[i] > patience:
            _drop_cut(lp, i)


@kernel
def _drop_cut(lp: Lp, i: int) -> None:
    """Its slack must be basic. The last row and the last place in the basis fill the gaps."""
    inverse, coefficients, inside = lp.inverse, lp.coefficients, lp.inside
    p, last = lp.position[i], lp.rows - 1
    for k in range(lp.rows):
        inverse[p, k] = inverse[last, k]
    lp.norms[p], lp.basis[p] = lp.norms[last], lp.basis[last]
    lp.position[lp.basis[p]] = p
    lp.rows = last
    if i == last:
        return
    for k in range(last):
        inverse[k, i] = inverse[k, last]
    for j in range(lp.columns):
        coefficients[i, j] = coefficients[last, j]
    for node in range(lp.nodes):
        inside[node, i] = inside[node, last]
    lp.idle[i], lp.scenario_of[i] = lp.idle[last], lp.scenario_of[last]
    _move_variable(lp, last, i)
