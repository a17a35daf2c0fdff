"""Numba's compiler, without the steps that cost time and leave the kernels no quicker."""

from typing import Any

from numba.core import compiler
from numba.core.codegen import JITCodeLibrary

from eigencut.garbage import collection_paused


class Compiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        with collection_paused():
            return super().compile_extra(func)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        """Numba also builds these passes for each declaration, and runs them on the unpacking."""
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if not (function.is_declaration or function.name.startswith("_ZN7cpython")):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)
