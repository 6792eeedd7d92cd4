"""BGZF, the blocked gzip of BAM files, with the blocks handled on the thread pool."""

import struct
from collections.abc import Iterable, Iterator
from functools import partial
from typing import BinaryIO

import deflate
import xxhash

from goby_py.errors import InputError
from goby_py.kernels.arrays import Buffer
from goby_py.parallel.pipeline import Job, Pipeline

END_MARKER = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
HEADER_SIZE = 18
_FIXED_HEADER = END_MARKER[:16]
_GZIP_WITH_EXTRA = END_MARKER[:4]
_TRAILER = struct.Struct("<II")
_MOST_DATA = 0xFF00
_MOST_BLOCK = 1 << 16
# A job takes this many blocks, which inflate to a megabyte at most.
_BLOCKS_PER_JOB = 16


def is_bgzf(start: bytes) -> bool:
    return start.startswith(_GZIP_WITH_EXTRA) and start[10:16] == _FIXED_HEADER[10:]


class Inflater:
    """Iterates over the content of a BGZF file. Afterwards `complete` says if it had its end marker."""

    def __init__(self, pieces: Iterable[bytes], pipeline: Pipeline, offset: int = 0) -> None:
        """`offset` is where the pieces start in their file."""
        self._offset = offset
        self._pieces = pieces
        self._pipeline = pipeline
        self.complete = False

    def __iter__(self) -> Iterator[bytes]:
        for blocks in self._pipeline.run(self._jobs(), ahead=8 * self._pipeline.threads):
            yield from filter(None, blocks)

    def _jobs(self) -> Iterator[Job[list[bytes]]]:
        data, offset = b"", self._offset
        for piece in self._pieces:
            data += piece
            view, at, blocks = memoryview(data), 0, []
            while at + HEADER_SIZE <= len(data):
                size = int.from_bytes(data[at + 16 : at + 18], "little") + 1
                if not is_bgzf(data[at : at + 16]) or size < len(END_MARKER):
                    raise InputError(f"expected a BGZF block at byte {offset + at}")
                if at + size > len(data):
                    break
                blocks.append((offset + at, view[at : at + size]))
                at += size
            for first in range(0, len(blocks), _BLOCKS_PER_JOB):
                yield partial(_inflate, blocks[first : first + _BLOCKS_PER_JOB])
            if blocks:
                self.complete = not any(blocks[-1][1][-_TRAILER.size :])
            data, offset = data[at:], offset + at
        if data:
            raise InputError(f"the file is cut short, within the BGZF block at byte {offset}")


def _inflate(blocks: list[tuple[int, memoryview]]) -> list[bytes]:
    contents = []
    for offset, block in blocks:
        size = _TRAILER.unpack(block[-_TRAILER.size :])[1]
        try:
            if size > _MOST_BLOCK:
                raise deflate.DeflateError
            content = deflate.gzip_decompress(block, max(size, 1))
        except (deflate.DeflateError, ValueError):
            raise InputError(f"the BGZF block at byte {offset} is damaged: it does not match its checksum") from None
        contents.append(content)
    return contents  # type: ignore[return-value]


class Walk:
    """Steps over a file's blocks without inflating them. The block at `offset` has `content` bytes before it."""

    def __init__(self, file: BinaryIO, offset: int = 0) -> None:
        self._file = file
        self.offset, self.content = offset, 0

    def advance(self, position: int) -> bytes:
        """Move to the block that holds this byte of content. Return a digest of the checksums up to its own."""
        digest = xxhash.xxh3_128()
        while True:
            self._file.seek(self.offset)
            header = self._file.read(HEADER_SIZE)
            size = int.from_bytes(header[16:], "little") + 1
            if not is_bgzf(header) or size < len(END_MARKER):
                raise InputError(f"expected a BGZF block at byte {self.offset}")
            self._file.seek(self.offset + size - _TRAILER.size)
            trailer = self._file.read(_TRAILER.size)
            if len(trailer) < _TRAILER.size:
                raise InputError(f"the file is cut short, within the BGZF block at byte {self.offset}")
            digest.update(trailer)
            end = self.content + _TRAILER.unpack(trailer)[1]
            if position < end:
                return digest.digest()
            self.offset, self.content = self.offset + size, end


def compress(data: Buffer, level: int) -> list[Buffer]:
    """Return the pieces of the blocks that hold `data`. Level 0 stores it."""
    view = memoryview(data)
    pieces: list[Buffer] = []
    for at in range(0, len(view), _MOST_DATA):
        part = view[at : at + _MOST_DATA]
        body: list[Buffer] = [struct.pack("<BHH", 1, len(part), len(part) ^ 0xFFFF), part]
        if level:
            body = min(body, [deflate.deflate_compress(part, level)], key=lambda parts: sum(map(len, parts)))
        size = HEADER_SIZE + sum(map(len, body)) + _TRAILER.size
        pieces += [_FIXED_HEADER + (size - 1).to_bytes(2, "little"), *body]
        pieces.append(_TRAILER.pack(deflate.crc32(part), len(part)))
    return pieces
