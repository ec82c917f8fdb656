"""Linear models as problems, and their variables."""

import copy
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, texts
from robustbench.core.oracles import LinearOracle
from robustbench.core.table import Variables
from robustbench.core.text import Note, listed, quoted
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row, checked_row, pack_rows, unpack_rows

# --------------------------------------------------------------------------------------------------
# A model's variables as a table of costs meets them: under changed names, and not all of them.


_LIKENESSES: tuple[Callable[[str], Hashable], ...] = (
    lambda name: re.sub(r"\W", "_", name),
    lambda name: tuple(re.findall(r"[^\W_]+", name)),
    lambda name: re.sub(r"[^A-Za-z0-9]", "_", name),
)
"""What is left of a name however a file's writer has changed it, tried in this order.

Writers replace each sign that the format forbids, as from `y[DC 0]` to `y(DC_0)`. Some also add
brackets and quotes, and some replace letters outside ASCII.
"""
_SERIAL_NUMBER = re.compile(r"#[0-9]+$")


def _linopy_likeness(name: str) -> Hashable:
    """linopy ends each name with a number, and drops spaces: `p[nat gas]` is `p(natgas)#1`."""
    return tuple(re.findall(r"[^\W_]+", _SERIAL_NUMBER.sub("", name).replace(" ", "")))


class _Lookup(dict[Hashable, set[int]]):
    """The variable of each name, and for any other label those whose names look like it."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__({name: {number} for number, name in enumerate(names)})
        self.names = names
        self.are_numbered = all(map(_SERIAL_NUMBER.search, names))

    @property
    def likenesses(self) -> tuple[Callable[[str], Hashable], ...]:
        return (_linopy_likeness, *_LIKENESSES) if self.are_numbered else _LIKENESSES

    @cached_property
    def _alike(self) -> dict[Hashable, set[int]]:
        alike: dict[Hashable, set[int]] = defaultdict(set)
        for rank, likeness in enumerate(self.likenesses):
            for number, name in enumerate(self.names):
                alike[rank, likeness(name)].add(number)
        return alike

    def __missing__(self, label: Hashable) -> set[int]:
        if not (isinstance(label, str) and re.search(r"[^\W_]", label)):
            return set()
        keys = ((rank, likeness(label)) for rank, likeness in enumerate(self.likenesses))
        return next((self._alike[key] for key in keys if key in self._alike), set())

    def __contains__(self, label: object) -> bool:
        return bool(self[label])

    def get(self, label: Hashable, default: Any = None) -> Any:
        return self[label] or default


@dataclass(frozen=True)
class ModelVariables(Variables):
    noun: str = "model variable"
    own_costs: Floats | None = field(default=None, compare=False, repr=False)
    """From the model's objective, with the sign that makes them costs. None if it is not linear."""
    constant: float = 0.0
    """Of that objective."""

    @cached_property
    def by_label(self) -> dict[Hashable, set[int]]:
        return _Lookup(self.labels)

    def order_in(
        self, given: Sequence[Hashable], where: Callable[[int], str] = lambda _: ""
    ) -> np.ndarray:
        for position, label in enumerate(given):
            if len(found := self.by_label[label]) > 1:
                names = listed([self.labels[number] for number in sorted(found)])
                cause = f"there is no {self.noun} {quoted(str(label))}, and it fits each of {names}"
                raise InputError(where(position) + cause)
        return super().order_in(given, where)

    def note_replaced(self, variables: Sequence[int], maximize: bool, note: Note) -> None:
        """A user who gives prices may expect them to be set against the model's own costs."""
        costs = self.own_costs
        if costs is None or not (replaced := [k for k in variables if costs[k]]):
            return
        own = (
            f"profit of {-costs[replaced[0]]:g}" if maximize else f"cost of {costs[replaced[0]]:g}"
        )
        note(
            f"the numbers given replace the model's objective for {len(replaced)} variable(s), "
            f"and are not added to it: {quoted(self.labels[replaced[0]])} loses its {own}"
        )

    def left_out(self, given: Sequence[Any], maximize: bool, note: Note) -> dict[str, float]:
        """The variables that `given` does not name, each with its number from the objective.

        Those numbers are profits if `maximize`. A label that fits no single variable leaves the
        result empty, since `order_in` is going to refuse it.
        """
        found = [self.by_label[label] for label in given]
        if any(len(numbers) != 1 for numbers in found):
            return {}
        names = [self.labels[min(numbers)] for numbers in found]
        if changed := [pair for pair in zip(given, names, strict=True) if pair[0] != pair[1]]:
            label, name = map(quoted, changed[0])
            note(f"{len(changed)} name(s) are spelt otherwise in the model, as {label} is {name}")
        named = [min(numbers) for numbers in found]
        self.note_replaced(named, maximize, note)
        missing = np.setdiff1d(np.arange(len(self.labels)), named)
        if not missing.size:
            return {}
        names = [self.labels[number] for number in missing]
        if self.own_costs is None:
            raise InputError(
                f"nothing is given for {len(names)} variable(s), and the model has no linear "
                f"objective to take their costs from: {listed(names)}"
            )
        costs = self.own_costs[missing]
        text = f"{len(names)} variable(s) keep their costs from the model's objective"
        if free := np.count_nonzero(costs == 0):
            text += f" (0 for {free} of them)"
        text += f": {listed(names)}"
        if self.constant:
            text += f"; its constant of {self.constant:g} is not counted"
        note(text)
        return dict(zip(names, (0.0 - costs if maximize else costs).tolist(), strict=True))


