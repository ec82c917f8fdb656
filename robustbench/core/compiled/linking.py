"""Compiling a kernel once, inside its callers.

Numba optimises each function, makes machine code and a wrapper for Python of it, and then does so
again within every caller, and within their callers. Here only the outermost kernel gets that
treatment, which halves the wait for a first answer (`python -m benchmarks against`).
"""

import gc
import inspect
from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler, registry, typed_passes, types, untyped_passes
from numba.core.ccallback import CFunc

from robustbench.core.compiled.cache import KernelCache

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


class Compiler(compiler.Compiler):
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
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), "callee")
        self.state.library.enable_object_caching()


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
