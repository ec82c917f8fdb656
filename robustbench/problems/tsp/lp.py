"""The linear relaxation of the TSP, on some of the edges and with some of the cuts.

Row i says that a slack variable equals a sum over edges: a node's degree for the first rows, a
cut for the others. Slack i is variable i, and column j is variable `room + j`. Every variable has
two finite bounds, so any basis is dual feasible for any costs, and the dual simplex method can
carry on from the last basis whatever has changed.
"""

import numpy as np
from numba import types
from numba.experimental import structref

from robustbench.core.arrays import Binary, Floats, Indices
from robustbench.core.compiled.jit import kernel

NONE = -1
NEGLIGIBLE = 1e-11


class Lp(structref.StructRefProxy):
    """The fields can be read in compiled code only."""

    nodes: int
    room: int
    """The most rows that there can be."""
    rows: int
    columns: int
    pivots: int
    """Since the inverse was last computed afresh."""
    ends: Indices
    column_of: Indices
    edge_of: Indices
    inside: Binary
    """For each node and row, whether the node is in the cut's set."""
    coefficients: Binary
    """For each cut's row and each column."""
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
    inverse: Floats
    norms: Floats
    """Squared, of the inverse's rows: the weights of steepest-edge pricing."""


@structref.register
class LpType(types.StructRef):
    pass


structref.define_boxing(LpType, Lp)
_LP = LpType(
    [(name, types.int64) for name in ("nodes", "room", "rows", "columns", "pivots")]
    + [(name, types.int32[::1]) for name in ("column_of", "edge_of", "idle", "position", "basis")]
    + [(name, types.float64[::1]) for name in ("lower", "upper", "value", "reduced", "norms")]
    + [(name, types.int8[:, ::1]) for name in ("inside", "coefficients")]
    + [("ends", types.int32[:, ::1]), ("inverse", types.float64[:, ::1])]
)


def new_lp(nodes: int, ends: Indices) -> Lp:
    """The degree rows, with no columns yet."""
    room = 3 * nodes + 20
    variables = room + len(ends)
    per_variable = np.zeros((4, variables))
    per_variable[:3, :nodes] = 2
    lp = _assemble(
        ends,
        np.full((2, len(ends)), NONE, np.int32),
        np.full(variables, NONE, np.int32),
        per_variable,
        np.zeros((2, room), np.int32),
        np.zeros((room + 1, room)),
        np.zeros((nodes, room), np.int8),
        np.zeros((room, min(len(ends), 8 * nodes)), np.int8),
    )
    reset_basis(lp)
    return lp


@kernel
def _assemble(
    ends: Indices,
    per_edge: Indices,
    position: Indices,
    per_variable: Floats,
    per_row: Indices,
    square: Floats,
    inside: Binary,
    coefficients: Binary,
) -> Lp:
    lp: Lp = structref.new(_LP)  # type: ignore[call-arg]
    lp.nodes, lp.room = inside.shape
    lp.rows, lp.columns, lp.pivots = lp.nodes, 0, 0
    lp.ends, lp.position, lp.inside, lp.coefficients = ends, position, inside, coefficients
    lp.column_of, lp.edge_of = per_edge[0], per_edge[1]
    lp.lower, lp.upper = per_variable[0], per_variable[1]
    lp.value, lp.reduced = per_variable[2], per_variable[3]
    lp.idle, lp.basis = per_row[0], per_row[1]
    lp.norms, lp.inverse = square[0], square[1:]
    return lp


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
def _widen(lp: Lp) -> None:
    old = lp.coefficients
    new = np.empty((lp.room, 2 * lp.columns), np.int8)
    for i in range(lp.nodes, lp.rows):
        for j in range(lp.columns):
            new[i, j] = old[i, j]
    lp.coefficients = new


@kernel
def add_columns(lp: Lp, edges: Indices) -> int:
    """Add those of `edges` that are missing, at value 0. Returns how many they were."""
    before, inside = lp.columns, lp.inside
    for edge in edges:
        if edge == NONE or lp.column_of[edge] != NONE:
            continue
        if lp.columns == lp.coefficients.shape[1]:
            _widen(lp)
        j, coefficients = lp.columns, lp.coefficients
        u, v = lp.ends[edge, 0], lp.ends[edge, 1]
        for i in range(lp.nodes, lp.rows):
            coefficients[i, j] = inside[u, i] != inside[v, i]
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
    for j in range(lp.columns - 1, -1, -1):
        keep = reduced[j] < mean or lp.position[lp.room + j] != NONE or lp.value[lp.room + j] > 0
        for i in range(lp.nodes, lp.rows):
            # A blossom's teeth are recorded nowhere but in their columns.
            keep |= coefficients[i, j] < 0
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
    for node in range(lp.nodes):
        inside[node, i] = (labels[node] == label) == (2 * size <= lp.nodes)
    row = lp.coefficients[i]
    for j in range(lp.columns):
        row[j] = inside[ends[edge_of[j], 0], i] != inside[ends[edge_of[j], 1], i]
    for j in teeth:
        row[j] = -1
    lp.lower[i] = 1 - len(teeth) if len(teeth) else 2
    lp.upper[i] = 2 * min(size, lp.nodes - size)
    lp.value[i], lp.reduced[i], lp.idle[i] = 0.0, 0.0, 0
    _extend_basis(lp)
    return True


@kernel
def _extend_basis(lp: Lp) -> None:
    """Take in the row after the last, with its slack basic."""
    i, inverse, basis = lp.rows, lp.inverse, lp.basis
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
    lp.idle[i] = lp.idle[last]
    _move_variable(lp, last, i)
