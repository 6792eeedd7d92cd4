"""The machine code for each function of `intrinsics`."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from goby_py.kernels import intrinsics

WORD = ir.IntType(64)


class Emitter:
    """Its methods take LLVM values. An array comes as a pair of its numba type and its value."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context = context
        self.builder = builder

    def _address(self, array: Any, index: Any, span: Any) -> Any:
        context, builder = self.context, self.builder
        view = context.make_array(array[0])(context, builder, array[1])
        if context.enable_boundscheck:
            with builder.if_then(builder.icmp_signed("!=", span, WORD(0))):
                for edge in (index, builder.sub(builder.add(index, span), WORD(1)), builder.sub(span, WORD(1))):
                    cgutils.do_boundscheck(context, builder, edge, view.nitems)
        return builder.gep(view.data, [index], inbounds=True)

    def _word_address(self, size: int, array: Any, index: Any) -> Any:
        return self.builder.bitcast(self._address(array, index, WORD(size)), ir.IntType(8 * size).as_pointer())

    def load(self, array: Any, index: Any) -> Any:
        value = self.builder.load(self._address(array, index, WORD(1)))
        return (self.builder.sext if getattr(array[0].dtype, "signed", False) else self.builder.zext)(value, WORD)

    def store(self, array: Any, index: Any, value: Any) -> None:
        element = self.context.get_data_type(array[0].dtype)
        self.builder.store(self.builder.trunc(value, element), self._address(array, index, WORD(1)))

    def read(self, array: Any, index: Any, size: int) -> Any:
        return self.builder.zext(self.builder.load(self._word_address(size, array, index), align=1), WORD)

    def write(self, array: Any, index: Any, value: Any, size: int) -> None:
        word = self.builder.trunc(value, ir.IntType(8 * size))
        self.builder.store(word, self._word_address(size, array, index), align=1)

    def copy_items(self, target: Any, to: Any, source: Any, start: Any, count: Any) -> None:
        addresses = self._address(target, to, count), self._address(source, start, count)
        cgutils.raw_memmove(self.builder, *addresses, count, target[0].dtype.bitwidth // 8)

    def find_byte(self, array: Any, start: Any, end: Any, value: Any) -> Any:
        builder, byte = self.builder, ir.IntType(8).as_pointer()
        memchr = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(byte, [byte, ir.IntType(32), WORD]), "memchr"
        )
        first = self._address(array, start, builder.sub(end, start))
        found = builder.call(memchr, [first, builder.trunc(value, ir.IntType(32)), builder.sub(end, start)])
        distance = builder.sub(builder.ptrtoint(found, WORD), builder.ptrtoint(first, WORD))
        return builder.select(cgutils.is_null(builder, found), end, builder.add(start, distance))

    def bit_length(self, value: Any) -> Any:
        return self.builder.sub(WORD(64), self.builder.ctlz(value, cgutils.false_bit))

    def count_ones(self, value: Any) -> Any:
        return self.builder.ctpop(value)

    def shift_right(self, value: Any, count: Any) -> Any:
        return self.builder.lshr(value, count)

    def swap_bytes(self, value: Any) -> Any:
        return self.builder.bswap(value)

    def choose(self, condition: Any, chosen: Any, other: Any) -> Any:
        result = self.builder.select(self.builder.icmp_signed("!=", condition, WORD(0)), chosen, other)
        result.set_metadata("unpredictable", self.builder.module.add_metadata([]))
        return result

    def prefetch(self, array: Any, index: Any) -> None:
        flag, byte = ir.IntType(32), ir.IntType(8).as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = cgutils.get_or_insert_function(self.builder.module, signature, "llvm.prefetch.p0")
        data = self.context.make_array(array[0])(self.context, self.builder, array[1]).data
        address = self.builder.bitcast(self.builder.gep(data, [index]), byte)
        self.builder.call(function, [address, flag(0), flag(3), flag(1)])


def define(
    function: Callable[..., Any],
    emit: Callable[..., Any],
    emitter: type[Emitter] = Emitter,
    more_types: Mapping[Any, Any] | None = None,
) -> None:
    """An annotation that is not listed is an array's."""
    listed = {None: types.none, int: types.int64, bool: types.int64, **(more_types or {})}
    *wanted, result = (listed.get(annotation, types.Array) for annotation in function.__annotations__.values())

    def typer(*given: Any) -> Any:
        return result(*(kind if want is types.Array else want for kind, want in zip(given, wanted, strict=True)))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        value = emit(
            emitter(context, builder), *(pair if isinstance(pair[0], types.Array) else pair[1] for pair in pairs)
        )
        return context.get_dummy_value() if value is None else value

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda _: typer)
    lower_builtin(function, *wanted)(lower)


def register_intrinsics() -> None:
    for name in (
        "load",
        "store",
        "copy_items",
        "find_byte",
        "bit_length",
        "count_ones",
        "shift_right",
        "swap_bytes",
        "choose",
        "prefetch",
    ):
        define(getattr(intrinsics, name), getattr(Emitter, name))
    for size in (2, 4, 8):
        define(getattr(intrinsics, f"read{8 * size}"), partial(Emitter.read, size=size))
        define(getattr(intrinsics, f"write{8 * size}"), partial(Emitter.write, size=size))
