"""Processor instructions that LLVM does not find by itself in loops this short.

Those on 16 times at once each take two contiguous uint16 arrays and a flat position in each.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 16
_VECTOR = ir.VectorType(ir.IntType(16), LANES)


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """The first array's address and both arrays' values."""
    addresses = []
    for at in (0, 2):
        data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
        addresses.append(builder.bitcast(builder.gep(data, [arguments[at + 1]]), _VECTOR.as_pointer()))
    first, second = (builder.load(address, align=2) for address in addresses)
    return addresses[0], first, second


def _any(comparison: str) -> Any:
    def compare(_: Any, first: Any, at: Any, second: Any, other_at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            _, left, right = _load(context, builder, signature, arguments)
            bits = builder.bitcast(builder.icmp_unsigned(comparison, left, right), ir.IntType(LANES))
            return builder.icmp_unsigned("!=", bits, ir.Constant(bits.type, 0))

        return types.boolean(first, types.int64, second, types.int64), emit

    return intrinsic(compare)


any_at_most, any_below = _any("<="), _any("<")


@intrinsic
def copy_times(_: Any, target: Any, at: Any, other: Any, other_at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, _, right = _load(context, builder, signature, arguments)
        builder.store(right, address, align=2)
        return context.get_dummy_value()

    return types.void(target, types.int64, other, types.int64), emit


@intrinsic
def keep_least(_: Any, target: Any, at: Any, other: Any, other_at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, left, right = _load(context, builder, signature, arguments)
        builder.store(builder.select(builder.icmp_unsigned("<", left, right), left, right), address, align=2)
        return context.get_dummy_value()

    return types.void(target, types.int64, other, types.int64), emit


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), emit
