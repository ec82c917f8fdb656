"""What a kind of problem or of set declares, so that no other module asks which it is."""

from collections.abc import Iterable
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

Fields = dict[str, Any]
"""A stored form. Each value is an array, a number, a tuple of texts or None."""


class Parameter(NamedTuple):
    """What a user gives beside the table. It becomes an option of `solve` and a Python keyword."""

    name: str
    type: type
    """`Path` stands for a file of names and numbers, which reaches the kind as a `Table`."""
    help: str
    required: bool = False
    per_variable: bool = False
    """Whether that file has a row for each variable, and not for each column of the table."""


class Kind:
    """The base of problems and of uncertainty sets."""

    kind: ClassVar[str]
    """Its name in the registry, on the command line and in files."""
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    """The keywords of `from_table`. A user who gives one has thereby chosen this kind."""
    stored_fields: ClassVar[tuple[str, ...]] = ()
    """The attributes that an instance file holds, if the constructor takes just these."""

    def stored(self) -> Fields:
        return {name: getattr(self, name) for name in self.stored_fields}

    @classmethod
    def restore(cls, **fields: Any) -> Self:
        """The inverse of `stored`. The fields come from a file, so they may be anything."""
        return cls(**fields)

    @classmethod
    @cache
    def defines(cls, method: str) -> bool:
        """Whether it has a method of its own, in place of the base's that is not implemented."""
        return sum(method in vars(each) for each in cls.__mro__) > 1


def texts(labels: Iterable[Any] | None) -> tuple[str, ...] | None:
    return None if labels is None else tuple(map(str, labels))
