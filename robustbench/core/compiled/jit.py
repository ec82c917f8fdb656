"""Compiling with Numba."""

import hashlib
import inspect
import re
import sys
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
from numba.core.ccallback import CFunc

from robustbench.core.compiled.cache import KernelCache
from robustbench.core.compiled.linking import Compiler, Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

intrinsic: Callable[..., Any] = numba.extending.intrinsic
int64: Callable[[Any], int] = cast(Any, np.int64)
"""Widens an argument, lest its callee be compiled again for each literal and integer type."""

COMPILING = "Compiling the solver. This happens once, and takes up to a minute."
_IMPORT = re.compile(r"^from (robustbench\S*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _fingerprint(module: ModuleType) -> str:
    """A hash of the module's source and of all of ours that it imports, or imports names from."""
    source = Path(inspect.getfile(module)).read_text(encoding="utf-8")
    parts = [source]
    for origin, names in _IMPORT.findall(source):
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names)):
            parts.append(_fingerprint(sys.modules.get(f"{origin}.{name}") or sys.modules[origin]))
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:10]


def _cache_of(function: Callable[..., Any], form: str = "") -> KernelCache:
    return KernelCache(f"{function.__module__}.{function.__qualname__}{form}")


def kernel(function: Function) -> Function:
    """Compile on first use. Division follows IEEE rules, and other threads keep running."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    # The name is also that of the machine code, which must differ between versions of a kernel.
    function.__qualname__ += "_" + _fingerprint(sys.modules[function.__module__])
    compiled: Any = Kernel(function)
    compiled._cache = _cache_of(function)
    compiled.callee._cache = _cache_of(function, "_callee")
    return cast(Function, compiled)


@cache
def c_function(compiled: Any, arguments: tuple[Any, ...]) -> Any:
    """Compile a kernel now, to an integer function whose `address` other compiled code can call.

    The cache keeps the result alive, and with it the code at that address.
    """
    function = FunctionType(compiled.py_func.__code__, compiled.py_func.__globals__)
    function.__qualname__ = compiled.py_func.__qualname__ + "_c"
    types, options = (arguments, numba.int64), {"error_model": "numpy"}
    callable_from_c: Any = CFunc(function, types, {}, options, Compiler)
    callable_from_c._cache = _cache_of(function)
    callable_from_c.compile()
    return callable_from_c


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[str], object]) -> None:
        self.announce = announce
        self.announced = False

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            self.announced = True
            self.announce(COMPILING)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announcing(announce: Callable[[str], object]) -> Iterator[None]:
    """Call `announce` once if anything inside is compiled rather than loaded from the cache."""
    with event.install_listener("numba:run_pass", _FirstCompilation(announce)):
        yield
