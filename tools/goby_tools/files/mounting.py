"""Shows a tree in a folder, through FUSE."""

import errno
import logging
import os
import shutil
import stat
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from itertools import count
from types import ModuleType
from typing import Any

from goby_py.errors import UnsupportedError, UsageError
from goby_py.parallel.jobs import settle
from goby_tools.files.file import File, Folder, Reading, report
from goby_tools.files.tree import Tree
from goby_tools.run import Run

_DEVICE = "/dev/fuse"
_OTHERWISE = "or use gobypy serve, which offers the same files over HTTP"
_UNMOUNTERS = (("fusermount3", "-uzq"), ("fusermount", "-uzq"), ("umount", "-f"))
_BLOCK_SIZE = 1 << 17
_AUTO_INVALIDATE = 1 << 12
_MOST_THREADS = 64
_WARMING_SECONDS, _FAREWELL_SECONDS = 0.5, 1


@contextmanager
def mounted(run: Run, paths: Sequence[str], folder: str) -> Iterator[Callable[[], None]]:
    """Yield a function that waits until someone else unmounts the folder."""
    fuse, place = _load_fuse(), os.path.realpath(folder)
    tree = Tree(run, paths, processes=True, hidden=place)
    for path in paths:
        tree.check(path)
    with _empty_folder(folder):
        if any(os.path.realpath(path) == place for path in paths):
            raise UsageError(f"{folder}: the files need another folder than that of the archives")
        run.callback(os.close, here := os.open(".", getattr(os, "O_PATH", os.O_RDONLY)))
        operations, ended = _Operations(tree, here), Future[object]()
        # No attribute is kept, so that a program that opens a file gets the size of the archive as it is then.
        options = {"ro": True, "attr_timeout": 0, "entry_timeout": 0}
        if (fuse.fuse_version_major, fuse.fuse_version_minor) >= (3, 12):  # A read that waits holds a thread.
            options |= {"max_threads": _MOST_THREADS, "max_idle_threads": _MOST_THREADS}
        loop = partial(fuse.FUSE, operations, place, raw_fi=True, foreground=True, fsname="gobypy", **options)
        # On the main thread, the loop would keep Python from handling signals.
        threading.Thread(target=settle, args=(ended, loop), name="goby-mount", daemon=True).start()
        try:
            wait([operations.started, ended], return_when="FIRST_COMPLETED")
            if not operations.started.done():
                raise UnsupportedError(
                    f"{folder}: FUSE could not mount it: check that mounts are allowed, {_OTHERWISE}"
                )
            (warming := threading.Thread(target=tree.warm, name="goby-warm", daemon=True)).start()
            warming.join(_WARMING_SECONDS)  # Then the first reader is as quick as the rest.
            yield partial(_wait_for, ended)
        finally:
            if not ended.done():
                _unmount(place)
                wait([ended], _FAREWELL_SECONDS)


def _wait_for(ended: Future[object]) -> None:
    wait([ended])


def _load_fuse() -> ModuleType:
    try:
        mfusepy = import_module("mfusepy")
    except ImportError:
        raise UnsupportedError(f"mounting needs an extra: pip install 'goby-py[mount]', {_OTHERWISE}") from None
    except (OSError, AttributeError):
        mfusepy = None
    is_linux = sys.platform == "linux"
    if mfusepy is None or (is_linux and not (shutil.which("fusermount3") or shutil.which("fusermount"))):
        how = "the package fuse3, as by apt install fuse3" if is_linux else "macFUSE"
        raise UnsupportedError(f"mounting needs FUSE: install {how}, {_OTHERWISE}")
    if is_linux and not os.access(_DEVICE, os.R_OK | os.W_OK):
        raise UnsupportedError(
            f"mounting needs {_DEVICE}: run modprobe fuse, give a container --device {_DEVICE}, {_OTHERWISE}"
        )
    return mfusepy


@contextmanager
def _empty_folder(folder: str) -> Iterator[None]:
    """A folder that is made here is removed again."""
    try:
        is_new, names = False, os.listdir(folder)
    except FileNotFoundError:
        is_new, names = True, []
        os.mkdir(folder)
    except NotADirectoryError:
        raise UsageError(f"{folder}: expected a folder to show the files in, as the last argument") from None
    except OSError as error:
        if error.errno not in (errno.ENOTCONN, errno.ENXIO):  # The second is macFUSE's.
            raise
        command = "fusermount3 -u" if sys.platform == "linux" else "umount"
        raise UsageError(f"{folder}: a mount that was killed is still there: run {command} on it") from None
    if names or os.path.ismount(folder):
        raise UsageError(f"{folder}: expected an empty folder, since the mount would hide what is in it")
    try:
        yield
    finally:
        if is_new:
            with suppress(OSError):
                os.rmdir(folder)


