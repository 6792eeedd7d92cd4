"""The decorators through which all compiled code passes.

A `kernel` is called from Python. It has the one signature that its annotations give, and releases the
GIL. A `helper` is called from kernels, and is inlined into them. Neither may allocate or raise. In both,
integer arithmetic wraps.

numba compiles a kernel once, and its machine code is kept on disk. Later processes load that code
without importing numba, which would take longer than many commands do.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from goby_py.kernels.jit.helpers import HELPERS
from goby_py.parallel.forking import fork_waits_for

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: dict[Callable[[], object], Callable[..., Any]] = {}
"""By the function that loads it."""
ON_MISS: list[Callable[[], None]] = []
"""Each is called before a kernel is compiled for its first use."""

# Handing the GIL to another thread takes longer than a pass over this many elements.
_QUICK_ELEMENTS = 200_000

_loading = threading.Lock()
# Otherwise a child would inherit the locks of LLVM, numba and the cache, held for good.
fork_waits_for(_loading)


def helper(function: Function) -> Function:
    HELPERS.add(function)
    return function


def kernel(function: Function, quick_below: int = 0) -> Function:
    """Arguments are ints, bools, arrays of the types in `arrays`, and named tuples of those."""
    entry: Callable[..., Any] | None = None

    def load() -> Callable[..., Any]:
        nonlocal entry
        with _loading:
            from goby_py.kernels.jit.loader import load_kernel

            entry = entry or load_kernel(function, quick_below, ON_MISS)
            return entry

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return (entry or load())(*arguments)

    KERNELS[load] = function
    return cast(Function, call)


def quick_kernel(function: Function) -> Function:
    """A kernel that does little for each element, and so keeps the GIL while its arrays are short."""
    return kernel(function, _QUICK_ELEMENTS)
