"""Two operations on 16 times at once, which LLVM does not find by itself in loops this short.

Each takes two contiguous uint16 arrays and a flat position in each.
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


@intrinsic
def any_at_most(_: Any, first: Any, at: Any, second: Any, other_at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, left, right = _load(context, builder, signature, arguments)
        bits = builder.bitcast(builder.icmp_unsigned("<=", left, right), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, ir.Constant(bits.type, 0))

    return types.boolean(first, types.int64, second, types.int64), emit


@intrinsic
def keep_least(_: Any, target: Any, at: Any, other: Any, other_at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, left, right = _load(context, builder, signature, arguments)
        builder.store(builder.select(builder.icmp_unsigned("<", left, right), left, right), address, align=2)
        return context.get_dummy_value()

    return types.void(target, types.int64, other, types.int64), emit
