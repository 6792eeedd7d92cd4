"""The machine code through which Python calls a kernel. It checks the arguments, since the kernel trusts them.

It is a builtin function, whose `self` is a pair: the type of arrays, and the number of elements from
which the GIL is released.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from goby_py.kernels.jit.lowering import WORD

_BYTE, _INT = ir.IntType(8), ir.IntType(32)
_POINTER = _BYTE.as_pointer()

# Offsets in a Python object, in numpy's PyArrayObject and in its PyArray_Descr. All are stable C interface.
_HEAD = object.__basicsize__
_TYPE = _HEAD - 8
_DATA, _DIMENSIONS, _SHAPE, _DESCRIPTION, _FLAGS = (_HEAD + 8 * word for word in (0, 1, 2, 5, 6))
_LETTER, _BYTE_ORDER = _HEAD + 9, _HEAD + 10
_CONTIGUOUS = 1


class _Entry:
    def __init__(self, context: Any, name: str, symbol: str) -> None:
        self._context, self._name = context, name
        self.module = context.create_module("entry")
        function = ir.Function(self.module, ir.FunctionType(_POINTER, [_POINTER, _POINTER]), symbol)
        self._builder = ir.IRBuilder(function.append_basic_block())
        self._python = context.get_python_api(self._builder)
        own, self._given = function.args
        self._array_type, self._quick_below = (self._python.tuple_getitem(own, place) for place in range(2))
        self._elements = WORD(0)

    def call(self, described: Any) -> None:
        builder, python = self._builder, self._python
        values = self._members(described.argtypes, self._given)
        is_long = builder.icmp_signed(">=", self._elements, python.long_as_longlong(self._quick_below))
        state = cgutils.alloca_once(builder, _POINTER)
        with builder.if_then(is_long):
            builder.store(python.save_thread(), state)
        called = self._context.declare_function(self.module, described)
        status, result = self._context.call_conv.call_function(
            builder, called, described.restype, described.argtypes, values
        )
        with builder.if_then(is_long):
            python.restore_thread(builder.load(state))
        self._require(builder.not_(status.is_error), "failed a bounds check", "IndexError")
        builder.ret(self._boxed(described.restype, result))

    def _require(self, condition: Any, complaint: str, error: str = "TypeError") -> None:
        with self._builder.if_then(self._builder.not_(condition), likely=False):
            self._python.err_set_string(f"PyExc_{error}", f"kernel {self._name} {complaint}")
            self._builder.ret(_POINTER(None))

    def _field(self, owner: Any, offset: int, kind: Any = _POINTER) -> Any:
        return self._builder.load(self._builder.bitcast(self._builder.gep(owner, [WORD(offset)]), kind.as_pointer()))

    def _members(self, kinds: Any, given: Any) -> list[Any]:
        size = self._python.tuple_size(given)
        self._require(self._builder.icmp_signed("==", size, size.type(len(kinds))), f"expected {len(kinds)} values")
        return [self._value(kind, self._python.tuple_getitem(given, place)) for place, kind in enumerate(kinds)]

    def _value(self, kind: Any, given: Any) -> Any:
        builder = self._builder
        if isinstance(kind, types.BaseTuple):
            return self._context.make_tuple(builder, kind, self._members(kind, given))
        if isinstance(kind, types.Array):
            return self._array(kind, given)
        value = self._python.object_istrue(given) if kind == types.boolean else self._python.long_as_longlong(given)
        self._require(cgutils.is_null(builder, self._python.err_occurred()), f"expected {kind}")
        return cgutils.is_not_null(builder, value) if kind == types.boolean else value

    def _array(self, kind: Any, given: Any) -> Any:
        builder, dtype = self._builder, np.dtype(str(kind.dtype))
        complaint = f"expected contiguous {dtype} in {kind.ndim} dimensions"
        self._require(builder.icmp_unsigned("==", self._field(given, _TYPE), self._array_type), complaint)
        description, fits = self._field(given, _DESCRIPTION), cgutils.false_bit
        for letter in (letter for letter in "?bBhHiIlLqQ" if np.dtype(letter) == dtype):
            is_letter = builder.icmp_unsigned("==", self._field(description, _LETTER, _BYTE), _BYTE(ord(letter)))
            fits = builder.or_(fits, is_letter)
        for condition in (
            builder.icmp_unsigned("!=", self._field(description, _BYTE_ORDER, _BYTE), _BYTE(ord(">"))),
            builder.icmp_signed("==", self._field(given, _DIMENSIONS, _INT), _INT(kind.ndim)),
            cgutils.is_not_null(builder, builder.and_(self._field(given, _FLAGS, _INT), _INT(_CONTIGUOUS))),
        ):
            fits = builder.and_(fits, condition)
        self._require(fits, complaint)
        shape = [self._field(self._field(given, _SHAPE), 8 * axis, WORD) for axis in range(kind.ndim)]
        strides = [WORD(dtype.itemsize)]
        for size in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        array = self._context.make_array(kind)(self._context, builder)
        data = self._field(given, _DATA, array.data.type)
        self._context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
        self._elements = builder.add(self._elements, array.nitems)
        return array._getvalue()

    def _boxed(self, kind: Any, result: Any) -> Any:
        python = self._python
        if not isinstance(kind, types.UniTuple):
            box = python.bool_from_bool if kind == types.boolean else python.long_from_longlong
            return python.make_none() if kind == types.none else box(result)
        build = cgutils.get_or_insert_function(
            self.module, ir.FunctionType(_POINTER, [_POINTER], True), "Py_BuildValue"
        )
        letters = self._context.insert_const_string(self.module, "L" * len(kind))
        return self._builder.call(build, [letters, *cgutils.unpack_tuple(self._builder, result)])


def entry_module(context: Any, described: Any, symbol: str) -> Any:
    entry = _Entry(context, described.qualname, symbol)
    entry.call(described)
    return entry.module
