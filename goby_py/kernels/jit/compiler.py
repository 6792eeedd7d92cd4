"""Compiles a kernel to machine code. It holds every numba setting."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import register_jitable

from goby_py.kernels.jit.entry import entry_module
from goby_py.kernels.jit.helpers import reachable
from goby_py.kernels.jit.lowering import register_intrinsics
from goby_py.kernels.jit.target import target_machine
from goby_py.kernels.jit.vectors import register_lanes
from goby_py.kernels.jit.wrapping import WrappingCompiler

_SETTINGS = {
    "pipeline_class": WrappingCompiler,
    "error_model": "numpy",
    # With reference counting off, passing an array costs nothing, and the code needs no runtime library.
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}
_RESULTS = {None: types.none, int: types.int64, bool: types.boolean}

_registered: set[Callable[..., Any]] = set()
register_intrinsics()
register_lanes()


def compile_kernel(function: Callable[..., Any], name: str, level: str | None = None) -> bytes:
    """Return an object file whose one symbol, `name`, is the kernel's entry."""
    if level is not None:
        vars(numba.config).update(CPU_NAME=level, CPU_FEATURES="")
    for called in reachable(function).keys() - {function} - _registered:
        _registered.add(called)
        register_jitable(forceinline=True, **_SETTINGS)(called)
    *parameters, returned = function.__annotations__.values()
    arguments, result = tuple(map(_numba_type, parameters)), _RESULTS.get(returned, types.UniTuple(types.int64, 2))
    dispatcher = numba.njit(result(*arguments), **_SETTINGS)(function)
    compiled, context = dispatcher.overloads[arguments], dispatcher.targetctx
    if compiled.library.has_dynamic_globals:
        raise TypeError(f"kernel {function.__name__} names an array that numba keeps by address: pass it instead")
    module = binding.parse_assembly(dispatcher.inspect_llvm(arguments))
    module.link_in(binding.parse_assembly(str(entry_module(context, compiled.fndesc, name))))
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != name and symbol.linkage != binding.Linkage.appending:
            symbol.linkage = "internal"
    machine = context.codegen().magic_tuple()[1:]
    assert level is None or machine == (level, ""), "numba was already set up for another processor"
    return target_machine(*machine).emit_object(module)


def _numba_type(annotation: Any) -> Any:
    if annotation in (int, bool):
        return _RESULTS[annotation]
    if hasattr(annotation, "_fields"):
        return types.BaseTuple.from_types(list(map(_numba_type, annotation.__annotations__.values())), annotation)
    element, dimensions = annotation.__metadata__
    return types.Array(numba.from_dtype(np.dtype(element)), dimensions, "C")
