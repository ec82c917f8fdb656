"""A user's data with its labels: the names of variables, and tables of numbers."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.text import listed, nearest, quoted
from robustbench.core.validation import check_values

# --------------------------------------------------------------------------------------------------
# The user's names for a problem's variables.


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


# --------------------------------------------------------------------------------------------------
# Labelled rows of numbers, whatever file, DataFrame or graph they came from.


@dataclass(frozen=True, eq=False)
class Table:
    """A row for each variable. Each kind of problem and of set builds itself from one."""

    source: str
    """Names the file in messages; empty for data from Python."""
    headings: tuple[str, ...]
    """Of the label columns."""
    labels: list[tuple[Any, ...]]
    """One under each heading. A graph's edges have a key as well, to tell parallel ones apart."""
    columns: tuple[str, ...]
    values: Floats
    """One row for each of `labels`, one column for each of `columns`. Kinds get finite ones."""
    rows: list[int] | None = None
    """Each row's number in the file, if it is text."""
    constants: Floats | None = None
    """One for each of `columns`, which only an array file can hold."""
    probabilities: Floats | None = None
    """One for each of `columns`, if the source gives them."""
    members: tuple[Sequence[Hashable], ...] = ()
    """All nodes, or all members of each side, if the source knows them apart from its rows."""
    transposed: bool = False
    """Whether the file has these rows as its columns."""
    positional: bool = False
    """Whether row k is variable k, whatever its label."""
    quantity: str = ""
    """The heading of all numbers, if they stand in one column of the file."""
    attributes: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The columns that rules are about, with a number or a word for each of `labels`."""
    ids: np.ndarray | None = None
    """The identifier of each of `labels`, if the file has such a column beside them."""
    id_heading: str = ""
    reading: str = ""
    """How the file's rows were understood, in words."""

    @property
    def keys(self) -> list[Any]:
        """The labels as `Variables` spells them."""
        return [label[0] if len(label) == 1 else label for label in self.labels]

    def where(self, index: int) -> str:
        axis = "column" if self.transposed else "row"
        return f"{axis} {self.rows[index]}" if self.rows else f"entry {index}"

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.source}: {cause}" if self.source else str(cause))

    def require_distinct(self) -> None:
        seen: dict[tuple[Any, ...], int] = {}
        for index, label in enumerate(self.labels):
            if seen.setdefault(label, index) != index:
                first = self.where(seen[label])
                raise self.error(f"{self.where(index)} repeats {shown(label)} from {first}")

    def ordered(self, variables: Variables) -> "Table":
        """The rows in the order of `variables`. There must be exactly one for each."""
        if self.positional:
            return self
        try:
            order = variables.order_in(self.keys, lambda index: f"{self.where(index)}: ").tolist()
        except InputError as error:
            raise self.error(error) from None
        return self.only(order)

    def only(self, order: Sequence[int]) -> "Table":
        """These rows."""
        return replace(
            self,
            labels=[self.labels[index] for index in order],
            values=self.values[list(order)],
            rows=self.rows and [self.rows[index] for index in order],
            attributes={name: cells[list(order)] for name, cells in self.attributes.items()},
            ids=None if self.ids is None else self.ids[list(order)],
        )

    def with_rows(self, numbers: Mapping[str, float]) -> "Table":
        """With a further row for each name, which has its number in every column."""
        if not numbers:
            return self
        count = (len(self.labels) + len(numbers)) * len(self.columns)
        check_values(f"{self.source or 'the costs'}, with the model's other variables", count)
        values = np.repeat([[number] for number in numbers.values()], len(self.columns), axis=1)
        nothing: list[Any] = [None] * len(numbers)
        return replace(
            self,
            labels=[*self.labels, *((name,) for name in numbers)],
            values=np.vstack([self.values, values]),
            rows=self.rows and [*self.rows, *nothing],
            attributes={name: np.append(cells, nothing) for name, cells in self.attributes.items()},
            ids=None if self.ids is None else np.append(self.ids, [""] * len(numbers)),
        )

    def with_first_column(self, name: str, values: Floats) -> "Table":
        """For a problem's own numbers, which are no scenario."""
        shares = None if self.probabilities is None else np.r_[0, self.probabilities]
        values = np.column_stack([values, self.values])
        return replace(self, columns=(name, *self.columns), values=values, probabilities=shares)

    def column(self, name: str, *, signed: bool = True) -> Floats:
        """The column of this name, in upper or lower case."""
        names = [column.casefold() for column in self.columns]
        if name not in names:
            raise self.error(f"there is no column {name!r} among {listed(self.columns)}")
        values = self.values[:, names.index(name)]
        if not signed and values.min() < 0:
            raise self.error(f"{self.where(int(values.argmin()))}, column {name!r}: negative")
        return values

    def require_columns(self, what: str, *layouts: tuple[str, ...]) -> tuple[str, ...]:
        """The one of the layouts that holds just this table's columns, in any order."""
        names = sorted(column.casefold() for column in self.columns)
        for layout in layouts:
            if sorted(layout) == names:
                return layout
        expected = ", or ".join(" and ".join(map(repr, layout)) for layout in layouts)
        raise self.error(
            f"{what} needs just {expected} after the labels, "
            f"but the columns are {listed(self.columns)}"
        )

    def without(self, names: Iterable[str]) -> "Table":
        """The other columns."""
        dropped = set(names)
        kept = [k for k, column in enumerate(self.columns) if column.casefold() not in dropped]
        if len(kept) == len(self.columns):
            return self
        if not kept:
            raise self.error("no column of costs is left")
        return replace(
            self,
            columns=tuple(self.columns[k] for k in kept),
            values=self.values[:, kept],
            constants=None if self.constants is None else self.constants[kept],
            probabilities=None if self.probabilities is None else self.probabilities[kept],
        )

    def by_name(self, names: Sequence[str], noun: str) -> Floats:
        """From a table of names and numbers, the number for each of `names`."""
        if len(self.columns) != 1:
            raise self.error(f"expected two columns, the {noun}'s name and a number")
        return self.ordered(Variables(names, noun)).values[:, 0]


def numbered(labels: Iterable[Hashable], first: Iterable[Hashable] = ()) -> tuple[dict, np.ndarray]:
    """Numbers for the distinct labels, in the order of their first use; and each label's number."""
    numbers = {label: number for number, label in enumerate(first)}
    return numbers, np.array(
        [numbers.setdefault(label, len(numbers)) for label in labels], np.int32
    )
