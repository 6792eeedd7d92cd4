"""Where an archive's bytes are: a seekable file, a pipe or a URL."""

import io
import os
import re
from abc import ABC, abstractmethod
from contextlib import ExitStack
from typing import BinaryIO, ClassVar
from weakref import WeakSet

from goby_py.errors import InputError
from goby_py.io.pipes import read_fully
from goby_py.limits import CALL_BYTES
from goby_py.parallel.forking import Lock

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


def _is_plain(file: BinaryIO) -> bool:
    """Whether it reads just what its descriptor does. A gzip file, for one, has a descriptor too."""
    # A named temporary file wraps the methods of a plain one.
    reader = getattr(getattr(file.read, "__wrapped__", file.read), "__self__", None)
    raw = getattr(reader, "raw", None) if type(reader) in (io.BufferedReader, io.BufferedRandom) else reader
    return type(raw) is io.FileIO and hasattr(os, "pread")


def _read_at(file: BinaryIO, start: int, end: int) -> bytes:
    """It does not use the position in the file, which a forked child shares."""
    parts = []
    while start < end and (part := os.pread(file.fileno(), min(end - start, CALL_BYTES), start)):
        parts.append(part)
        start += len(part)
    return b"".join(parts)


class FileStorage(Storage):
    def __init__(self, file: BinaryIO, name: str, owned: bool) -> None:
        self.name = name
        self.size = None
        self._file = file
        self._owned = owned
        self._lock = Lock()
        self._is_plain = _is_plain(file)
        if getattr(file, "seekable", bool)():
            self._start = file.tell()
            self.size = file.seek(0, io.SEEK_END) - self._start

    def read(self, offset: int, size: int) -> bytes:
        if self._is_plain and self.size is not None:
            return _read_at(self._file, self._start + offset, self._start + min(offset + size, self.size))
        with self._lock:
            if self.size is not None:
                size = min(size, self.size - offset)
                self._file.seek(self._start + min(offset, self.size))
            return read_fully(self._file, size)

    def spool(self, taken: bytes) -> None:
        """Make a pipe seekable, in a temporary file. `taken` is all that has been read from it."""
        import tempfile

        with ExitStack() as exits:
            file = exits.enter_context(tempfile.TemporaryFile())
            file.write(taken)
            while block := read_fully(self._file, REQUEST_BYTES):
                file.write(block)
            file.flush()
            self.close()
            self._is_plain = _is_plain(file)
            self._file, self._owned, self._start, self.size = file, True, 0, file.tell()
            exits.pop_all()

    def close(self) -> None:
        if self._owned:
            self._file.close()


class PathStorage(Storage):
    """A regular file. Once these hold half of the descriptors that a process may have, more are opened for each read.

    Reads name their offset, so threads and forked processes share no position.
    """

    size: int
    _holding: ClassVar[WeakSet[Storage]] = WeakSet()

    def __init__(self, file: BinaryIO, name: str) -> None:
        self.name = name
        self._file = file
        self._status = os.fstat(file.fileno())
        self.size = self._status.st_size
        self._reopened: str | None = None
        if 0 <= os.sysconf("SC_OPEN_MAX") // 2 <= len(self._holding):
            self._reopened = os.path.realpath(name)
            file.close()
        else:
            self._holding.add(self)

    def read(self, offset: int, size: int) -> bytes:
        if self._reopened is None:
            return _read_at(self._file, offset, min(offset + size, self.size))
        with open(self._reopened, "rb", buffering=0) as file:
            if not os.path.samestat(os.fstat(file.fileno()), self._status):
                raise InputError("the file was replaced while it was being read")
            return _read_at(file, offset, min(offset + size, self.size))

    def close(self) -> None:
        self._reopened = None
        self._holding.discard(self)
        self._file.close()


def is_url(source: str) -> bool:
    return _URL.match(source) is not None


def shown_name(source: str) -> str:
    """Leave out what may be secret in a URL: a password, and the query that holds a signature."""
    return re.sub(r"(?<=://)[^/]*@", "", source.partition("?")[0]) if is_url(source) else source
