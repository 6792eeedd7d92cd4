"""The two decorators that hold every numba setting.

A `kernel` is called from Python. It has the one signature that its annotations give, releases the GIL
and is cached on disk. A `helper` is called from kernels, and is inlined into them. Neither may
allocate: reference counting is off, which makes passing arrays free and compiling faster.
"""

import functools
import logging
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import xxhash
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_SCALARS = {int: numba.int64, bool: numba.boolean}
_loading = threading.Lock()


def helper(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_SETTINGS)(function))


def kernel(function: Function) -> Function:
    annotations = [hint for name, hint in function.__annotations__.items() if name != "return"]
    check = _checker(annotations)
    compiled: Any = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            with _loading:
                compiled = compiled or _compile(function, annotations)
        check(arguments)
        return compiled.entry_point(*arguments)

    return cast(Function, call)


def _compile(function: Callable[..., Any], annotations: list[Any]) -> Any:
    # numba names a cache file after the function and watches only the function's own source file.
    # With the stamp in the name, a change to a helper or constant elsewhere is noticed too.
    function.__qualname__ = f"{function.__name__}_{source_stamp(function)}"
    dispatcher = numba.njit(cache=True, **_SETTINGS)(function)
    signature = tuple(map(_numba_type, annotations))
    # The usual way to load first readies numba's whole compiler, which takes 0.3 s. If this shortcut
    # fails for any reason, the usual way follows.
    with suppress(Exception), global_compiler_lock:
        if cached := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
            return cached
    with event.install_listener("numba:compile", _CompileNotice()):
        dispatcher.compile(signature)
    return dispatcher.overloads[signature]


def _numba_type(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if hasattr(annotation, "_fields"):
        members = [_numba_type(member) for member in annotation.__annotations__.values()]
        return numba.types.BaseTuple.from_types(members, annotation)
    element, dimensions = annotation.__metadata__
    return numba.types.Array(numba.from_dtype(np.dtype(element)), dimensions, "C")


def _checker(annotations: Iterable[Any]) -> Callable[[tuple[Any, ...]], None]:
    """Compiled code takes an array's type on trust, so a wrong one must be stopped before it."""
    arrays, tuples = [], []
    for place, annotation in enumerate(annotations):
        if hasattr(annotation, "_fields"):
            tuples.append((place, _checker(annotation.__annotations__.values())))
        elif annotation not in _SCALARS:
            arrays.append((place, np.dtype(annotation.__metadata__[0]), annotation.__metadata__[1]))

    def check(arguments: tuple[Any, ...]) -> None:
        for place, dtype, dimensions in arrays:
            array = arguments[place]
            if array.dtype != dtype or array.ndim != dimensions or not array.flags.c_contiguous:
                raise TypeError(f"expected contiguous {dtype} in {dimensions} dimensions, found {array!r}")
        for place, check_members in tuples:
            check_members(arguments[place])

    return check


def source_stamp(function: Callable[..., Any]) -> str:
    """Return a digest of the files and constants that `function` is compiled from."""
    stamp = xxhash.xxh3_64(repr((_SETTINGS, numba.config.BOUNDSCHECK)).encode())
    pending, seen = [function], {function}
    while pending:
        current = pending.pop()
        stamp.update(_file_digest(current.__module__))
        for annotation in current.__annotations__.values():
            stamp.update(repr(getattr(annotation, "_fields", "")).encode())
        for name in current.__code__.co_names:
            value = current.__globals__.get(name)
            called = getattr(value, "__wrapped__", None)
            if called is not None and called not in seen:
                seen.add(called)
                pending.append(called)
            elif isinstance(value, np.ndarray):
                stamp.update(value.tobytes())
            elif isinstance(value, int | tuple):
                stamp.update(repr(value).encode())
    return stamp.hexdigest()


@functools.cache
def _file_digest(module: str) -> bytes:
    return xxhash.xxh3_64_digest(Path(str(sys.modules[module].__file__)).read_bytes())


class _CompileNotice(event.Listener):  # type: ignore[misc]
    given = False

    def on_start(self, _: object) -> None:
        if not _CompileNotice.given:
            _CompileNotice.given = True
            logging.getLogger("goby_py").info("compiling kernels; later runs load them from the cache")

    def on_end(self, _: object) -> None:
        pass
