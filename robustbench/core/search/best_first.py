"""The open nodes of a best-first search. Each keeps its vertices, for its children's warm start.

The search reaches these kernels by address, so that only a best-first search compiles them.
"""

import sys
from functools import partial
from typing import Annotated

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import State, Variables, call, operation
from robustbench.core.node.bindings import Callbacks
from robustbench.core.node.state import Node, fix, key_of, unfix

HEAP_BYTES = 128 << 20
"""While the open nodes take this much memory, the search goes depth first below the best one."""
_SPARE_NODES = 64


class Branching(State):
    """How a node with this bound and depth is split."""

    variable: int
    value: int
    """Of the child that comes first."""
    fraction: float
    """The variable's value in the node's point."""
    bound: float
    depth: int


class NodeHeap(State):
    """Nodes that have been bounded, and wait to be split. It is empty in a depth-first search."""

    put: int
    """The address of `put`, or 0 in a depth-first search."""
    take: int
    grow: int
    """A callback that makes room for the current node."""
    branching: Branching
    """That of the current node, which `put` reads and `take` writes."""

    count: int
    most: int
    """The count at which the memory is spent."""
    slots: Indices
    """A binary heap of the open nodes' slots, with the least bound on top."""

    # Each node gets the next slot. Only `grow` frees those of the nodes that have been taken.
    slot_count: int
    bounds: Floats
    fractions: Floats
    fixings: Annotated[Binary, 2]
    lengths: Indices
    starts: Indices
    """A slot has so many of the words, from here on."""
    words: Variables
    """The branching's variable, value and depth; then each vertex's size, followed by it."""
    word_count: int


def operations() -> dict[str, int]:
    """The first call compiles the kernels, or loads them from the cache."""
    return {each.__name__: operation(each, NodeHeap, Node) for each in (put, take)}


def make_heap(branching: Branching, node: Node, callbacks: Callbacks) -> NodeHeap:
    heap = NodeHeap(
        branching=branching,
        most=sys.maxsize,
        slots=np.zeros(0, np.int32),
        bounds=np.zeros(0),
        fractions=np.zeros(0),
        fixings=np.zeros((0, len(node.fixed)), np.int8),
        lengths=np.zeros(0, np.int32),
        starts=np.zeros(0, np.int32),
        words=np.zeros(0, np.uint32),
        **operations(),
    )
    heap.grow = callbacks.address(partial(_grow, heap, node))
    return heap


def _grow(heap: NodeHeap, node: Node) -> None:
    """Close the gaps between the open nodes, and leave room for half as many again."""
    is_open = np.zeros(heap.slot_count, bool)
    is_open[heap.slots[: heap.count]] = True
    kept, spare = np.flatnonzero(is_open), heap.count // 2 + _SPARE_NODES

    def with_room(array: np.ndarray, room: int) -> np.ndarray:
        return np.concatenate([array, np.zeros((room, *array.shape[1:]), array.dtype)])

    words = heap.words[: heap.word_count][np.repeat(is_open, heap.lengths[: heap.slot_count])]
    spare_words = len(words) // 2 + _SPARE_NODES * _most_words(node)
    fields = {
        name: with_room(getattr(heap, name)[kept], spare)
        for name in ("bounds", "fractions", "fixings", "lengths")
    }
    fields["starts"] = np.cumsum(fields["lengths"], dtype=np.int32) - fields["lengths"]
    fields["words"] = with_room(words, spare_words)
    # The slots keep their order, so the heap keeps its shape.
    fields["slots"] = with_room(np.searchsorted(kept, heap.slots[: heap.count]), spare)
    fields["slots"] = fields["slots"].astype(np.int32)
    for name, array in fields.items():
        setattr(heap, name, array)
    heap.slot_count, heap.word_count = heap.count, len(words)
    if heap.count:
        heap.most = HEAP_BYTES // (words.nbytes // heap.count + len(node.fixed))


def _most_words(node: Node) -> int:
    return 3 + node.vertex_count + int(node.sizes[: node.vertex_count].sum())


@kernel
def _comes_before(heap: NodeHeap, slot: int, other: int) -> bool:
    """Of two equal bounds the later goes first, since it is likely to be nearer to a solution."""
    bound, other_bound = heap.bounds[slot], heap.bounds[other]
    return bound < other_bound or (bound == other_bound and slot > other)


@kernel
def put(heap: NodeHeap, node: Node) -> int:
    """Keep the current node and its branching. Return 0 if there is no memory for them."""
    length, branching = 3 + node.vertex_count, heap.branching
    for v in range(node.vertex_count):
        length += node.sizes[v]
    is_full = heap.slot_count == len(heap.bounds) or heap.word_count + length > len(heap.words)
    if is_full and not call(heap.grow, heap, node):
        return 0
    slot, words, at = heap.slot_count, heap.words[heap.word_count :], 3
    heap.starts[slot], heap.lengths[slot] = heap.word_count, length
    heap.slot_count, heap.word_count = slot + 1, heap.word_count + length
    heap.bounds[slot], heap.fractions[slot] = branching.bound, branching.fraction
    for variable in range(len(node.fixed)):
        heap.fixings[slot, variable] = node.fixed[variable]
    words[0], words[1], words[2] = branching.variable, branching.value, branching.depth
    for v in range(node.vertex_count):
        words[at] = node.sizes[v]
        for i in range(node.sizes[v]):
            words[at + 1 + i] = node.vertices[v, i]
        at += 1 + node.sizes[v]

    slots, place = heap.slots, heap.count
    while place > 0 and _comes_before(heap, slot, int64(slots[(place - 1) // 2])):
        slots[place], place = slots[(place - 1) // 2], (place - 1) // 2
    slots[place] = slot
    heap.count += 1
    return 1


@kernel
def take(heap: NodeHeap, node: Node) -> int:
    """Make the node with the least bound the current one."""
    slot, branching = _remove_top(heap), heap.branching
    unfix(node, len(node.fixed))
    for variable in range(len(node.fixed)):
        if heap.fixings[slot, variable] != FREE:
            fix(node, variable, int64(heap.fixings[slot, variable]))
    words, at = heap.words[heap.starts[slot] :], 3
    branching.variable, branching.value, branching.depth = words[0], words[1], words[2]
    branching.bound, branching.fraction = heap.bounds[slot], heap.fractions[slot]
    node.vertex_count = 0
    while at < heap.lengths[slot]:
        v, size = node.vertex_count, int64(words[at])
        for i in range(size):
            node.vertices[v, i] = words[at + 1 + i]
        node.sizes[v], node.keys[v] = size, key_of(node.vertices[v], size)
        node.vertex_count, at = v + 1, at + 1 + size
    return 1


@kernel
def _remove_top(heap: NodeHeap) -> int:
    heap.count -= 1
    slots, place = heap.slots, 0
    top, last = int64(slots[0]), int64(slots[heap.count])
    while 2 * place + 1 < heap.count:
        child = 2 * place + 1
        has_sibling = child + 1 < heap.count
        if has_sibling and _comes_before(heap, int64(slots[child + 1]), int64(slots[child])):
            child += 1
        if _comes_before(heap, last, int64(slots[child])):
            break
        slots[place], place = slots[child], child
    slots[place] = last
    return top
