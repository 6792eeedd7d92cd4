"""Compiles a kernel to machine code. It holds every numba setting."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import register_jitable

from goby_py.jit import RESULT_WORDS, lowering, parameters
from goby_py.jit.loader import ENTRY, reachable, target_machine
from goby_py.jit.lowering import WORD

# With reference counting off, passing an array costs nothing, and the code needs no runtime library.
_SETTINGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_RESULTS = {None: types.none, int: types.int64, bool: types.boolean}

# The start of numpy's PyArrayObject, which is part of its stable C interface, in words.
_DATA_FIELD = object.__basicsize__ // 8
_SHAPE_FIELD = _DATA_FIELD + 2

_registered: set[Callable[..., Any]] = set()
lowering.register()


def compile_kernel(function: Callable[..., Any]) -> bytes:
    """Return an object file whose ENTRY takes the words that `kernel` prepares."""
    for called in set(reachable(function)[1:]) - _registered:
        _registered.add(called)
        register_jitable(forceinline=True, **_SETTINGS)(called)
    arguments = tuple(map(_numba_type, parameters(function)))
    result = _RESULTS.get(function.__annotations__["return"], types.UniTuple(types.int64, RESULT_WORDS))
    dispatcher = numba.njit(result(*arguments), **_SETTINGS)(function)
    compiled, context = dispatcher.overloads[arguments], dispatcher.targetctx
    module = binding.parse_assembly(dispatcher.inspect_llvm(arguments))
    module.link_in(binding.parse_assembly(str(_entry(context, compiled.fndesc))))
    return target_machine(*context.codegen().magic_tuple()[1:]).emit_object(module)


def _numba_type(annotation: Any) -> Any:
    if annotation in (int, bool):
        return _RESULTS[annotation]
    if hasattr(annotation, "_fields"):
        return types.BaseTuple.from_types(list(map(_numba_type, annotation.__annotations__.values())), annotation)
    element, dimensions = annotation.__metadata__
    return types.Array(numba.from_dtype(np.dtype(element)), dimensions, "C")


def _entry(context: Any, described: Any) -> Any:
    module = context.create_module("entry")
    entry = ir.Function(module, ir.FunctionType(ir.IntType(32), [WORD.as_pointer()]), ENTRY)
    builder, words, places = ir.IRBuilder(entry.append_basic_block()), entry.args[0], count(RESULT_WORDS)
    values = [_argument(context, builder, kind, words, places) for kind in described.argtypes]
    called = context.declare_function(module, described)
    status, result = context.call_conv.call_function(builder, called, described.restype, described.argtypes, values)
    if isinstance(described.restype, types.UniTuple):
        parts = cgutils.unpack_tuple(builder, result)
    else:
        parts = [] if described.restype == types.none else [builder.zext(result, WORD)]
    for place, part in enumerate(parts):
        builder.store(part, builder.gep(words, [WORD(place)]))
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    return module


def _argument(context: Any, builder: Any, kind: Any, words: Any, places: Iterator[int]) -> Any:
    def word_at(address: Any, place: int) -> Any:
        pointer = builder.inttoptr(address, WORD.as_pointer()) if address.type == WORD else address
        return builder.load(builder.gep(pointer, [WORD(place)]))

    if isinstance(kind, types.BaseTuple):
        members = [_argument(context, builder, member, words, places) for member in kind]
        return context.make_tuple(builder, kind, members)
    word = word_at(words, next(places))
    if not isinstance(kind, types.Array):
        return builder.trunc(word, context.get_value_type(kind))
    shape = [word_at(word_at(word, _SHAPE_FIELD), axis) for axis in range(kind.ndim)]
    strides = [WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(word_at(word, _DATA_FIELD), array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
