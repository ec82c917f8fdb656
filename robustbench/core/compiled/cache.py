"""Compiled code on disk, in files that are named after all that the code depends on.

Numba's own cache checks a function's own source file only, numbers its files without a lock, and
cannot use a read-only folder. Here a file never changes once it is written, so any number of
processes, versions and processors can share a folder.
"""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from robustbench.core.files import write_atomically

_BESIDE_THE_SOURCE = Path(__file__).parents[2] / "__pycache__" / "kernels"
_SETTINGS = ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")
"""Those of Numba's settings that change the code."""


def _default_folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "robustbench")]
    with suppress(RuntimeError, KeyError):  # A container's user may have no home.
        return [_BESIDE_THE_SOURCE, platformdirs.user_cache_path("robustbench") / "kernels"]
    return [_BESIDE_THE_SOURCE]


folders = _default_folders()
"""Code is read from any of these, and written to the first that takes it."""


class KernelCache(caching.NullCache):
    """The cache of one function. Its name must change whenever its code or its callees' does."""

    def __init__(self, function: Any, form: str = "") -> None:
        self.name = f"{function.__module__}.{function.__qualname__}{form}"

    def _file_name(self, signature: Any, codegen: Any) -> str:
        settings = [getattr(numba.config, name) for name in _SETTINGS]
        build = (sys.implementation.cache_tag, numba.__version__, settings)
        # The magic tuple names the processor and its features.
        identity = repr((str(signature), codegen.magic_tuple(), build))
        return f"{self.name}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's cache calls `refresh` here, which takes half a second to import all that it can
        # compile. Code that is compiled already needs only the runtime.
        rtsys.initialize(target_context)
        name = self._file_name(sig, target_context.codegen())
        for folder in folders:
            with suppress(OSError, pickle.UnpicklingError, EOFError):
                parts = pickle.loads((folder / name).read_bytes())
                return compiler.CompileResult._rebuild(target_context, *parts)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return  # The code holds addresses that are valid in this process only.
        name, content = self._file_name(sig, cres.codegen), serialize.dumps(cres._reduce())
        for folder in folders:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                return write_atomically(folder / name, content)
