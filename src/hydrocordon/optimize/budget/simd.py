"""Processor instructions that LLVM does not find by itself in loops this short.

The search spends most of its time comparing and copying rows of 16-bit times, one row for each source. On a large
network a row holds only 16 or 32 times. LLVM vectorises a loop for long runs, so it would take such a row one time
after another. Here 16 times are one instruction, and every row's length is a multiple of 16.

The four operations on times take two contiguous uint16 arrays and a flat position in each. They check no bounds.
With a = first.flat[at : at + LANES] and b = second.flat[other_at : other_at + LANES], they mean:

    any_at_most    (a <= b).any()
    any_below      (a < b).any()
    copy_times     a[:] = b
    keep_least     a[:] = minimum(a, b)

They can be called only from compiled code. Each body runs once, to write the instructions.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 16
_VECTOR = ir.VectorType(ir.IntType(16), LANES)
_ALIGNMENT = 2  # bytes: a row may begin at any time's address


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """The address of a, and the values of a and b."""
    addresses = []
    for at in (0, 2):  # each array is followed by its position
        data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
        address = builder.gep(data, [arguments[at + 1]])
        addresses.append(builder.bitcast(address, _VECTOR.as_pointer()))
    a, b = (builder.load(address, align=_ALIGNMENT) for address in addresses)
    return addresses[0], a, b


def _any(comparison: str) -> Any:
    """The operation that tells whether the comparison holds in any lane."""

    def compare(_: Any, first: Any, at: Any, second: Any, other_at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            _, a, b = _load(context, builder, signature, arguments)
            bits = builder.bitcast(builder.icmp_unsigned(comparison, a, b), ir.IntType(LANES))
            return builder.icmp_unsigned("!=", bits, ir.Constant(bits.type, 0))

        return types.boolean(first, types.int64, second, types.int64), emit

    return intrinsic(compare)


def _store(*, least: bool) -> Any:
    """The operation that overwrites a: with b, or with the lesser of the two in each lane."""

    def store(_: Any, first: Any, at: Any, second: Any, other_at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address, a, b = _load(context, builder, signature, arguments)
            result = builder.select(builder.icmp_unsigned("<", a, b), a, b) if least else b
            builder.store(result, address, align=_ALIGNMENT)
            return context.get_dummy_value()

        return types.void(first, types.int64, second, types.int64), emit

    return intrinsic(store)


any_at_most = _any("<=")
any_below = _any("<")
copy_times = _store(least=False)
keep_least = _store(least=True)


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """The number of 1s in a word."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), emit
