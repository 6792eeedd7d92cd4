"""Keeps kernels' machine code on disk, and loads it."""

import ctypes
import functools
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
import xxhash
from llvmlite import binding

from goby_py.jit import HELPERS

_CHECK_SIZE = 8
_SETTINGS = ("NUMBA_BOUNDSCHECK", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX", "NUMBA_OPT")
_COMPILER_MODULES = ("goby_py.jit.compiler", "goby_py.jit.entry", "goby_py.jit.lowering", "goby_py.jit.vectors")

_METH_VARARGS = 1

_methods: dict[str, "_MethodDef"] = {}


class _MethodDef(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


_new_builtin = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.POINTER(_MethodDef), ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)

binding.initialize_native_target()
binding.initialize_native_asmprinter()
# numba's code takes these symbols for the classes themselves. The interpreter's own are pointers to them.
binding.add_symbol("PyExc_TypeError", id(TypeError))
binding.add_symbol("PyExc_IndexError", id(IndexError))


def load_kernel(function: Callable[..., Any], quick_below: int) -> Callable[..., Any]:
    """Callers hold a lock. Processes need none: a file appears whole, and one that is not is ignored."""
    name = f"{function.__module__}.{function.__name__}.{stamp(function)}"
    if name not in _methods:
        engine = _engine()
        engine.add_object_file(binding.ObjectFileRef.from_data(_machine_code(function, name)))
        engine.finalize_object()
        _methods[name] = _MethodDef(name.encode(), engine.get_function_address(name), _METH_VARARGS, None)
        # Builtin functions point to both, and may outlive this module when the interpreter ends.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((engine, _methods[name])))
    return _new_builtin(_methods[name], (np.ndarray, quick_below), None)


@functools.cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())


def _machine_code(function: Callable[..., Any], name: str) -> bytes:
    paths = [folder / f"{name}.kernel" for folder in _folders(function)]
    code = next(filter(None, map(_read, paths)), None)
    if code is None:
        _announce()
        from goby_py.jit.compiler import compile_kernel

        code = compile_kernel(function, name)
        if not any(_write(path, code) for path in paths):
            _warn_uncached(paths[-1].parent)
    return code


def target_machine(processor: str = "", features: str = "") -> Any:
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(processor, features, opt=3, codemodel="jitdefault", jit=True)


def _folders(function: Callable[..., Any]) -> Iterator[Path]:
    """Beside the source, as Python's own cache is; failing that, in the user's cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "goby-py")
        return
    yield _source(function.__module__).with_name("__pycache__")
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "goby-py")


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        data = path.read_bytes()
        if xxhash.xxh3_64_digest(data[_CHECK_SIZE:]) == data[:_CHECK_SIZE]:
            return data[_CHECK_SIZE:]
    return None


def _write(path: Path, code: bytes) -> bool:
    temporary = path.with_suffix(f".{os.urandom(4).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(xxhash.xxh3_64_digest(code) + code)
        temporary.replace(path)
    except OSError:
        with suppress(OSError):
            temporary.unlink()
        return False
    return True


@functools.cache
def _announce() -> None:
    logging.getLogger("goby_py").info("compiling kernels; later runs load them from the cache")


@functools.cache
def _warn_uncached(folder: Path) -> None:
    logging.getLogger("goby_py").warning("kernels cannot be cached in %s: set NUMBA_CACHE_DIR", folder)


def stamp(function: Callable[..., Any]) -> str:
    """Return a digest of all that a kernel's code depends on: the processor, its helpers, its constants."""
    digest = xxhash.xxh3_64(_environment())
    for part in reachable(function):
        digest.update(_file_digest(part.__module__))
        digest.update(repr([_describe(annotation) for annotation in part.__annotations__.values()]).encode())
        for value in map(part.__globals__.get, part.__code__.co_names):
            if isinstance(value, np.ndarray):
                digest.update(value.dtype.str.encode() + value.tobytes())
            elif isinstance(value, int | tuple):
                digest.update(repr(value).encode())
    return digest.hexdigest()


def reachable(function: Callable[..., Any]) -> list[Callable[..., Any]]:
    """Return a kernel and the helpers that it calls, directly or not."""
    found = [function]
    for caller in found:
        for value in map(caller.__globals__.get, caller.__code__.co_names):
            if callable(value) and value in HELPERS and value not in found:
                found.append(value)
    return found


def _describe(annotation: Any) -> object:
    if hasattr(annotation, "_fields"):
        return {name: _describe(member) for name, member in annotation.__annotations__.items()}
    return getattr(annotation, "__metadata__", annotation)


@functools.cache
def _environment() -> bytes:
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list the features of every processor.
        features = binding.get_host_cpu_features().flatten()
    processor = (binding.get_process_triple(), binding.get_host_cpu_name(), features)
    versions = (llvmlite.__version__, np.__version__, object.__basicsize__)
    sources = list(map(_file_digest, _COMPILER_MODULES))
    return repr((processor, versions, sources, list(map(os.environ.get, _SETTINGS)))).encode()


def _source(module: str) -> Path:
    if module in sys.modules:
        return Path(str(sys.modules[module].__file__))
    return Path(__file__).with_name(f"{module.rpartition('.')[2]}.py")


@functools.cache
def _file_digest(module: str) -> bytes:
    return xxhash.xxh3_64_digest(_source(module).read_bytes())
