"""Machine operations for kernels. Every result is an int64, so that no arithmetic turns unsigned.

Unlike indexing, these take no negative index, which saves a test in each access. Like indexing, they
are checked when NUMBA_BOUNDSCHECK=1.
"""

import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from goby_py.arrays import AnyArray, Bytes

if sys.byteorder != "little":
    raise ImportError("goby-py's kernels need a little-endian processor")

_INT64 = ir.IntType(64)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, span: Any = 1) -> Any:
    """Return a pointer to `span` elements of a one-dimensional array, from `index`."""
    view = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        span = _INT64(span) if isinstance(span, int) else span
        with builder.if_then(builder.icmp_signed("!=", span, _INT64(0))):
            for edge in (index, builder.sub(builder.add(index, span), _INT64(1))):
                cgutils.do_boundscheck(context, builder, edge, view.nitems)
    return builder.gep(view.data, [index], inbounds=True)


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, array, *arguments))
        signed = getattr(array.dtype, "signed", False)
        return (builder.sext if signed else builder.zext)(value, _INT64)

    return types.int64(array, types.int64), generate


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(builder.trunc(arguments[2], address.type.pointee), address)

    return types.void(array, types.int64, types.int64), generate


def _reader(size: int) -> Callable[[Bytes, int], int]:
    def _read(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            address = _address(context, builder, array, arguments[0], arguments[1], size)
            word = builder.load(builder.bitcast(address, ir.IntType(8 * size).as_pointer()), align=1)
            return builder.zext(word, _INT64)

        return types.int64(array, types.int64), generate

    return intrinsic(_read)


def _writer(size: int) -> Callable[[Bytes, int, int], None]:
    def _write(_: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
            address = _address(context, builder, array, arguments[0], arguments[1], size)
            word = ir.IntType(8 * size)
            builder.store(builder.trunc(arguments[2], word), builder.bitcast(address, word.as_pointer()), align=1)

        return types.void(array, types.int64, types.int64), generate

    return intrinsic(_write)


def _copy(_: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        destination = _address(context, builder, target, arguments[0], arguments[1], arguments[4])
        origin = _address(context, builder, source, arguments[2], arguments[3], arguments[4])
        cgutils.raw_memmove(builder, destination, origin, arguments[4], 1)

    return types.void(target, types.int64, source, types.int64, types.int64), generate


def _bit_length(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sub(_INT64(64), builder.ctlz(arguments[0], cgutils.false_bit))

    return types.int64(types.int64), generate


def _shift_right(_: Any, value: Any, count: Any) -> Any:
    def generate(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.lshr(*arguments)

    return types.int64(types.int64, types.int64), generate


def _swap_bytes(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bswap(arguments[0])

    return types.int64(types.int64), generate


def _choose(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    def generate(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = builder.select(*arguments)
        result.set_metadata("unpredictable", builder.module.add_metadata([]))
        return result

    return types.int64(types.boolean, types.int64, types.int64), generate


load: Callable[[AnyArray, int], int] = intrinsic(_load)
store: Callable[[AnyArray, int, int], None] = intrinsic(_store)

# Little-endian words at any byte offset. Only the 64-bit one can come out negative.
read16, read32, read64 = _reader(2), _reader(4), _reader(8)
write16, write32, write64 = _writer(2), _writer(4), _writer(8)

copy_bytes: Callable[[Bytes, int, Bytes, int, int], None] = intrinsic(_copy)
"""copy_bytes(target, to, source, start, count)"""

# These read their argument as unsigned.
bit_length: Callable[[int], int] = intrinsic(_bit_length)
shift_right: Callable[[int, int], int] = intrinsic(_shift_right)
swap_bytes: Callable[[int], int] = intrinsic(_swap_bytes)

choose: Callable[[bool, int, int], int] = intrinsic(_choose)
"""A conditional without a branch, for conditions that depend on coded data."""
