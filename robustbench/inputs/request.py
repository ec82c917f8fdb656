"""What the user says about their data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from robustbench.core.errors import InputError
from robustbench.core.kinds import Kind
from robustbench.problems.base import Problem
from robustbench.problems.black_box import BlackBox
from robustbench.problems.registry import PROBLEMS
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.registry import SETS

TABLE_PROBLEMS = {name: kind for name, kind in PROBLEMS.items() if kind.defines("from_table")}
TABLE_SETS = {name: kind for name, kind in SETS.items() if kind.defines("from_table")}
_PROBLEMS_AND_ORACLE: dict[str, type[Problem]] = {**TABLE_PROBLEMS, BlackBox.kind: BlackBox}
PROBLEM_PARAMETERS = tuple(p.name for k in _PROBLEMS_AND_ORACLE.values() for p in k.parameters)
SET_PARAMETERS = tuple(p.name for kind in TABLE_SETS.values() for p in kind.parameters)

SomeKind = TypeVar("SomeKind", bound=Kind)


def has_pairs(kind: type[Problem]) -> bool:
    return kind.noun in ("edges", "pairs")


def is_directed(kind: type[Problem]) -> bool:
    """Whether its edges always have a direction."""
    return getattr(kind, "directed", False) is True


@dataclass(frozen=True)
class Dialect:
    """How a table is written, and the roles of its columns. What is left open is guessed."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    """From 1; 0 says that there is no header."""
    layout: str | None = None
    ignore: tuple[str, ...] = ()
    sheet: str | None = None
    ends: tuple[str, ...] = ()
    label: tuple[str, ...] = ()
    long: tuple[str, ...] = ()
    """The columns of the scenarios and of the costs."""
    only: tuple[str, ...] = ()
    """Shell patterns for the scenarios' names."""
    strict: bool = True
    """Whether the options were given for this very file, and must all find their use."""

    def __post_init__(self) -> None:
        if self.long and self.layout not in (None, "long"):
            raise InputError(f"--long does not go with --layout {self.layout}")
        if self.ends and self.layout in ("transposed", "matrix"):
            raise InputError(f"--ends does not go with --layout {self.layout}")


@dataclass(frozen=True)
class Choice:
    """Which problem and which set the data stand for, from Python or the command line."""

    problem: str | None = None
    uncertainty: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Those of the kinds' parameters that the user gave."""
    maximize: bool = False
    from_python: bool = False
    rule_columns: tuple[str, ...] = ()
    """The columns that rules name. They are no scenarios."""

    def __post_init__(self) -> None:
        # A tour whose costs depend on the direction is a problem of its own.
        if self.problem in ("tsp", "atsp") and self.parameters.get("directed"):
            others = {name: v for name, v in self.parameters.items() if name != "directed"}
            object.__setattr__(self, "problem", "atsp")
            object.__setattr__(self, "parameters", others)

    @property
    def problem_kind(self) -> type[Problem]:
        return self._kind("problem", self.problem, _PROBLEMS_AND_ORACLE)

    @property
    def names_scenarios(self) -> bool:
        return False

    @property
    def set_kind(self) -> type[Uncertainty]:
        return self._kind("uncertainty", self.uncertainty, TABLE_SETS)

    def arguments(self, kind: type[Kind]) -> dict[str, Any]:
        """The keywords for its `from_table`."""
        given = self.parameters
        return {p.name: given[p.name] for p in kind.parameters if p.name in given}

    def spelt(self, name: str) -> str:
        """As the user writes it."""
        return name if self.from_python else f"--{name.replace('_', '-')}"

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        """An option that has no effect is a misunderstanding, and must not pass in silence."""
        for name in names:
            if self.parameters.get(name, vars(self).get(name)) is not None:
                raise InputError(f"{self.spelt(name)} does not go with {reason}")

    def _kind(
        self, option: str, named: str | None, kinds: Mapping[str, type[SomeKind]]
    ) -> type[SomeKind]:
        """The kind that is named, else the one whose parameter is given, else the first."""
        implied = [kind for kind in kinds.values() if self.arguments(kind)]
        kind = kinds[named] if named else next(iter(implied or kinds.values()))
        chosen_by = f"{self.spelt(option)} {kind.kind}"
        if implied and not named:
            chosen_by = self.spelt(next(iter(self.arguments(kind))))
        for other in implied:
            self.refuse(tuple(self.arguments(other).keys() - self.arguments(kind)), chosen_by)
        for parameter in kind.parameters:
            if parameter.required and parameter.name not in self.parameters:
                needed = self.spelt(parameter.name)
                raise InputError(f"{chosen_by} needs {needed}, {parameter.help}")
        return kind


@dataclass(frozen=True)
class Request(Choice):
    """A choice with its files. The fields are named after the options of `robustbench solve`."""

    path: Path = field(kw_only=True)
    costs: Path | None = None
    label_columns: int | None = None
    dialect: Dialect = Dialect()

    @property
    def names_scenarios(self) -> bool:
        return bool(self.dialect.only)

    @property
    def files(self) -> list[Path]:
        given = (self.path, self.costs, *self.parameters.values())
        return [path for path in given if isinstance(path, Path)]
