"""The stack of a depth-first search."""

import numpy as np

from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.node import Node, unfix
from robustbench.core.compiled.state import call, enlarged
from robustbench.core.search.state import OpenNodes, Search


def make_open_nodes() -> OpenNodes:
    return OpenNodes(
        branches=np.zeros((64, 3), np.int32),
        bounds=np.zeros(64),
        distances=np.zeros(64),
        words=np.zeros(4096, np.int32),
        keys=np.zeros(512, np.int64),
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
def push(search: Search, variable: int, distance: float) -> bool:
    """Keep the current node, for its child with `variable` at 0. False if out of memory."""
    stack, node = search.open, search.node
    full = (
        stack.count == len(stack.bounds)
        or stack.word_count + node.vertex_count * (node.vertices.shape[1] + 1) > len(stack.words)
        or stack.key_count + node.vertex_count > len(stack.keys)
        or stack.anchor_count + node.free_count + 1 > len(stack.anchors)
    )
    if full and not call(stack.grow, stack, node):
        return False
    if search.inherit_basis and not call(search.master.save, search.master.state, node):
        return False
    branch = stack.branches[stack.count]
    branch[0], branch[1], branch[2] = variable, node.free_count, node.vertex_count
    stack.bounds[stack.count], stack.distances[stack.count] = search.bound, distance
    stack.count += 1
    for v in range(node.vertex_count):
        size, vertex, words = node.sizes[v], node.vertices[v], stack.words[stack.word_count :]
        for i in range(size):
            words[i] = vertex[i]
        words[size] = size
        stack.word_count += size + 1
        stack.keys[stack.key_count + v] = node.keys[v]
    stack.key_count += node.vertex_count
    if search.smoothing:
        anchor = stack.anchors[stack.anchor_count :]
        for i in range(node.free_count):
            anchor[i, 0], anchor[i, 1] = node.order[i], search.anchor[node.order[i]]
        anchor[node.free_count, 1] = search.anchor_constant
        stack.anchor_count += node.free_count + 1
    return True


@kernel
def pop(search: Search) -> tuple[int, float]:
    """Go back to the latest node kept, and return the rest of what `push` was given."""
    stack, node = search.open, search.node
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
    if search.smoothing:
        stack.anchor_count -= node.free_count + 1
        anchor = stack.anchors[stack.anchor_count :]
        for i in range(node.free_count):
            search.anchor[np.uint32(anchor[i, 0])] = anchor[i, 1]
        search.anchor_constant = anchor[node.free_count, 1]
    if search.inherit_basis:
        call(search.master.restore, search.master.state, node)
    search.bound = stack.bounds[stack.count]
    return int64(branch[0]), stack.distances[stack.count]
