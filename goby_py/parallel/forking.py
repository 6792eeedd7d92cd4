"""What lets a forked child go on with its parent's objects.

A child has only the thread that forked. What the others had locked stays locked, and what they had begun
never ends. Open files and sockets are still the parent's too.
"""

import ctypes
import importlib
import logging  # noqa: F401  Its hook must be older than ours: see `fork_waits_for`.
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

Owner = TypeVar("Owner")

_renewals: WeakKeyDictionary[Any, Callable[[Any], None]] = WeakKeyDictionary()
_generation = 0
_renewing = threading.Lock()


class Lock:
    """A reentrant lock that is free in a forked child. What it guards must be usable after every step."""

    __slots__ = ("_generation", "_lock")

    def __init__(self) -> None:
        self._lock, self._generation = threading.RLock(), _generation

    def __enter__(self) -> None:
        if self._generation != _generation:
            with _renewing:
                # Trying the old one would tell nothing: a new thread may get the id of its lost holder.
                if self._generation != _generation:
                    self._lock = threading.RLock()
                    self._generation = _generation
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        with suppress(RuntimeError):  # The thread that forked may have entered the old one.
            self._lock.release()


def can_fork_workers() -> bool:
    """macOS's own libraries, such as those that look up a host or a proxy, crash in the child of a threaded process."""
    return hasattr(os, "fork") and sys.platform != "darwin"


def after_fork(owner: Owner, renew: Callable[[Owner], None]) -> None:
    """Call `renew(owner)` at the start of every child that is forked while `owner` lives. It must not block."""
    _renewals[owner] = renew


def leave_to_parent(inherited: object) -> None:
    """Never finalize this, even at exit: that would close a connection, or remove a file, of the parent's."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(inherited))


def fork_waits_for(lock: threading.Lock) -> None:
    """For a lock around work that a child could not take up halfway.

    The newest hook runs first, so the holder can still log while a fork waits.
    """
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


def _forget_unfinished_imports() -> None:
    """Much is imported on first use, on any thread. Python would have the child wait for that thread."""
    locks = getattr(importlib._bootstrap, "_module_locks", {})
    for name, reference in list(locks.items()):
        if getattr(reference(), "owner", None) not in (None, threading.get_ident()):
            del locks[name]
            if getattr(getattr(sys.modules.get(name), "__spec__", None), "_initializing", False):
                del sys.modules[name]


def _free_cached_properties() -> None:
    """Before Python 3.12, a cached property has one lock for all instances of its class."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("goby_") and module]
    for owner in (value for module in modules for value in vars(module).values() if isinstance(value, type)):
        for attribute in vars(owner).values():
            if isinstance(attribute, cached_property):
                vars(attribute)["lock"] = threading.RLock()


def _start_child() -> None:
    global _generation, _renewing
    _generation, _renewing = _generation + 1, threading.Lock()
    _forget_unfinished_imports()
    if sys.version_info < (3, 12):
        _free_cached_properties()
    for owner, renew in list(_renewals.items()):
        renew(owner)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_child)
