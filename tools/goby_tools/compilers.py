"""Processes that compile kernels side by side, since numba uses one core. They meet only in the kernels' cache."""

import gc
import mmap
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from goby_py.kernels import jit

if TYPE_CHECKING:
    from subprocess import Popen

# What most jobs need comes first. A module goes by the longest of these that it starts with.
_ORDER = (
    "goby_codecs.entropy",
    "goby_codecs.planning",
    "goby_codecs.models",
    "goby_codecs.streams",
    "goby_codecs.act",
    "goby_codecs.dna.mixing",
    "goby_py",
    "goby_codecs",
    "goby_tools",
    "goby_codecs.models.per_base",
)
# Other modules may need an extra that is not installed, so only those that name a decorator of kernels are imported.
_MAKES_KERNELS = rb"(?m)@[\w.]*kernel\b|^from [\w.]*jit import .*kernel"
_MOST_BESIDE_A_JOB = 8
_PAUSE_SECONDS = 0.1


def all_kernels(first: Sequence[str] = ()) -> list[Callable[..., Any]]:
    """Return every kernel of ours, starting with those of these modules."""
    for package in ("goby_py", "goby_codecs", "goby_tools"):
        root = Path(import_module(package).__path__[0])
        for path in sorted(root.rglob("*.py")):
            if re.search(_MAKES_KERNELS, path.read_bytes()):
                parts = path.relative_to(root).with_suffix("").parts
                import_module(".".join([package, *parts]).removesuffix(".__init__"))
    return sorted(jit.KERNELS.values(), key=lambda own: (own.__module__ not in first, _rank(own.__module__)))


def _rank(module: str) -> int:
    return _ORDER.index(max(filter(module.startswith, _ORDER), key=len, default="goby_tools"))


def start(count: int, owner: int, level: str | None, first: Sequence[str] = (), **streams: Any) -> list["Popen[bytes]"]:
    """They end when every kernel is cached, or when the process `owner` does."""
    import subprocess

    command = [sys.executable, "-P", "-m", __name__, str(owner), level or "", *first]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | streams
    return [subprocess.Popen(command, env=environment, start_new_session=True, **streams) for _ in range(count)]


class Beside:
    """Compiles on the other cores once a command, or one of its workers, finds a kernel missing."""

    def __init__(self) -> None:
        self.cores = 1
        self._owner = os.getpid()
        self._compiled = mmap.mmap(-1, 2)  # Workers share it.
        self._processes: list[Popen[bytes]] = []

    def __call__(self) -> None:
        self._compiled[:] = (count := int.from_bytes(self._compiled[:]) + 1).to_bytes(2)
        if count == 1 and self.cores > 1:
            first = sorted({function.__module__ for function in jit.KERNELS.values()})
            with suppress(OSError):
                self._processes = start(min(self.cores - 1, _MOST_BESIDE_A_JOB), self._owner, None, first)

    @property
    def note(self) -> str:
        """For a progress bar."""
        count = int.from_bytes(self._compiled[:])
        return f" (kernels compiled: {count})" * bool(count)


BESIDE = Beside()


def _end_with(owner: int) -> None:
    with suppress(ProcessLookupError):
        while True:
            os.kill(owner, 0)
            time.sleep(_PAUSE_SECONDS)
    os._exit(0)


def _compile_all(owner: str, level: str, *first: str) -> None:
    from goby_py.kernels.jit.loader import prepare_kernel

    gc.set_threshold(100_000)  # At Python's own threshold, collecting takes a tenth of the time.
    threading.Thread(target=_end_with, args=[int(owner)], daemon=True).start()
    kernels = all_kernels(first)
    for waits in (False, True):
        for function in kernels:
            prepare_kernel(function, level or None, waits)


if __name__ == "__main__":
    _compile_all(*sys.argv[1:])
