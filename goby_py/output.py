"""Files that appear under their name only once they are complete."""

import errno
import os
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from goby_py.pipeline import settle

StrPath = str | os.PathLike[str]

_SYNC_SECONDS = 0.1


@contextmanager
def atomic_output(path: StrPath, *, overwrite: bool = False) -> Iterator[BinaryIO]:
    """Write to a temporary file beside `path`; on success, sync it to disk and rename it.

    A pipe or a device is written directly.
    """
    name = os.fspath(path)
    if os.path.exists(name) and not os.path.isfile(name):
        with _naming(name), open(name, "wb") as device:
            yield device
        return
    target = Path(os.path.realpath(name))
    _refuse_existing(target, name, overwrite)
    temporary = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.partial")
    try:
        with _naming(name, str(temporary)), open(temporary, "xb") as file:
            with _syncing(file):
                yield file
            file.flush()
            os.fsync(file.fileno())
        _refuse_existing(target, name, overwrite)
        os.replace(temporary, target)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
    _sync_folder(target.parent)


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


def _refuse_existing(target: Path, name: str, overwrite: bool) -> None:
    if not overwrite and target.exists():
        raise FileExistsError(errno.EEXIST, "the file exists", name)


@contextmanager
def _naming(name: str, temporary: str | None = None) -> Iterator[None]:
    """Give the output's name to the errors that only writing can raise."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if (error.filename is None and full) or (temporary and error.filename == temporary):
            error.filename = name
        raise


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Not every platform and file system can sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
