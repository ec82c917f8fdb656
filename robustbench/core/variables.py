"""The user's names for a problem's variables."""

import difflib
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.text import quoted

_MOST_COMPARED = 20_000
"""Looking for similar names among more would keep the user waiting for a message."""


@dataclass(frozen=True)
class Variables:
    """A label is a name, or for an edge `(u, v)` or `(u, v, key)`."""

    labels: Sequence[Any]
    noun: str = "variable"
    are_edges: bool = False
    undirected: bool = False

    def order_in(
        self, given: Sequence[Hashable], where: Callable[[int], str] = lambda _: ""
    ) -> np.ndarray:
        """For each variable, its position in `given`, which must name each exactly once.

        `where` starts the message about a position in `given`.
        """
        if list(given) == list(self.labels):  # Only their order tells parallel edges apart.
            return np.arange(len(given))
        candidates = self._candidates()
        order = np.full(len(self.labels), -1)
        for position, label in enumerate(given):
            found = candidates.get(label, ())
            if not found:
                cause = f"there is no {self.noun} {shown(label)}{self._nearest(label)}"
            elif len(found) > 1:
                cause = f"{shown(label)} fits several edges; label them (u, v, key)"
            elif order[min(found)] >= 0:
                cause = f"the {self.noun} {shown(label)} occurs twice"
            else:
                order[min(found)] = position
                continue
            raise InputError(where(position) + cause)
        if missing := np.flatnonzero(order < 0).tolist():
            more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
            name = shown(self.labels[missing[0]])
            raise InputError(f"nothing is given for the {self.noun} {name}{more}")
        return order

    def as_text(self) -> "Variables":
        """With the labels that a file would give them."""
        as_text = (lambda edge: tuple(map(str, edge))) if self.are_edges else str
        return replace(self, labels=[as_text(label) for label in self.labels])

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

    def _nearest(self, label: Hashable) -> str:
        names = [name for name in self.labels[:_MOST_COMPARED] if isinstance(name, str)]
        if not names or not isinstance(label, str):
            return ""
        nearest = difflib.get_close_matches(label[:200], names, cutoff=0.0)
        return f"; the nearest names are {', '.join(map(quoted, nearest))}"


def shown(label: Any) -> str:
    """A variable's label in a message."""
    if isinstance(label, tuple):
        return shown(label[0]) if len(label) == 1 else f"({', '.join(map(shown, label))})"
    return quoted(label) if isinstance(label, str) else repr(label)
