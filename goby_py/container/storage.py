"""Where an archive's bytes are: a seekable file or a pipe."""

import io
import os
import threading
from abc import ABC, abstractmethod
from typing import BinaryIO

from goby_py.output import StrPath


class Storage(ABC):
    name: str
    size: int | None
    """None for a pipe, which can be read once, in order."""

    @abstractmethod
    def read(self, offset: int, size: int) -> bytes:
        """Return `size` bytes, or fewer at the end of the file. Safe to call from several threads."""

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
            parts = []
            while size > 0 and (part := self._file.read(size)):
                parts.append(part)
                size -= len(part)
            return b"".join(parts)

    def close(self) -> None:
        if self._owned:
            self._file.close()


def open_storage(source: StrPath | BinaryIO) -> Storage:
    if isinstance(source, str | os.PathLike):
        return FileStorage(open(source, "rb"), os.fspath(source), owned=True)
    name = getattr(source, "name", None)
    return FileStorage(source, name if isinstance(name, str) else "<stream>", owned=False)
