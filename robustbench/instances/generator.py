"""What files, suites and tables know of a generated instance."""

import math
from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any

from robustbench.core.errors import InputError
from robustbench.instances.instance import Instance


class Generator(ABC):
    """The few values from which one instance is rebuilt, with the same bits on every platform.

    A generator is a frozen dataclass that checks its values and their sizes when it is made, so
    that bad ones are refused before anything is built. Each message starts with the field at fault.
    """

    @property
    @abstractmethod
    def name(self) -> str:
        """The instance's name, which spells the values."""

    @property
    @abstractmethod
    def columns(self) -> dict[str, Any]:
        """What a table of runs says about the instance."""

    @property
    @abstractmethod
    def version(self) -> int:
        """The first version of the file format that knows these values."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """The entries that stand for the instance in its file."""

    @abstractmethod
    def build(self) -> Instance: ...

    def _set(self, **checked: object) -> None:
        """Replace values by their checked forms, although the dataclass is frozen."""
        for key, value in checked.items():
            object.__setattr__(self, key, value)


def whole_number(key: str, value: object, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{key}: {value!r} is not a whole number of at least {least}")
    if int(value) > most:
        raise InputError(f"{key}: {value} is past the limit of {most}")
    return int(value)


def check_choice(key: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{key}: {value!r} is not one of {', '.join(choices)}")
