"""Loads a kernel's machine code, which is compiled first if the cache lacks it."""

import ctypes
import functools
import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding

from goby_py.cache_files import find, may_be_under_way
from goby_py.kernels.jit.cache import SHIPPED, cached, folders, paths_of
from goby_py.kernels.jit.levels import usable_levels
from goby_py.kernels.jit.stamp import stamps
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


def load_kernel(
    function: Callable[..., Any], quick_below: int, on_miss: Iterable[Callable[[], None]] = ()
) -> Callable[..., Any]:
    """Callers hold a lock, since LLVM's engine serves one thread at a time."""
    names = _names(function, [None, *usable_levels()])
    if (own := next(names)) not in _methods:
        name, code = _code(function, own, names, on_miss)
        engine = _engine()
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _methods[own] = _MethodDef(name.encode(), engine.get_function_address(name), _METH_VARARGS, None)
        # Builtin functions point to both, and may outlive this module when the interpreter ends.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((engine, _methods[own])))
    return _new_builtin(_methods[own], (np.ndarray, quick_below), None)


def _names(function: Callable[..., Any], levels: Iterable[str | None]) -> Iterator[str]:
    return (f"{function.__module__}.{function.__name__}.{key}" for key in stamps(function, levels))


def _code(
    function: Callable[..., Any], own: str, portable: Iterable[str], on_miss: Iterable[Callable[[], None]]
) -> tuple[str, bytes]:
    """Return a symbol and its code: that for this very processor, or else for the best level that it has."""
    places = folders(function.__module__)
    for name in chain([own], portable):
        if code := find(paths_of([*places, SHIPPED], name)):
            return name, code
    for call in on_miss:
        call()
    return own, cached(places, own, functools.partial(_compile, function, own))


def cache_paths(function: Callable[..., Any], level: str | None) -> list[Path]:
    return paths_of(folders(function.__module__), next(_names(function, [level])))


def prepare_kernel(function: Callable[..., Any], level: str | None, waits: bool) -> None:
    """Put a kernel in the cache. A process can compile for one level only, and for none once it has used numba."""
    name, places = next(_names(function, [level])), folders(function.__module__)

    def make() -> bytes:
        from goby_py.kernels.jit.compiler import compile_kernel

        return compile_kernel(function, name, level)

    if waits or not may_be_under_way(paths_of(places, name)):
        cached(places, name, make)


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