# --------------------------------------------------------------------------------------------------
# Linear models as LP and MPS files hold them. mixed.py has those that are not pure 0/1.


class LinearModel(Problem):
    """Variables that must satisfy `rows`. Variable k is called `names[k]`."""

    has_milp_oracle = True

    def __init__(self, names: Sequence[str], rows: Sequence[Row]) -> None:
        self.names = tuple(names)
        self.size = len(self.names)
        if not self.names:
            raise InputError("the model has no variables")
        name, uses = Counter(self.names).most_common(1)[0]
        if uses > 1:
            raise InputError(f"the model has {uses} variables named {name!r}")
        self.rows = [
            checked_row(row, f"row {number}", self.size) for number, row in enumerate(rows)
        ]
        self.objective: Floats | None = None
        """The coefficients of the file's own objective, if it has one that is linear."""
        self.constant = 0.0
        """What that objective adds for every solution. No result includes it."""
        self.maximizes = False
        """Whether the file asks to maximise that objective."""
        self.placeholders: tuple[str, ...] = ()
        """The file's fixed variables that stand for a constant. They are not among `names`."""

    def stored(self) -> Fields:
        return {"names": texts(self.names), **pack_rows(self.rows)}

    def with_rows(self, rows: Sequence[Row]) -> Self:
        extended = copy.copy(self)
        extended.rows = [*self.rows, *rows]
        return extended

    def variables(self) -> Variables:
        costs = self.objective
        if costs is not None and self.maximizes:
            costs = 0.0 - costs
        return ModelVariables(self.names, own_costs=costs, constant=self.constant)

    def constraints(self) -> list[Row]:
        return list(self.rows)


class BinaryModel(LinearModel):
    """The 0/1 vectors that satisfy `rows`."""

    kind = "model"

    @classmethod
    def generated_variables(cls, size: int) -> int:
        return size

    @classmethod
    def generate(cls, size: int, random: np.random.RandomState) -> Self:
        """A set cover: `size` variables, and a third as many rows of 7 random ones."""
        covers = (np.sort(random.permutation(size)[:7]) for _ in range(max(size // 3, 1)))
        rows = [Row(cover.astype(np.int32), np.ones(len(cover)), 1.0, math.inf) for cover in covers]
        return cls([f"x{number}" for number in range(size)], rows)

    @classmethod
    def restore(cls, **fields: Any) -> Self:
        return cls(fields["names"], unpack_rows(fields))

    def oracle(self) -> LinearOracle:
        from robustbench.problems.model.oracle import ScipOracle

        return ScipOracle(self.size, self.rows)

    def is_feasible(self, x: Binary) -> bool:
        return all(row.holds(x) for row in self.rows)
