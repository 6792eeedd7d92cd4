"""Loads a kernel's machine code, which is compiled first if the cache lacks it."""

import ctypes
import functools
import logging
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding

from goby_py.kernels.jit.cache import cached, folders
from goby_py.kernels.jit.stamp import stamp
from goby_py.kernels.jit.target import target_machine
from goby_py.parallel.jobs import in_parent

_METH_VARARGS = 1

_methods: dict[str, "_MethodDef"] = {}


class _MethodDef(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


_new_builtin = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.POINTER(_MethodDef), ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)

# numba's code takes these symbols for the classes themselves. The interpreter's own are pointers to them.
binding.add_symbol("PyExc_TypeError", id(TypeError))
binding.add_symbol("PyExc_IndexError", id(IndexError))


def load_kernel(function: Callable[..., Any], quick_below: int) -> Callable[..., Any]:
    """Callers hold a lock, since LLVM's engine serves one thread at a time."""
    name = f"{function.__module__}.{function.__name__}.{stamp(function)}"
    if name not in _methods:
        code = cached(folders(function.__module__), name, functools.partial(_compile, function, name))
        engine = _engine()
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _methods[name] = _MethodDef(name.encode(), engine.get_function_address(name), _METH_VARARGS, None)
        # Builtin functions point to both, and may outlive this module when the interpreter ends.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((engine, _methods[name])))
    return _new_builtin(_methods[name], (np.ndarray, quick_below), None)


@functools.cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())


def _compile(function: Callable[..., Any], name: str) -> bytes:
    in_parent(_announce)
    from goby_py.kernels.jit.compiler import compile_kernel

    return compile_kernel(function, name)


@functools.cache
def _announce() -> None:
    logging.getLogger("goby_py").info("compiling kernels; later runs load them from the cache")
