"""The stack of a depth-first search."""

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import IndexMatrix, Keys, Matrix, State, call, enlarged
from robustbench.core.node.state import Node, unfix
from robustbench.core.search.smoothing import Smoothing


class OpenNodes(State):
    """The parents whose 0-child waits for its turn. Their fixings are the current node's first."""

    count: int
    branches: IndexMatrix
    """For each: the branching variable, and the numbers of free variables and of vertices."""
    bounds: Floats
    distances: Floats
    """How far the 0-child moves the variable."""
    words: Indices
    """The vertices, each followed by its size."""
    word_count: int
    keys: Keys
    key_count: int
    keeps_anchors: bool
    anchors: Matrix
    """The anchors of smoothing as rows of variable and cost, each followed by its constant."""
    anchor_count: int
    grow: int
    """A callback that makes room for the current node."""


def make_open_nodes(keeps_anchors: bool) -> OpenNodes:
    return OpenNodes(
        branches=np.zeros((64, 3), np.int32),
        bounds=np.zeros(64),
        distances=np.zeros(64),
        words=np.zeros(4096, np.int32),
        keys=np.zeros(512, np.int64),
        keeps_anchors=keeps_anchors,
        anchors=np.zeros((2048, 2)),
    )


def grow_open_nodes(stack: OpenNodes, node: Node) -> None:
    for name in ("branches", "bounds", "distances"):
        setattr(stack, name, enlarged(getattr(stack, name), stack.count + 1))
    words = node.vertex_count * (node.vertices.shape[1] + 1)
    stack.words = enlarged(stack.words, stack.word_count + words)
    stack.keys = enlarged(stack.keys, stack.key_count + node.vertex_count)
    stack.anchors = enlarged(stack.anchors, stack.anchor_count + node.free_count + 1)


@kernel
def push(stack: OpenNodes, node: Node, smoothing: Smoothing, variable: int, bound: float) -> bool:
    """Keep the current node, for its child with `variable` at 0. False if out of memory."""
    full = (
        stack.count == len(stack.bounds)
        or stack.word_count + node.vertex_count * (node.vertices.shape[1] + 1) > len(stack.words)
        or stack.key_count + node.vertex_count > len(stack.keys)
        or stack.anchor_count + node.free_count + 1 > len(stack.anchors)
    )
    if full and not call(stack.grow, stack, node):
        return False
    branch = stack.branches[stack.count]
    branch[0], branch[1], branch[2] = variable, node.free_count, node.vertex_count
    stack.bounds[stack.count], stack.distances[stack.count] = bound, node.point[variable]
    stack.count += 1
    for v in range(node.vertex_count):
        size, vertex, words = node.sizes[v], node.vertices[v], stack.words[stack.word_count :]
        for i in range(size):
            words[i] = vertex[i]
        words[size] = size
        stack.word_count += size + 1
        stack.keys[stack.key_count + v] = node.keys[v]
    stack.key_count += node.vertex_count
    if stack.keeps_anchors:
        anchor = stack.anchors[stack.anchor_count :]
        for i in range(node.free_count):
            anchor[i, 0], anchor[i, 1] = node.order[i], smoothing.anchor[node.order[i]]
        anchor[node.free_count, 1] = smoothing.constant
        stack.anchor_count += node.free_count + 1
    return True


@kernel
def pop(stack: OpenNodes, node: Node, smoothing: Smoothing) -> tuple[int, float, float]:
    """Go back to the latest node kept. Return its branching variable, distance and bound."""
    stack.count -= 1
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
    if stack.keeps_anchors:
        stack.anchor_count -= node.free_count + 1
        anchor = stack.anchors[stack.anchor_count :]
        for i in range(node.free_count):
            smoothing.anchor[np.uint32(anchor[i, 0])] = anchor[i, 1]
        smoothing.constant = anchor[node.free_count, 1]
    return int64(branch[0]), stack.distances[stack.count], stack.bounds[stack.count]
