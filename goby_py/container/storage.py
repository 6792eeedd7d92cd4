"""Where an archive's bytes are: a seekable file, a pipe or a URL."""

import io
import os
import re
import threading
from abc import ABC, abstractmethod
from typing import BinaryIO

from goby_py.container.framing import MAGIC
from goby_py.output import StrPath
from goby_py.pipes import read_fully

REQUEST_BYTES = 1 << 23
"""How much a remote file is asked for at once, when more than that is to be read."""

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")


class Storage(ABC):
    name: str
    size: int | None
    """None for a pipe, which can be read once, in order."""

    @abstractmethod
    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes, or fewer at the end of the file. Safe to call from several threads."""

    def read_onward(self, offset: int, size: int) -> bytes:
        """As `read`, for a caller that will go on to the bytes after these."""
        return self.read(offset, size)

    def prefetch(self, offset: int, size: int) -> None:  # noqa: B027
        """Say that these bytes are about to be read, in parts."""

    @abstractmethod
    def close(self) -> None: ...


class FileStorage(Storage):
    def __init__(self, file: BinaryIO, name: str, owned: bool) -> None:
        self.name = name
        self.size = None
        self._file = file
        self._owned = owned
        self._lock = threading.Lock()
        if getattr(file, "seekable", bool)():
            self._start = file.tell()
            self.size = file.seek(0, io.SEEK_END) - self._start

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            if self.size is not None:
                size = min(size, self.size - offset)
                self._file.seek(self._start + min(offset, self.size))
            return read_fully(self._file, size)

    def close(self) -> None:
        if self._owned:
            self._file.close()


def is_archive_file(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def is_url(source: str) -> bool:
    return _URL.match(source) is not None


def shown_name(source: str) -> str:
    """Leave out what may be secret in a URL: a password, and the query that holds a signature."""
    return re.sub(r"(?<=://)[^/]*@", "", source.partition("?")[0]) if is_url(source) else source


def open_storage(source: StrPath | BinaryIO) -> Storage:
    if isinstance(source, str) and is_url(source):
        from goby_py.container.remote import RemoteStorage

        return RemoteStorage(source)
    if isinstance(source, str | os.PathLike):
        return FileStorage(open(source, "rb"), os.fspath(source), owned=True)
    name = getattr(source, "name", None)
    return FileStorage(source, name if isinstance(name, str) else "<stream>", owned=False)
