"""The stack of a depth-first search."""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import IndexMatrix, Keys, Matrix, State, call, enlarged
from robustbench.core.compiled.vectors import copy
from robustbench.core.node.state import Node, unfix


class OpenNodes(State):
    """The parents whose 0-child waits for its turn. Their fixings are the current node's first."""

    count: int
    branches: IndexMatrix
    """Each one's branching variable, number of free variables and number of vertices."""
    bounds: Floats
    distances: Floats
    """How far the 0-child moves the variable."""
    words: Indices
    """The vertices, each followed by its size."""
    word_count: int
    keys: Keys
    key_count: int
    anchors: Matrix
    """Each one's anchor of smoothing, which is empty if that is off."""
    grow: int
    """A callback that makes room for the current node."""


def make_open_nodes(anchor: Floats) -> OpenNodes:
    return OpenNodes(
        branches=np.zeros((64, 3), np.int32),
        bounds=np.zeros(64),
        distances=np.zeros(64),
        anchors=np.zeros((64, len(anchor))),
        words=np.zeros(4096, np.int32),
        keys=np.zeros(512, np.int64),
    )


def grow_open_nodes(stack: OpenNodes, node: Node) -> None:
    for name in ("branches", "bounds", "distances", "anchors"):
        setattr(stack, name, enlarged(getattr(stack, name), stack.count + 1))
    words = node.vertex_count * (node.vertices.shape[1] + 1)
    stack.words = enlarged(stack.words, stack.word_count + words)
    stack.keys = enlarged(stack.keys, stack.key_count + node.vertex_count)


@kernel
def push(stack: OpenNodes, node: Node, anchor: Floats, variable: int, bound: float) -> bool:
    """Keep the current node, for its child with `variable` at 0. False if out of memory."""
    full = (
        stack.count == len(stack.bounds)
        or stack.word_count + node.vertex_count * (node.vertices.shape[1] + 1) > len(stack.words)
        or stack.key_count + node.vertex_count > len(stack.keys)
    )
    if full and not call(stack.grow, stack, node):
        return False
    branch = stack.branches[stack.count]
    branch[0], branch[1], branch[2] = variable, node.free_count, node.vertex_count
    stack.bounds[stack.count], stack.distances[stack.count] = bound, node.point[variable]
    copy(stack.anchors[stack.count], anchor, len(anchor))
    stack.count += 1
    for v in range(node.vertex_count):
        size, vertex, words = node.sizes[v], node.vertices[v], stack.words[stack.word_count :]
        for i in range(size):
            words[i] = vertex[i]
        words[size] = size
        stack.word_count += size + 1
        stack.keys[stack.key_count + v] = node.keys[v]
    stack.key_count += node.vertex_count
    return True


@kernel
def pop(stack: OpenNodes, node: Node, anchor: Floats) -> tuple[int, float, float]:
    """Go back to the latest node kept. Return its branching variable, distance and bound."""
    stack.count -= 1
    copy(anchor, stack.anchors[stack.count], len(anchor))
    branch = stack.branches[stack.count]
    unfix(node, int64(branch[1]))
    node.vertex_count = branch[2]
    stack.key_count -= node.vertex_count
    for v in range(node.vertex_count - 1, -1, -1):
        size = stack.words[stack.word_count - 1]
        stack.word_count -= size + 1
        vertex, words = node.vertices[v], stack.words[stack.word_count :]
        for i in range(size):
            vertex[i] = words[i]
        node.sizes[v], node.keys[v] = size, stack.keys[stack.key_count + v]
    return int64(branch[0]), stack.distances[stack.count], stack.bounds[stack.count]
