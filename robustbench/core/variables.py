"""The user's names for a problem's variables."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.text import listed, nearest, quoted

_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d\d?)?", re.ASCII)
_PUNCTUATION = re.compile(r"(?<!\d)[{0}]|[{0}](?!\d)".format(r"\s.,;:!?'\"`´‘’“”()_/‐–—-"))
"""Between two digits it tells labels apart, as in 1-11 and 11-1."""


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
        candidates = self.by_label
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

    def has(self, label: Any) -> bool:
        return isinstance(label, Hashable) and label in self.by_label

    def share_in(self, given: Sequence[Any]) -> float:
        """How well `given` fits: 1 if it names all variables and nothing else, and at least 0."""
        if list(given) == list(self.labels):
            return 1.0
        named = set().union(*(self.by_label[label] for label in given if self.has(label)))
        strangers = {repr(label) for label in given if not self.has(label)}
        return len(named) / (len(self.labels) + len(strangers))

    def as_text(self) -> "Variables":
        """With the labels that a file would give them."""
        as_text = (lambda edge: tuple(map(str, edge))) if self.are_edges else str
        return replace(self, labels=[as_text(label) for label in self.labels])

    @cached_property
    def by_label(self) -> dict[Hashable, set[int]]:
        """The variables that each label may mean. An edge may lack its key, or be reversed."""
        candidates = defaultdict(set)
        for number, label in enumerate(self.labels):
            spellings = [label]
            if self.undirected:
                spellings.append((label[1], label[0], *label[2:]))
            if self.are_edges:
                spellings += [edge[:2] for edge in spellings]
            for spelling in spellings:
                candidates[spelling].add(number)
        return dict(candidates)

    def _nearest(self, label: Hashable) -> str:
        names = [name for name in self.labels if isinstance(name, str)]
        if not names or not isinstance(label, str):
            return ""
        return f"; the nearest names are {listed(nearest(label, names))}"


def labelled_pairs(pairs: np.ndarray, *labels: Sequence[Any] | None) -> list[tuple[Any, ...]]:
    """Each row of two numbers, with the labels of either side in their place if it has any."""
    sides = zip(pairs.T.tolist(), labels, strict=True)
    ends = [[names[k] for k in numbers] if names else numbers for numbers, names in sides]
    return list(zip(*ends, strict=True))


def similar_labels(labels: Iterable[object], noun: str) -> str:
    """A note on those that are probably meant to be the same, or an empty text."""
    seen: dict[object, str] = {}
    texts = (label for label in dict.fromkeys(labels) if isinstance(label, str))
    firsts = ((seen.setdefault(_skeleton(label), label), label) for label in texts)
    if not (pairs := [f"{quoted(a)} and {quoted(b)}" for a, b in firsts if a != b]):
        return ""
    more = f"; so are {listed(pairs[1:], quote=str)}" if pairs[1:] else ""
    return f"{pairs[0]} are read as two {noun}s{more}"


def _skeleton(label: str) -> object:
    """What is left of a label without its case, spacing, punctuation and leading zeros."""
    text = unicodedata.normalize("NFKC", label).casefold()
    if _NUMBER.fullmatch(text):
        return Decimal(text)
    return text.lstrip("0") if text.isalnum() else _PUNCTUATION.sub("", text.lstrip("0"))


def shown(label: Any) -> str:
    """A variable's label in a message."""
    if isinstance(label, tuple):
        return shown(label[0]) if len(label) == 1 else f"({', '.join(map(shown, label))})"
    return quoted(label) if isinstance(label, str) else repr(label)
