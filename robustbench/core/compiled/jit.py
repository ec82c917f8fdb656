"""Compiling with Numba.

numba_internals.py halves the wait for a first answer, but rests on Numba's internals. It is used
only with the releases on which it was tested. Any other gets plain `njit`, and so does a user who
sets ROBUSTBENCH_PLAIN_NUMBA=1. The search is then a few per cent slower.
"""

import hashlib
import inspect
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np
from numba.core import event

from robustbench.core.errors import InputError

_TESTED_RELEASES = ("0.68.",)
_WANTS_PLAIN = os.environ.get("ROBUSTBENCH_PLAIN_NUMBA", "0") not in ("", "0")
IS_PLAIN = _WANTS_PLAIN or not numba.__version__.startswith(_TESTED_RELEASES)
if not IS_PLAIN:
    from robustbench.core.compiled import numba_internals

Function = TypeVar("Function", bound=Callable[..., Any])

intrinsic: Callable[..., Any] = numba.extending.intrinsic
int64: Callable[[Any], int] = cast(Any, np.int64)
"""Widens an argument, so that its callee is not compiled again for each literal and type."""

COMPILING = "Compiling the solver. This happens once, and takes up to a minute."
_FROM_IMPORT = re.compile(r"^from (robustbench\S*) import (\([^)]*|.*)", re.MULTILINE)
_MODULE_IMPORT = re.compile(r"^import (robustbench[\w.]*)", re.MULTILINE)


@cache
def _fingerprint(module: ModuleType) -> str:
    """A hash of the module's source, and of all modules of ours that it imports at its top.

    Parsing would slow each start. The linter forbids the forms of import that the patterns miss.
    """
    source = Path(inspect.getfile(module)).read_text(encoding="utf-8")
    imported = [sys.modules[name] for name in _MODULE_IMPORT.findall(source)]
    for origin, names in _FROM_IMPORT.findall(source):
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names)):
            imported.append(sys.modules.get(f"{origin}.{name}") or sys.modules[origin])
    parts = [source, *map(_fingerprint, imported)]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:10]


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use. Division follows IEEE rules, and other threads keep running."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError(
            "robustbench cannot run with NUMBA_DISABLE_JIT set, since its kernels call each other "
            "by address; unset it"
        )
    # Both caches name their files after the function, so a change in a callee renews them.
    function.__qualname__ += "_" + _fingerprint(sys.modules[function.__module__])
    options["error_model"] = "numpy"
    if IS_PLAIN:
        return _plainly(numba.njit, function, nogil=True, **options)
    return cast(Function, numba_internals.Kernel(function, options))


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets the compiler vectorise them."""
    return kernel(function, fastmath={"reassoc", "contract"})


@cache
def c_function(compiled: Any, arguments: tuple[Any, ...]) -> Any:
    """Compile a kernel now, to an integer function whose `address` other compiled code can call.

    The cache keeps the result alive, and with it the code at that address.
    """
    function = FunctionType(compiled.py_func.__code__, compiled.py_func.__globals__)
    function.__qualname__ = compiled.py_func.__qualname__ + "_c"
    if IS_PLAIN:
        return _plainly(numba.cfunc, function, numba.int64(*arguments), error_model="numpy")
    return numba_internals.c_function(function, arguments)


def _plainly(decorator: Any, function: Any, *signature: Any, **options: Any) -> Any:
    try:
        return decorator(*signature, cache=True, **options)(function)
    except RuntimeError:  # Numba found no folder that it can write its cache to.
        return decorator(*signature, **options)(function)


class _Announcer(event.Listener):
    """One solve may compile in several steps. Those that follow within a minute go unannounced."""

    last_told: Callable[[str], object] | None = None
    quiet_until = 0.0

    def __init__(self, announce: Callable[[str], object]) -> None:
        self.announce = announce

    def on_start(self, _: event.Event) -> None:
        if self.announce != _Announcer.last_told or time.monotonic() > _Announcer.quiet_until:
            self.announce(COMPILING)
        _Announcer.last_told, _Announcer.quiet_until = self.announce, time.monotonic() + 60

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announcing(announce: Callable[[str], object]) -> Iterator[None]:
    """Call `announce` once if anything inside is compiled rather than loaded from the cache."""
    with event.install_listener("numba:run_pass", _Announcer(announce)):
        yield
