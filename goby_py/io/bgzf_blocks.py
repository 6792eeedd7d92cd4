"""Reads BGZF, the blocked gzip of BAM files and of `bgzip`."""

import re
import struct
from typing import BinaryIO

import deflate
import xxhash

from goby_py.errors import InputError

EMPTY_BLOCK = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
HEADER_SIZE = 18
_GZIP_WITH_EXTRA = EMPTY_BLOCK[:4]
_EXTRA = EMPTY_BLOCK[10:16]
_HEADER = struct.Struct("<4s6x6sH")
_LIKE_HEADER = re.compile(re.escape(_GZIP_WITH_EXTRA) + b".{6}" + re.escape(_EXTRA), re.DOTALL)
TRAILER = struct.Struct("<II")
MOST_BLOCK = 1 << 16


def is_bgzf(start: bytes) -> bool:
    return start.startswith(_GZIP_WITH_EXTRA) and start[10:16] == _EXTRA


def inflate(data: memoryview, at: int, end: int, offset: int, most: int) -> tuple[list[bytes], int]:
    """Return the contents of up to `most` blocks that start from `at` and before `end`, and where the next starts.

    `data` is at `offset` in its file, and holds a whole block past `end` unless the file ends sooner.
    """
    contents: list[bytes] = []
    while at < end and len(contents) < most:
        size = len(EMPTY_BLOCK)
        if at + HEADER_SIZE <= len(data):
            magic, extra, size = _HEADER.unpack_from(data, at)
            size += 1
            if magic != _GZIP_WITH_EXTRA or extra != _EXTRA or size < len(EMPTY_BLOCK):
                raise InputError(f"expected a BGZF block at byte {offset + at}")
        if at + size > len(data):
            raise InputError(f"the file is cut short, within the BGZF block at byte {offset + at}")
        stated = TRAILER.unpack_from(data, at + size - TRAILER.size)[1]
        try:
            if stated > MOST_BLOCK:
                raise deflate.DeflateError
            contents.append(deflate.gzip_decompress(data[at : at + size], max(stated, 1)))  # type: ignore[arg-type]
        except (deflate.DeflateError, ValueError):
            raise InputError(
                f"the BGZF block at byte {offset + at} is damaged: it does not match its checksum"
            ) from None
        at += size
    return contents, at


def likely_start(data: memoryview) -> int | None:
    """Return the first place that looks like a block's start. The content of a stored block can look so too."""
    found = _LIKE_HEADER.search(data[: MOST_BLOCK + HEADER_SIZE])
    return found.start() if found else None


class Walk:
    """Steps over a file's blocks without inflating them. The block at `offset` has `content` bytes before it."""

    def __init__(self, file: BinaryIO, offset: int = 0) -> None:
        self._file = file
        self.offset, self.content = offset, 0

    def advance(self, position: int) -> bytes:
        """Move to the block that holds this byte of content. Return a digest of the checksums up to its own."""
        digest = xxhash.xxh3_128()
        while True:
            size, trailer = self._measure()
            digest.update(trailer)
            end = self.content + TRAILER.unpack(trailer)[1]
            if position < end:
                return digest.digest()
            self.offset, self.content = self.offset + size, end

    def step(self) -> None:
        size, trailer = self._measure()
        self.offset, self.content = self.offset + size, self.content + TRAILER.unpack(trailer)[1]

    def _measure(self) -> tuple[int, bytes]:
        """Return the block's size and its trailer."""
        self._file.seek(self.offset)
        header = self._file.read(HEADER_SIZE)
        size = int.from_bytes(header[16:], "little") + 1
        if not is_bgzf(header) or size < len(EMPTY_BLOCK):
            raise InputError(f"expected a BGZF block at byte {self.offset}")
        self._file.seek(self.offset + size - TRAILER.size)
        trailer = self._file.read(TRAILER.size)
        if len(trailer) < TRAILER.size:
            raise InputError(f"the file is cut short, within the BGZF block at byte {self.offset}")
        return size, trailer
