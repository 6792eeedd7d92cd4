"""The cache's key: a digest of all that a kernel's machine code depends on."""

import functools
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import llvmlite
import numpy as np
import xxhash
from llvmlite import binding

from goby_py.kernels import intrinsics, lanes
from goby_py.kernels.jit.helpers import reachable
from goby_py.kernels.jit.levels import host_features

_NUMBA_SETTINGS = (
    "NUMBA_BOUNDSCHECK",
    "NUMBA_CPU_FEATURES",
    "NUMBA_CPU_NAME",
    "NUMBA_DEBUGINFO",
    "NUMBA_ENABLE_AVX",
    "NUMBA_EXTEND_VARIABLE_LIFETIMES",
    "NUMBA_LOOP_VECTORIZE",
    "NUMBA_OPT",
    "NUMBA_SLP_VECTORIZE",
)
_NUMBA_SETTINGS_FILE = ".numba_config.yaml"
# Every other file of this folder has a say in the machine code.
_BOOKKEEPING = ("__init__.py", "cache.py", "helpers.py", "levels.py", "loader.py", "stamp.py")


def stamps(function: Callable[..., Any], levels: Iterable[str | None]) -> Iterator[str]:
    """Yield the key for each portable level. None stands for this very processor.

    It is of the code in memory, which is what numba compiles. The source file may have changed since its import.
    """
    digest = xxhash.xxh3_64()
    for part, values in reachable(function).items():
        described = _describe((part.__code__, part.__defaults__, *part.__annotations__.values()))
        digest.update(repr((described, [(name, _describe(value)) for name, value in values])).encode())
    return (xxhash.xxh3_64_hexdigest(digest.digest() + _toolchain(level)) for level in levels)


def _describe(value: Any) -> object:
    """Return something whose `repr` is complete, and is the same in every process."""
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, FunctionType):
        return value.__module__, value.__qualname__
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), list(map(_describe, value))
    if isinstance(value, CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars
        return value.co_argcount, names, xxhash.xxh3_64_intdigest(value.co_code), _describe(value.co_consts)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, xxhash.xxh3_64_intdigest(value.tobytes())
    if isinstance(value, type) and issubclass(value, tuple):
        return [(name, _describe(member)) for name, member in getattr(value, "__annotations__", {}).items()]
    return getattr(value, "__metadata__", value)


@functools.cache
def _toolchain(level: str | None) -> bytes:
    """Machine code needs nothing of numba to run. So that for a level, which travels, is not tied to its release."""
    python = sys.implementation.cache_tag, object.__basicsize__
    settings = list(map(os.environ.get, _NUMBA_SETTINGS)), _contents(_NUMBA_SETTINGS_FILE)
    digest = xxhash.xxh3_64(repr((binding.get_process_triple(), level, python, settings)).encode())
    if level is None:
        processor = binding.get_host_cpu_name(), sorted(host_features().items())
        versions = tuple(sys.version_info), _numba_version(), llvmlite.__version__, binding.llvm_version_info
        digest.update(repr((processor, versions, np.__version__)).encode())
    folder = os.path.dirname(__file__)
    own = [
        f"{folder}/{name}" for name in sorted(os.listdir(folder)) if name.endswith(".py") and name not in _BOOKKEEPING
    ]
    for path in (*own, intrinsics.__file__, lanes.__file__):
        digest.update(_contents(path))
    return digest.digest()


def _numba_version() -> bytes:
    """Importing numba, or asking `importlib.metadata`, takes longer than many commands do."""
    spec = find_spec("numba")
    if spec is None or spec.origin is None:
        return b""
    package = Path(spec.origin)
    return _contents(package.with_name("_version.py")) or repr(package.stat().st_mtime_ns).encode()


def _contents(path: str | Path) -> bytes:
    with suppress(OSError), open(path, "rb", buffering=0) as file:
        return file.read()
    return b""
