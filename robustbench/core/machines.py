"""This machine: its cores, and forking a process in which another thread is solving."""

import functools
import importlib
import os
import sys
import threading
import time
from typing import Any

_LONGEST_IMPORT = 20.0
"""In seconds. A fork does not wait longer, since the import may be the forking thread's own."""
_LIBRARIES = {"robustbench", "numba", "llvmlite", "numpy", "scipy", "highspy", "pyscipopt"}
"""What a solve imports on its way. A program's own module may well be importing for ever."""
_held = threading.local()
"""The lock of Numba's compiler, while this thread forks."""


def usable_cores() -> int:
    try:
        return len(os.sched_getaffinity(0))
    except AttributeError:  # Not every system can tie a process to some cores.
        return os.cpu_count() or 1


def guard_forks() -> None:
    """A child inherits each lock that another thread holds, and nobody would ever release it."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
        )
        os.register_at_fork(after_in_child=_renew_property_locks)


def _before_fork() -> None:
    """Wait until no other thread imports or compiles, and let no compile start."""
    deadline = time.monotonic() + _LONGEST_IMPORT
    while threading.active_count() > 1:
        module = sys.modules.get("numba.core.compiler_lock")
        _held.lock = getattr(module, "global_compiler_lock", None)
        if _held.lock:
            _held.lock.acquire()
        if not _is_importing() or time.monotonic() > deadline:
            return
        _after_fork()
        time.sleep(0.01)


def _after_fork() -> None:
    if lock := vars(_held).pop("lock", None):
        lock.release()


def _is_importing() -> bool:
    locks: dict[str, Any] = getattr(vars(importlib)["_bootstrap"], "_module_locks", {})
    return any(name.partition(".")[0] in _LIBRARIES for name in list(locks))


def _renew_property_locks() -> None:
    """Before Python 3.12, a cached property has one lock for all objects of its class."""
    for name, module in list(sys.modules.items()):
        if name.startswith("robustbench."):
            for kind in filter(lambda value: isinstance(value, type), vars(module).values()):
                for member in vars(kind).values():
                    if isinstance(member, functools.cached_property) and hasattr(member, "lock"):
                        member.lock = threading.RLock()
