"""The user's names for a problem's variables."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustbench.core.errors import InputError


@dataclass(frozen=True)
class Variables:
    """A label is a name, or for an edge `(u, v)` or `(u, v, key)`."""

    labels: Sequence[Any]
    are_edges: bool = False
    undirected: bool = False

    def order_in(self, given: Sequence[Hashable]) -> np.ndarray:
        """For each variable, its position in `given`, which must name each exactly once."""
        candidates = self._candidates()
        order = np.full(len(self.labels), -1)
        for position, label in enumerate(given):
            found = candidates.get(label, ())
            if not found:
                raise InputError(f"{label!r} is no {self.noun} of the problem")
            if len(found) > 1:
                raise InputError(f"{label!r} fits several edges; label them (u, v, key)")
            if order[min(found)] >= 0:
                raise InputError(f"the {self.noun} {label!r} occurs twice")
            order[min(found)] = position
        if order.min() < 0:
            raise InputError(f"the {self.noun} {self.labels[int(order.argmin())]!r} has no cost")
        return order

    @property
    def noun(self) -> str:
        return "edge" if self.are_edges else "variable"

    def _candidates(self) -> dict[Hashable, set[int]]:
        candidates = defaultdict(set)
        for number, label in enumerate(self.labels):
            spellings = [label]
            if self.undirected:
                spellings.append((label[1], label[0], *label[2:]))
            if self.are_edges:
                spellings += [edge[:2] for edge in spellings]
            for spelling in spellings:
                candidates[spelling].add(number)
        return candidates


def variables_of(problem: Any) -> Variables | None:
    """None for a problem whose variables have no names."""
    if problem.kind == "model":
        return Variables(problem.names)
    if problem.kind == "assignment":
        left = problem.left_labels or range(problem.sides[0])
        right = problem.right_labels or range(problem.sides[1])
        return Variables([(left[u], right[v]) for u, v in problem.pairs.tolist()], are_edges=True)
    if problem.kind in ("mst", "tsp"):
        nodes = problem.graph.labels or range(problem.graph.nodes)
        edges = [(nodes[u], nodes[v]) for u, v in problem.graph.edges.tolist()]
        return Variables(edges, are_edges=True, undirected=True)
    return None
