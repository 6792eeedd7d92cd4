"""Keeps kernels' machine code on disk, for any number of processes."""

import functools
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path

from goby_py.cache_files import find, turn, users_cache, write

# A process that is stopped keeps its lock, so the others wait only so long before they compile for themselves.
_PATIENCE_SECONDS = 120.0


SHIPPED = Path(__file__).with_name("shipped")
"""Where a platform wheel has its kernels."""


def folders(module: str) -> list[Path]:
    """Beside the source, as Python's own cache is; failing that, in the user's cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "goby-py")]
    users = users_cache()
    source = getattr(sys.modules.get(module), "__file__", None)
    return [Path(source).with_name("__pycache__"), users] if source else [users]


def paths_of(places: list[Path], name: str) -> list[Path]:
    return [folder / f"{name}.kernel" for folder in places]


def cached(places: list[Path], name: str, make: Callable[[], bytes]) -> bytes:
    """Return the code of this name from the first folder that has it, or else make it and keep it."""
    paths = paths_of(places, name)
    if code := find(paths):
        return code
    with turn(paths, _PATIENCE_SECONDS):
        if code := find(paths):
            return code
        code = make()
        if not any(write(path, code) for path in paths):
            _warn_uncached(places[-1])
    return code


@functools.cache
def _warn_uncached(folder: Path) -> None:
    logging.getLogger("goby_py").warning("kernels cannot be cached in %s: set NUMBA_CACHE_DIR", folder)
