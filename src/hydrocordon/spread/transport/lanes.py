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
_FLOATS, _WHOLES = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_LOG2 = np.polynomial.Chebyshev.interpolate(np.log2, 5, (1, 2)).convert(kind=np.polynomial.Polynomial).coef
# erfc(t) is 1 over the 16th power of this polynomial, to 3e-7: formula 7.1.28 of Abramowitz and Stegun.
_ERFC = (1.0, 0.0705230784, 0.0422820123, 0.0092705272, 0.0001520143, 0.0002765672, 0.0000430638)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR, _ROWS, _NUMBER, _WHOLE = _LanesType("lanes"), types.float32[:, ::1], types.float32, types.int64


@dataclass
class _Code:
    """Writes instructions on whole vectors."""

    context: Any
    builder: Any

    def row(self, rows: Any, at: Any) -> Any:
        data = self.context.make_array(_ROWS)(self.context, self.builder, rows).data
        return self.builder.gep(self.builder.bitcast(data, _FLOATS.as_pointer()), [at])

    def splat(self, number: Any) -> Any:
        if isinstance(number, float):
            return ir.Constant(_FLOATS, [float(np.float32(number))] * LANES)
        one = self.builder.insert_element(ir.Constant(_FLOATS, None), number, ir.Constant(ir.IntType(32), 0))
        return self.builder.shuffle_vector(one, one, ir.Constant(_WHOLES, None))

    def call(self, name: str, *vectors: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.v{LANES}f32")
        return self.builder.call(function, vectors)

    def polynomial(self, factors: Sequence[float], x: Any) -> Any:
        total = self.splat(float(factors[-1]))
        for factor in factors[-2::-1]:
            total = self.call("fmuladd", total, x, self.splat(float(factor)))
        return total


def _operation(result: Any, *kinds: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(body: Callable[..., Any]) -> Callable[..., Any]:
        typing = type("Typing", (AbstractTemplate,), {"key": body, "generic": lambda *_: result(*kinds)})
        infer_global(body, types.Function(typing))
        lower_builtin(body, *kinds)(lambda context, builder, _, values: body(_Code(context, builder), *values))
        return body

    return register


@_operation(_VECTOR, _ROWS, _WHOLE)
def load(code: _Code, rows: Any, at: Any) -> Any:
    return code.builder.load(code.row(rows, at), align=4)


@_operation(types.void, _ROWS, _WHOLE, _VECTOR)
def store(code: _Code, rows: Any, at: Any, vector: Any) -> Any:
    code.builder.store(vector, code.row(rows, at), align=4)
    return code.context.get_dummy_value()


@_operation(types.void, _ROWS, _WHOLE)
def prefetch(code: _Code, rows: Any, at: Any) -> Any:
    builder, byte, word = code.builder, ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for line in range(0, 4 * LANES, 64):
        address = builder.gep(builder.bitcast(code.row(rows, at), byte), [word(line)])
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, and keep, data
    return code.context.get_dummy_value()


@_operation(_VECTOR, _NUMBER)
def splat(code: _Code, number: Any) -> Any:
    return code.splat(number)


@_operation(_VECTOR, _VECTOR, _NUMBER, _VECTOR)
def plus(code: _Code, total: Any, factor: Any, vector: Any) -> Any:
    """total + factor x vector"""
    return code.call("fmuladd", code.splat(factor), vector, total)


@_operation(_WHOLE, _VECTOR, _NUMBER)
def above(code: _Code, vector: Any, limit: Any) -> Any:
    return code.builder.bitcast(code.builder.fcmp_ordered(">", vector, code.splat(limit)), ir.IntType(LANES))


@_operation(_VECTOR, _VECTOR, _WHOLE)
def only(code: _Code, vector: Any, lanes: Any) -> Any:
    """The other lanes become 0."""
    chosen = code.builder.bitcast(lanes, ir.VectorType(ir.IntType(1), LANES))
    return code.builder.select(chosen, vector, code.splat(0.0))


@_operation(_VECTOR, _VECTOR)
def log2(code: _Code, vector: Any) -> Any:
    """Of positive numbers, to 2e-5."""
    builder, bits = code.builder, code.builder.bitcast(vector, _WHOLES)
    shift, fraction, one, bias = (ir.Constant(_WHOLES, [n] * LANES) for n in (23, 2**23 - 1, 127 << 23, 127))
    exponent = builder.sitofp(builder.sub(builder.lshr(bits, shift), bias), _FLOATS)
    mantissa = builder.bitcast(builder.or_(builder.and_(bits, fraction), one), _FLOATS)
    return builder.fadd(exponent, code.polynomial(list(_LOG2), mantissa))


@_operation(_VECTOR, _VECTOR)
def normal_cdf(code: _Code, vector: Any) -> Any:
    builder, factors = code.builder, [factor / 2 ** (at / 2) for at, factor in enumerate(_ERFC)]
    power = code.polynomial(factors, code.call("fabs", vector))
    for _ in range(4):
        power = builder.fmul(power, power)
    tail = builder.fdiv(code.splat(0.5), power)
    return builder.select(builder.fcmp_ordered("<", vector, code.splat(0.0)), tail, builder.fsub(code.splat(1.0), tail))
