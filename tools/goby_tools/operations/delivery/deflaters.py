"""The deflate libraries that gzip files are written with, behind one interface."""

import os
import shutil
import socket
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import deflate
from isal import isal_zlib
from zlib_ng import zlib_ng

from goby_py.io.bgzf_blocks import TRAILER

PIECE = 1 << 18
"""Content is always fed in pieces of this size, since the output of some libraries depends on it."""
MOST_HELD = 1 << 25
"""A member with more content is streamed, which some libraries cannot do."""
FLUSHED, FLUSHED_END = "zlib-flushed", b"\0\0\xff\xff\3\0"
"""Python's gzip.open flushes a text file just before it closes it, which leaves this ending."""
_AT_ONCE = ("libdeflate", "isa-l-at-once", "stored")
_RAW = -15
_GZIP_HEADER_SIZE = 10
_MOST_STORED = 0xFFFF


class Deflater(NamedTuple):
    library: str
    level: int
    memory_level: int = 0


class Stream(Protocol):
    def compress(self, data: bytes, /) -> bytes: ...

    def flush(self) -> bytes: ...


_LEVELS = (6, 5, 1, 9, 4, 2, 3, 7, 8)
USUAL = Deflater("zlib", 6, 8)
_BY_LEVEL = (("zlib", 8), ("libdeflate", 0), ("zlib-ng", 8), ("zlib", 9), (FLUSHED, 8), ("gzip", 0))
DEFLATERS = (
    *(Deflater(library, level, memory_level) for level in _LEVELS for library, memory_level in _BY_LEVEL),
    *(Deflater(library, level) for library in ("isa-l-at-once", "isa-l") for level in range(4)),
    Deflater("stored", 0),
    *(Deflater("libdeflate", level) for level in (10, 11, 12)),
)
"""The likelier first. In each level the program gzip is last, since it may be missing where the file is restored."""


def is_available(deflater: Deflater, size: int) -> bool:
    """Whether it can be used here, for a member of this much content."""
    if deflater.library == "gzip" and not shutil.which("gzip"):
        return False
    return deflater in DEFLATERS and (size <= MOST_HELD or deflater.library not in _AT_ONCE)


@contextmanager
def deflating(deflater: Deflater) -> Iterator[Stream]:
    library, level, memory_level = deflater
    if library == "gzip":
        with _gzip_program(level) as stream:
            yield stream
    elif library == "libdeflate":
        yield _AtOnce(lambda content: bytes(deflate.deflate_compress(content, level)))
    elif library == "stored":
        yield _AtOnce(_stored)
    elif library == "isa-l-at-once":
        yield _AtOnce(lambda content: isal_zlib.compress(content, level, _RAW))
    elif library == "isa-l":
        yield isal_zlib.compressobj(level, zlib.DEFLATED, _RAW)
    elif library == FLUSHED:
        yield _Flushed(zlib.compressobj(level, zlib.DEFLATED, _RAW, memory_level))
    elif library == "zlib-ng":
        yield zlib_ng.compressobj(level, zlib.DEFLATED, _RAW, memory_level)
    else:
        yield zlib.compressobj(level, zlib.DEFLATED, _RAW, memory_level)


def pieces_of(content: bytes) -> Iterator[bytes]:
    return (content[at : at + PIECE] for at in range(0, len(content), PIECE))


def deflated(deflater: Deflater, content: bytes) -> bytes:
    with deflating(deflater) as stream:
        return b"".join([*map(stream.compress, pieces_of(content)), stream.flush()])


def trailer(crc: int, size: int) -> bytes:
    return TRAILER.pack(crc, size & 0xFFFFFFFF)


class _AtOnce:
    def __init__(self, compress: Callable[[bytes], bytes]) -> None:
        self._compress, self._pieces = compress, list[bytes]()

    def compress(self, data: bytes, /) -> bytes:
        self._pieces.append(data)
        return b""

    def flush(self) -> bytes:
        return self._compress(b"".join(self._pieces))


class _Flushed:
    def __init__(self, stream: "zlib._Compress") -> None:
        self._stream = stream

    def compress(self, data: bytes, /) -> bytes:
        return self._stream.compress(data)

    def flush(self) -> bytes:
        return self._stream.flush(zlib.Z_SYNC_FLUSH) + self._stream.flush()


def _stored(content: bytes) -> bytes:
    parts = [content[at : at + _MOST_STORED] for at in range(0, len(content) or 1, _MOST_STORED)]
    return b"".join(
        bytes([number == len(parts)]) + (len(part) | (len(part) ^ 0xFFFF) << 16).to_bytes(4, "little") + part
        for number, part in enumerate(parts, 1)
    )


class _Program:
    """GNU gzip has a deflate of its own, which ends its blocks elsewhere than zlib does.

    It writes to a file, so neither side can block the other. Its header and its trailer are cut off.
    """

    def __init__(self, process: "subprocess.Popen[bytes]", feed: socket.socket, output: int) -> None:
        self._process, self._feed, self._output, self._taken = process, feed, output, _GZIP_HEADER_SIZE

    def compress(self, data: bytes, /) -> bytes:
        self._feed.sendall(data)
        return self._take()

    def flush(self) -> bytes:
        self._feed.shutdown(socket.SHUT_WR)  # A pipe would not end while a forked worker had it open too.
        if status := self._process.wait():
            raise OSError(f"gzip failed with status {status}")
        return self._take()

    def _take(self) -> bytes:
        data = os.pread(self._output, max(os.fstat(self._output).st_size - TRAILER.size - self._taken, 0), self._taken)
        self._taken += len(data)
        return data


@contextmanager
def _gzip_program(level: int) -> Iterator[Stream]:
    environment = {name: value for name, value in os.environ.items() if name != "GZIP"}
    feed, fed = socket.socketpair()
    with feed, tempfile.TemporaryFile() as output:
        with fed:
            process = subprocess.Popen(["gzip", "-cn", f"-{level}"], stdin=fed.fileno(), stdout=output, env=environment)
        try:
            yield _Program(process, feed, output.fileno())
        finally:
            process.kill()
            process.wait()
