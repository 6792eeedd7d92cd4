"""The two decorators through which all compiled code passes.

A `kernel` is called from Python. It has the one signature that its annotations give, and releases the
GIL. A `helper` is called from kernels, and is inlined into them. Neither may allocate or raise.

numba compiles a kernel once, and its machine code is kept on disk. Later processes load that code
without importing numba, which would take longer than many commands do.
"""

import functools
import threading
from array import array
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

RESULT_WORDS = 2
"""A kernel takes one array of 64-bit words: room for its result, then a word for each argument."""

KERNELS: list[Any] = []
HELPERS: set[Callable[..., Any]] = set()

_loading = threading.Lock()


def helper(function: Function) -> Function:
    HELPERS.add(function)
    return function


def kernel(function: Function) -> Function:
    """Arguments are ints, bools, arrays of the types in `arrays`, and named tuples of those."""
    flatten = _flattener(parameters(function))
    result = function.__annotations__["return"]
    entry: Callable[[int], int] | None = None

    def load() -> Callable[[int], int]:
        nonlocal entry
        with _loading:
            from goby_py.jit.loader import load_kernel

            entry = entry or load_kernel(function)
            return entry

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        words = array("q", bytes(8 * RESULT_WORDS))
        flatten(arguments, words)
        if (entry or load())(words.buffer_info()[0]):
            raise IndexError(f"kernel {function.__name__} failed a bounds check")
        if result is None:
            return None
        return result(words[0]) if result in (int, bool) else (words[0], words[1])

    KERNELS.append(load)
    return cast(Function, call)


def parameters(function: Callable[..., Any]) -> list[Any]:
    return [annotation for name, annotation in function.__annotations__.items() if name != "return"]


def _flattener(annotations: Iterable[Any]) -> Callable[[tuple[Any, ...], "array[int]"], None]:
    """An array is passed as the address of its object. Compiled code trusts its type, so it is checked here."""
    steps: list[tuple[Any, Any, int]] = []
    for annotation in annotations:
        if hasattr(annotation, "_fields"):
            steps.append((_flattener(annotation.__annotations__.values()), None, 0))
        elif annotation in (int, bool):
            steps.append((None, None, 0))
        else:
            steps.append((None, np.dtype(annotation.__metadata__[0]), annotation.__metadata__[1]))

    def flatten(arguments: tuple[Any, ...], words: "array[int]") -> None:
        for value, (members, dtype, dimensions) in zip(arguments, steps, strict=True):
            if dimensions:
                if (
                    type(value) is not np.ndarray
                    or value.dtype != dtype
                    or value.ndim != dimensions
                    or not value.flags.c_contiguous
                ):
                    raise TypeError(f"expected contiguous {dtype} in {dimensions} dimensions, found {value!r}")
                words.append(id(value))
            elif members:
                members(value, words)
            else:
                words.append(int(value))

    return flatten
