"""All that rests on Numba's internals. jit.py uses it only with tested releases."""

import gc
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import platformdirs
from numba.core import (
    caching,
    codegen,
    compiler,
    registry,
    serialize,
    typed_passes,
    types,
    untyped_passes,
)
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys

from robustbench.core.files import write_atomically

# --------------------------------------------------------------------------------------------------
# Compiled code on disk, in files that are named after all that the code depends on.
#
# Numba's own cache checks a function's own source file only, numbers its files without a lock, and
# cannot use a read-only folder. Here a file never changes once it is written, so any number of
# processes, versions and processors can share a folder.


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


# --------------------------------------------------------------------------------------------------
# Compiling a kernel once, inside its callers.
#
# Numba optimises each function, makes machine code and a wrapper for Python of it, and then does so
# again within every caller, and within their callers. Here only the outermost kernel gets that
# treatment, which halves the wait for a first answer (`python -m benchmarks against`).


_OPTIONS = {"nopython": True, "no_cfunc_wrapper": True}
_OBJECTS_PER_COLLECTION = 200_000


class _CalleeLibrary(codegen.JITCodeLibrary):
    """Code that is linked into others, and never runs from here."""

    def _optimize_functions(self, module: Any) -> None:
        """Numba's own method also sets up the passes for each function that is merely declared."""
        module.data_layout = self.codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self.codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # It keeps a copy for the callers.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM makes no machine code of these.


class _CallerLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """As Numba's own, but without unrolling. Our loops are too short to repay its set-up."""
        config: Any = numba.config
        for is_last in (False, True):  # The first pass inlines, so that reference counts cancel.
            options = llvm.create_pipeline_tuning_options()
            options.speed_level = config.OPT if is_last else 0
            options.loop_vectorization = is_last and bool(config.LOOP_VECTORIZE)
            options.slp_vectorization = False
            options.loop_unrolling = options.loop_interleaving = False
            builder = llvm.create_pass_builder(self.codegen._tm, options)
            passes = builder.getModulePassManager()
            passes.add_refprune_pass()
            passes.run(self._final_module, builder)


class Compiler(compiler.Compiler):
    library_type: type = _CallerLibrary

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = self.library_type(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        # These passes serve expressions over whole arrays, and closures. Most kernels are loops.
        needless: list[type] = [typed_passes.NopythonRewrites]
        if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
            needless.append(untyped_passes.InlineClosureLikes)
        pipeline.passes = [entry for entry in pipeline.passes if entry[0] not in needless]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Compiling makes millions of objects, and collecting them often wastes a tenth of it."""
        thresholds = gc.get_threshold()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*thresholds)


class _CalleeCompiler(Compiler):
    library_type = _CalleeLibrary


class Kernel(registry.CPUDispatcher):
    """A function that Python can call, and of which compiled code sees `callee` instead."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, {}, {**_OPTIONS, **options, "nogil": True}, Compiler)
        options = {**_OPTIONS, **options, "no_cpython_wrapper": True}
        callee: Any = registry.CPUDispatcher(function, {}, options, _CalleeCompiler)
        self._cache: Any = KernelCache(function)
        callee._cache = KernelCache(function, "_callee")
        self.callee = callee

    @property
    def _numba_type_(self) -> types.Dispatcher:
        return types.Dispatcher(self.callee)


def c_function(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    signature, options = (arguments, types.int64), {"error_model": "numpy"}
    compiled: Any = CFunc(function, signature, {}, options, Compiler)
    compiled._cache = KernelCache(function)
    compiled.compile()
    return compiled