def _unmount(place: str) -> None:
    """Programs that still have files open get errors from then on."""
    command = next(command for command in _UNMOUNTERS if shutil.which(command[0]))
    if subprocess.run([*command, place], capture_output=True).returncode:
        logging.getLogger("goby_py").warning("%s: it could not be unmounted: run %s on it", place, " ".join(command))


@contextmanager
def _as_io_error() -> Iterator[None]:
    """Whatever goes wrong with an archive, a program must not take it for a missing file or a wrong argument."""
    try:
        yield
    except Exception as error:
        report(error)
        raise OSError(errno.EIO, os.strerror(errno.EIO)) from None


class _Operations:
    """What FUSE calls, from several threads."""

    use_ns = True

    def __init__(self, tree: Tree, working_folder: int) -> None:
        """`working_folder` is a descriptor, since the mount may hide that folder's path."""
        self.started: Future[object] = Future()
        self._tree, self._working_folder = tree, working_folder
        self._began = time.time_ns()
        self._numbers = count(1)
        self._readings: dict[int, Reading] = {}
        self._open: dict[str, list[Reading]] = {}
        self._cached: dict[str, str] = {}
        """By path: the key of the archive whose pages the kernel may have."""
        self._lock = threading.Lock()

    def init_with_config(self, connection: Any, config: Any) -> None:
        # The kernel would ask for a file's attributes before every read, and an open file never changes.
        connection.want &= ~_AUTO_INVALIDATE
        with suppress(OSError):  # libfuse has moved to the root, and paths that were given may be relative.
            os.fchdir(self._working_folder)
        self.started.set_result(None)

    def _find(self, path: str) -> File | Folder:
        with self._lock:
            if path in self._open:
                return self._open[path][0].file
        with _as_io_error():
            found = self._tree.find(path)
        if found is None:
            raise OSError(errno.ENOENT, os.strerror(errno.ENOENT))
        return found

    def getattr(self, path: str, info: Any = None) -> dict[str, int]:
        found = self._find(path)
        mode, size, modified = stat.S_IFDIR | 0o555, 0, self._began
        if isinstance(found, File):
            with _as_io_error():
                mode, size, modified = stat.S_IFREG | 0o444, found.size, found.source.modified
        # With too few blocks, cp and tar would take the file for one with holes.
        sizes = {"st_size": size, "st_blksize": _BLOCK_SIZE, "st_blocks": -(size // -512)}
        times = dict.fromkeys(("st_atime", "st_mtime", "st_ctime"), modified)
        return {"st_mode": mode, "st_nlink": 1, "st_uid": os.getuid(), "st_gid": os.getgid(), **sizes, **times}

    def readdir(self, path: str, info: Any) -> list[str]:
        found = self._find(path)
        with _as_io_error():
            return [".", "..", *(() if isinstance(found, File) else iter(found))]

    def open(self, path: str, info: Any) -> int:
        if not isinstance(found := self._find(path), File):
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        with self._lock:
            # The kernel has one set of pages for a path, so all who have it open must read one version.
            reading = Reading(self._open[path][0].file if path in self._open else found)
            source, info.fh = reading.file.source, next(self._numbers)
            info.keep_cache, self._cached[path] = self._cached.get(path) == source.key, source.key
            self._readings[info.fh] = reading
            self._open.setdefault(path, []).append(reading)
            source.holders.add(reading)
        return 0

    def read(self, path: str, size: int, offset: int, info: Any) -> bytes:
        with _as_io_error():
            return self._readings[info.fh].read(offset, size)

    def release(self, path: str | None, info: Any) -> int:
        with self._lock:
            reading = self._readings.pop(info.fh)
            reading.close()
            reading.file.source.holders.discard(reading)
            path = next(path for path, readings in self._open.items() if reading in readings)
            self._open[path].remove(reading)
            if not self._open[path]:
                del self._open[path]
        return 0
