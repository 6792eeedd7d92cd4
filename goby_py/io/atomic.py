"""Files that appear under their name only once they are complete."""

import errno
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from goby_py.io.pipes import descriptor_named, duplicate
from goby_py.io.syncing import sync
from goby_py.parallel.jobs import settle

StrPath = str | os.PathLike[str]

_SYNC_SECONDS = 0.1


class PendingFile:
    """A temporary file beside `path`. Once written it is on disk, and `commit` renames it."""

    def __init__(self, path: StrPath, overwrite: bool, follows_links: bool = True) -> None:
        self._name = os.fspath(path)
        self._overwrite = overwrite
        self._target = Path(os.path.realpath(path) if follows_links else os.path.abspath(path))
        self._temporary = self._target.with_name(f".{self._target.name[:50]}.{os.urandom(4).hex()}.partial")
        self._refuse_existing()

    def _refuse_existing(self) -> None:
        if not self._overwrite and os.path.lexists(self._target):
            raise FileExistsError(errno.EEXIST, "the file exists", self._name)

    @contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        with _naming(self._name, str(self._temporary)), open(self._temporary, "xb") as file:
            with _syncing(file):
                yield file
            file.flush()
            sync(file.fileno())

    def commit(self) -> None:
        self._refuse_existing()
        with _naming(self._name, str(self._temporary)):
            os.replace(self._temporary, self._target)
        _sync_folder(self._target.parent)

    def discard(self) -> None:
        with suppress(OSError):
            self._temporary.unlink()


@contextmanager
def atomic_output(path: StrPath, *, overwrite: bool = False) -> Iterator[BinaryIO]:
    """A pipe, a device, or a descriptor by a name such as /dev/stdout, is written directly."""
    name = os.fspath(path)
    if (descriptor := descriptor_named(name)) is not None or (os.path.exists(name) and not os.path.isfile(name)):
        if printed := {1: sys.stdout, 2: sys.stderr}.get(descriptor or 0):
            printed.flush()
        with _naming(name), open(name if descriptor is None else duplicate(descriptor, name), "wb") as device:
            try:
                yield device
            except (KeyboardInterrupt, SystemExit):
                device.raw.close()  # Flushing could wait for ever on a full pipe.
                raise
        return
    pending = PendingFile(path, overwrite)
    try:
        with pending.writing() as file:
            yield file
        pending.commit()
    except BaseException:
        pending.discard()
        raise


@contextmanager
def _syncing(file: BinaryIO) -> Iterator[None]:
    """Keep the disk busy while the file is written, so that little is left for the last sync."""
    finished = threading.Event()

    def keep_syncing() -> None:
        while not finished.wait(_SYNC_SECONDS):
            os.fsync(file.fileno())

    # The system reports a failed write to one sync only, so an error here must not be lost.
    outcome: Future[None] = Future()
    threading.Thread(target=settle, args=(outcome, keep_syncing), daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        outcome.exception()
    outcome.result()


@contextmanager
def _naming(name: str, temporary: str | None = None) -> Iterator[None]:
    """Give the output's name to the errors that only writing can raise."""
    try:
        yield
    except OSError as error:
        of_writing = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF)
        if (error.filename is None and of_writing) or (temporary and error.filename == temporary):
            error.filename = name
        raise


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Not every platform and file system can sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)
