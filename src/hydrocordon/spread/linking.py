"""Compiling a function that only other compiled code calls, without making machine code for it alone.

numba optimises and assembles every function together with all that it calls. A step five calls deep is then compiled
six times. Here it is only translated, and the kernel that Python calls compiles it, once.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

# This leans on numba's internals, so a release on which it was not tried compiles in the ordinary way.
_LAST_TRIED = (0, 68)


class _NotLoaded:
    """Stands for the code generator when numba prepares a function to be called from Python."""

    def set_env(self, name: str, environment: object) -> None:
        """Only loaded code has a place for its Python environment, and ours never reads it."""


class _LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that can be linked into its callers, but is neither optimised as a whole nor loaded."""

    codegen = _NotLoaded()

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class LinkOnlyCompiler(compiler.Compiler):  # type: ignore[misc]
    """numba's usual pipeline, ending in a library that is only for linking."""

    def compile_extra(self, function: Any) -> Any:
        if numba.version_info.short <= _LAST_TRIED:
            self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
