"""The undirected graph beneath the graph problems."""

from dataclasses import dataclass

import numpy as np

from robustbench.core.arrays import Indices
from robustbench.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Graph:
    """Variable k is edge k. Parallel edges and loops are allowed."""

    nodes: int
    edges: Indices
    """One row of two node numbers, from 0, for each edge."""
    labels: tuple[str, ...] | None = None
    """The user's names for the nodes."""

    def __post_init__(self) -> None:
        edges = np.asarray(self.edges)
        if edges.ndim != 2 or edges.shape[1] != 2 or edges.dtype.kind not in "iu":
            raise InputError("edges must be pairs of node numbers")
        if len(edges) == 0:
            raise InputError("the graph has no edges")
        if edges.min() < 0 or edges.max() >= self.nodes:
            raise InputError(f"an edge names a node outside 0 to {self.nodes - 1}")
        if self.labels is not None and len(self.labels) != self.nodes:
            raise InputError(f"there are {len(self.labels)} labels for {self.nodes} nodes")
        object.__setattr__(self, "edges", np.array(edges, dtype=np.int32, order="C"))

    def label(self, node: int) -> str:
        return self.labels[node] if self.labels else str(node)

    def components(self, chosen: np.ndarray | None = None) -> Indices:
        """Each node's component number, over all edges or those that the mask `chosen` marks.

        Importing SciPy for this would take a quarter of a small solve's whole run.
        """
        ends = (self.edges if chosen is None else self.edges[np.asarray(chosen, dtype=bool)]).T
        least = np.arange(self.nodes, dtype=np.int32)
        while ends.size:
            np.minimum.at(least, ends.max(axis=0), ends.min(axis=0))
            while not np.array_equal(least, least[least]):
                least = least[least]
            ends = least[ends]
            ends = ends[:, ends[0] != ends[1]]
        return np.unique(least, return_inverse=True)[1].astype(np.int32)

    def require_connected(self) -> None:
        component = self.components()
        if component.any():
            cut_off = self.label(int(np.argmax(component != component[0])))
            raise InputError(
                f"the graph is disconnected: no path joins nodes {self.label(0)!r} and {cut_off!r}"
            )


def complete_graph(nodes: int) -> Graph:
    """Edges in the order (1,0), (2,0), (2,1), (3,0), ..."""
    return Graph(nodes, np.column_stack(np.tril_indices(nodes, -1)).astype(np.int32))
