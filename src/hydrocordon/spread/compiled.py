"""How numba compiles the hot loops.

They allocate nothing, so reference counting is turned off: with it, passing the shared arrays around costs
more than the work, and two threads fight over the counts.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hydrocordon.spread.cache import CheckedCache
from hydrocordon.spread.linking import LinkOnlyCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# Gives an argument the one integer type. Each other type, and each literal, would compile the callee again.
whole = cast(Callable[[Any], int], np.int64)
truth = cast(Callable[[Any], bool], np.bool_)  # likewise


def kernel(function: Function) -> Function:
    """Called from Python. It releases the GIL, and is cached on disk if there is anywhere to write."""
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    with suppress(RuntimeError):  # no folder can be written
        compiled._cache = CheckedCache(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Called only from other compiled code. Leaving out the bridge to Python halves the time to compile."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, pipeline_class=LinkOnlyCompiler, **_OPTIONS))


def inlined(function: Function) -> Function:
    """A step of a hot loop, copied into its caller so that naming it costs no call."""
    return cast(Function, numba.njit(function, inline="always", **_OPTIONS))


def fused(function: Function) -> Function:
    """As `inlined`, but LLVM does the copying. That compiles far sooner where steps call further steps."""
    return cast(
        Function,
        numba.njit(function, no_cpython_wrapper=True, pipeline_class=LinkOnlyCompiler, forceinline=True, **_OPTIONS),
    )


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest 1 in a word that is not 0."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 1))

    return types.int64(types.int64), emit
