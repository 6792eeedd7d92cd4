"""Appending in place, so that an interruption at any moment leaves the earlier records readable.

The preamble's committed length is first set to the present end. Readers ignore what follows it. New
chunks and a new index go after that, and only when they are on disk does the length move.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from goby_py.container import framing
from goby_py.container.reader import ContainerReader
from goby_py.container.writer import ContainerWriter
from goby_py.errors import located
from goby_py.io.atomic import StrPath
from goby_py.io.storage import FileStorage
from goby_py.io.syncing import sync


@contextmanager
def appending(path: StrPath) -> Iterator[tuple[ContainerReader, ContainerWriter]]:
    name = os.fspath(path)
    with open(name, "r+b", buffering=0) as file, _locked(file, name):
        before = file.read(framing.PREAMBLE_SIZE)
        file.seek(0)
        with located(name):
            reader = ContainerReader(FileStorage(file, name, owned=False))
        assert reader.length is not None
        _set_preamble(file, framing.preamble(reader.length))
        file.truncate(reader.length)
        try:
            with open(name, "ab", buffering=0) as end:
                writer = ContainerWriter(end, reader.index, reader.length)
                yield reader, writer
                sync(end.fileno())
        except BaseException:
            file.truncate(reader.length)
            sync(file.fileno())
            _set_preamble(file, before)
            raise
        _set_preamble(file, framing.preamble(writer.length))


def _set_preamble(file: BinaryIO, preamble: bytes) -> None:
    file.seek(0)
    file.write(preamble)
    sync(file.fileno())


@contextmanager
def _locked(file: BinaryIO, name: str) -> Iterator[None]:
    if sys.platform == "win32":
        yield
    else:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(errno.EBUSY, "another process is appending to it", name) from None
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # Closing would not free it while a forked child has the file.
