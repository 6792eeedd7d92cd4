"""Files that appear under their name only once they are complete."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

StrPath = str | os.PathLike[str]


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
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        with _naming(name, str(temporary)), open(temporary, "xb") as file:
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
