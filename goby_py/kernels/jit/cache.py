"""Keeps kernels' machine code on disk, for any number of processes."""

import functools
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from goby_py.cache_files import find, remove, users_cache, write

# A process that is stopped keeps its lock, so the others wait only so long before they compile for themselves.
_PATIENCE_SECONDS = 120.0
_PAUSE_SECONDS = 0.05


def folders(module: str) -> list[Path]:
    """Beside the source, as Python's own cache is; failing that, in the user's cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "goby-py")]
    users = users_cache()
    source = getattr(sys.modules.get(module), "__file__", None)
    return [Path(source).with_name("__pycache__"), users] if source else [users]


def cached(places: list[Path], name: str, make: Callable[[], bytes]) -> bytes:
    """Return the code of this name from the first folder that has it, or else make it and keep it."""
    paths = [folder / f"{name}.kernel" for folder in places]
    if code := find(paths):
        return code
    with _turn(paths):
        if code := find(paths):
            return code
        code = make()
        if not any(write(path, code) for path in paths):
            _warn_uncached(places[-1])
    return code


@contextmanager
def _turn(paths: list[Path]) -> Iterator[None]:
    """Wait for any process that is making the same code.

    The lock only saves work, so it is done without wherever it cannot be had: a file appears whole, and one that
    is not is ignored. The system frees the lock of a process that dies.
    """
    with ExitStack() as stack:
        for path in (path.with_suffix(".lock") for path in paths):
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
                stack.callback(os.close, descriptor)
                _lock(descriptor)
                stack.callback(remove, path)
                break
        yield


def _lock(descriptor: int) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with suppress(ImportError, OSError):
        import fcntl

        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(_PAUSE_SECONDS)


@functools.cache
def _warn_uncached(folder: Path) -> None:
    logging.getLogger("goby_py").warning("kernels cannot be cached in %s: set NUMBA_CACHE_DIR", folder)
