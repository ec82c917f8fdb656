"""One step of the sweep. A label is a row of `excess` with its entry of `heading`."""

from collections.abc import Callable

import numpy as np
from numba import types

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import announcing, int64, kernel
from robustbench.core.compiled.state import Matrix
from robustbench.core.node.state import NONE
from robustbench.core.oracles import LinearOracle, warm_up


@kernel
def _is_no_worse(excess: Matrix, label: int, other: int) -> bool:
    column = 0
    while column < excess.shape[1] and excess[label, column] <= excess[other, column]:
        column += 1
    return column == excess.shape[1]


@kernel
def _admit(excess: Matrix, heading: Indices, parents: Indices, arcs: Indices, count: int) -> int:
    """Keep the label after the first `count` unless one of them is no worse, and drop those that
    it beats. Return the new count.
    """
    for other in range(count):
        if heading[other] == heading[count] and _is_no_worse(excess, other, count):
            return count
    kept = 0
    for label in range(count + 1):
        is_rival = label < count and heading[label] == heading[count]
        if is_rival and _is_no_worse(excess, count, label):
            continue
        if kept < label:
            heading[kept], parents[kept], arcs[kept] = heading[label], parents[label], arcs[label]
            for column in range(excess.shape[1]):
                excess[kept, column] = excess[label, column]
        kept += 1
    return kept


@kernel
def pass_node(
    old_excess: Matrix,
    old_heading: Indices,
    column: int,
    begin: int,
    end: int,
    head_columns: Indices,
    lower: Floats,
    upper: Floats,
) -> tuple[Matrix, Indices, Indices, Indices]:
    """Pass the node in `column`, whose arcs are those from `begin` up to `end`.

    Return the new labels, and for each the old one that it continues and the arc that it has
    taken, or NONE.
    """
    room, width = 0, old_excess.shape[1]
    for label in range(len(old_heading)):
        room += end - begin if old_heading[label] == column else 1
    excess, heading = np.empty((room, width)), np.empty(room, np.int32)
    parents, arcs, count = np.empty(room, np.int32), np.empty(room, np.int32), int64(0)
    for label in range(len(old_heading)):
        is_here = old_heading[label] == column
        for taken in range(begin, end) if is_here else range(NONE, NONE + 1):
            paid, new = upper[taken] if is_here else 0.0, excess[count]
            for other in range(width):
                new[other] = old_excess[label, other] + paid
            for arc in range(begin, end):
                rise = 0.0 if arc == taken else paid - lower[arc]
                head = head_columns[arc]
                new[head] = max(new[head], old_excess[label, column] + rise)
            new[column] = -np.inf
            heading[count] = head_columns[taken] if is_here else old_heading[label]
            parents[count], arcs[count] = label, taken
            count = _admit(excess, heading, parents, arcs, count)
    return excess[:count], heading[:count], parents[:count], arcs[:count]


def compile_sweep(oracle: LinearOracle, announce: Callable[[str], object]) -> None:
    indices, floats, number = types.int32[::1], types.float64[::1], types.int64
    arguments = (types.float64[:, ::1], indices, number, number, number, indices, floats, floats)
    with announcing(announce):
        pass_node.compile(arguments)  # type: ignore[attr-defined]
        warm_up(oracle)
