"""A user's function that is named as `module:function`."""

import os
import pkgutil
import sys
from collections.abc import Callable
from typing import Any

from robustbench.core.errors import InputError


def import_function(reference: str, role: str) -> Callable[..., Any]:
    """`role` says in a message what the function is for, such as "solver"."""
    # Unlike `python -m`, an installed command does not look in the working directory.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        function = pkgutil.resolve_name(reference)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"cannot load the {role} {reference!r}: {cause}") from None
    if not callable(function):
        raise InputError(f"the {role} {reference!r} is not a function")
    return function


def reference_to(function: str | Callable[..., Any]) -> str:
    """How a message or a label names it. An object that can be called goes by its class."""
    if isinstance(function, str):
        return function
    named: Any = getattr(function, "func", function)  # A `partial` has no name of its own.
    named = named if hasattr(named, "__qualname__") else type(named)
    return f"{named.__module__}:{named.__qualname__}"
