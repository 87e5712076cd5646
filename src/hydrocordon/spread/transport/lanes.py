"""64 events side by side in single precision, as one value in compiled code.

LLVM splits these vectors to fit any processor. A set of lanes is the bits of a whole number. Each function here is
called from a kernel, and its body runs only once, to write the instructions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

LANES = 64
CACHE_LINE = 64  # bytes
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WHOLES = ir.VectorType(ir.IntType(32), LANES)
# A number in single precision is a sign, then an exponent with this added, then a fraction of so many bits.
_EXPONENT_BIAS = 127
_FRACTION_BITS = 23
# log2(x) from 1 to 2, as a polynomial.
_LOG2 = np.polynomial.Chebyshev.interpolate(np.log2, 5, (1, 2)).convert(kind=np.polynomial.Polynomial).coef
# erfc(t) is 1 over the 16th power of this polynomial, to 3e-7: formula 7.1.28 of Abramowitz and Stegun.
_ERFC = (1.0, 0.0705230784, 0.0422820123, 0.0092705272, 0.0001520143, 0.0002765672, 0.0000430638)


class _LanesType(types.Type):  # type: ignore[misc]
    """What numba knows a vector as."""


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba to keep a vector as one LLVM value."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _LanesType("lanes")
_ROWS = types.float32[:, ::1]  # [row, lane]
_NUMBER = types.float32
_WHOLE = types.int64


@dataclass
class _Code:
    """Writes instructions on whole vectors."""

    context: Any
    builder: Any

    def row(self, rows: Any, at: Any) -> Any:
        """The address of one row of an array."""
        data = self.context.make_array(_ROWS)(self.context, self.builder, rows).data
        return self.builder.gep(self.builder.bitcast(data, _FLOATS.as_pointer()), [at])

    def splat(self, number: Any) -> Any:
        """A constant, or a number that is known only when the code runs, in every lane."""
        if isinstance(number, float):
            return ir.Constant(_FLOATS, [float(np.float32(number))] * LANES)
        one = self.builder.insert_element(ir.Constant(_FLOATS, None), number, ir.Constant(ir.IntType(32), 0))
        return self.builder.shuffle_vector(one, one, ir.Constant(_WHOLES, None))

    def call(self, name: str, *vectors: Any) -> Any:
        """One of LLVM's own functions, lane by lane."""
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.v{LANES}f32")
        return self.builder.call(function, vectors)

    def polynomial(self, factors: Sequence[float], x: Any) -> Any:
        """A polynomial in x by Horner's rule. The constant is the first of the factors."""
        total = self.splat(float(factors[-1]))
        for factor in factors[-2::-1]:
            total = self.call("fmuladd", total, x, self.splat(float(factor)))
        return total


def _operation(result: Any, *kinds: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let kernels call a function with arguments of these kinds. They leave out its first, the `_Code`."""

    def register(body: Callable[..., Any]) -> Callable[..., Any]:
        class Typing(AbstractTemplate):  # type: ignore[misc]
            key = body

            def generic(self, arguments: Any, keywords: Any) -> Any:
                return result(*kinds)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return body(_Code(context, builder), *values)

        infer_global(body, types.Function(Typing))
        lower_builtin(body, *kinds)(emit)
        return body

    return register


@_operation(_VECTOR, _ROWS, _WHOLE)
def load(code: _Code, rows: Any, at: Any) -> Any:
    """Read one row of an array as a vector."""
    return code.builder.load(code.row(rows, at), align=4)


@_operation(types.void, _ROWS, _WHOLE, _VECTOR)
def store(code: _Code, rows: Any, at: Any, vector: Any) -> Any:
    """Write a vector into one row of an array."""
    code.builder.store(vector, code.row(rows, at), align=4)
    return code.context.get_dummy_value()


@_operation(types.void, _ROWS, _WHOLE)
def prefetch(code: _Code, rows: Any, at: Any) -> Any:
    """Have the processor begin to fetch a row that will soon be loaded."""
    builder = code.builder
    byte = ir.IntType(8).as_pointer()
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for line in range(0, 4 * LANES, CACHE_LINE):
        address = builder.gep(builder.bitcast(code.row(rows, at), byte), [word(line)])
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, and keep, data
    return code.context.get_dummy_value()


@_operation(_VECTOR, _NUMBER)
def splat(code: _Code, number: Any) -> Any:
    """The same number in every lane."""
    return code.splat(number)


@_operation(_VECTOR, _VECTOR, _NUMBER, _VECTOR)
def plus(code: _Code, total: Any, factor: Any, vector: Any) -> Any:
    """Add a multiple of a vector to a total: total + factor x vector."""
    return code.call("fmuladd", code.splat(factor), vector, total)


@_operation(_WHOLE, _VECTOR, _NUMBER)
def above(code: _Code, vector: Any, limit: Any) -> Any:
    """The set of lanes whose value is above the limit."""
    is_above = code.builder.fcmp_ordered(">", vector, code.splat(limit))
    return code.builder.bitcast(is_above, ir.IntType(LANES))


@_operation(_VECTOR, _VECTOR, _WHOLE)
def only(code: _Code, vector: Any, lanes: Any) -> Any:
    """The vector in this set of lanes, and 0 in the others."""
    chosen = code.builder.bitcast(lanes, ir.VectorType(ir.IntType(1), LANES))
    return code.builder.select(chosen, vector, code.splat(0.0))


@_operation(_VECTOR, _VECTOR)
def log2(code: _Code, vector: Any) -> Any:
    """The base-2 logarithm of positive numbers, to 2e-5: the exponent, plus a polynomial in the mantissa."""
    builder = code.builder
    bits = builder.bitcast(vector, _WHOLES)
    shift = ir.Constant(_WHOLES, [_FRACTION_BITS] * LANES)
    bias = ir.Constant(_WHOLES, [_EXPONENT_BIAS] * LANES)
    fraction = ir.Constant(_WHOLES, [2**_FRACTION_BITS - 1] * LANES)
    one = ir.Constant(_WHOLES, [_EXPONENT_BIAS << _FRACTION_BITS] * LANES)
    exponent = builder.sitofp(builder.sub(builder.lshr(bits, shift), bias), _FLOATS)
    mantissa = builder.bitcast(builder.or_(builder.and_(bits, fraction), one), _FLOATS)
    return builder.fadd(exponent, code.polynomial(list(_LOG2), mantissa))


@_operation(_VECTOR, _VECTOR)
def normal_cdf(code: _Code, vector: Any) -> Any:
    """The standard normal distribution function, from its tail erfc(|x| / sqrt 2) / 2."""
    builder = code.builder
    factors = [factor / 2 ** (degree / 2) for degree, factor in enumerate(_ERFC)]
    power = code.polynomial(factors, code.call("fabs", vector))
    for _ in range(4):  # squared four times, it is the 16th power
        power = builder.fmul(power, power)
    tail = builder.fdiv(code.splat(0.5), power)
    is_negative = builder.fcmp_ordered("<", vector, code.splat(0.0))
    return builder.select(is_negative, tail, builder.fsub(code.splat(1.0), tail))
