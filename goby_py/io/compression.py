"""Undoes the general-purpose compression that foreign files come in, told by its magic bytes."""

import bz2
import lzma
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, BinaryIO

import zstandard
from isal import igzip_lib

from goby_py.errors import InputError
from goby_py.io.pipes import read_fully

BLOCK_SIZE = 1 << 20
_MOST_AT_ONCE = 1 << 23
# zstandard cannot bound its output, so it is given little at a time.
_ZSTD_STEP = 1 << 12


class _ZstdDecompressor:
    """zstandard's decompressor behind the interface that the standard library's have."""

    def __init__(self) -> None:
        self._inner = zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj()
        self._pending = memoryview(b"")
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        self._pending = self._pending or memoryview(data)
        parts: list[bytes] = []
        while self._pending and max_length > 0 and not self._inner.eof:
            parts.append(self._inner.decompress(self._pending[:_ZSTD_STEP]))
            self._pending, max_length = self._pending[_ZSTD_STEP:], max_length - len(parts[-1])
        self.needs_input, self.eof = not self._pending, self._inner.eof
        if self.eof:
            self.unused_data = self._inner.unused_data + self._pending
        return b"".join(parts)


_FORMATS: dict[bytes, tuple[str, Callable[[], Any]]] = {
    b"\x1f\x8b": ("gzip", lambda: igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)),
    b"BZh": ("bzip2", bz2.BZ2Decompressor),
    b"\xfd7zXZ\x00": ("xz", lzma.LZMADecompressor),
    b"\x28\xb5\x2f\xfd": ("zstd", _ZstdDecompressor),
    b"\x50\x2a\x4d\x18": ("zstd", _ZstdDecompressor),
}
_ERRORS: Any = (OSError, EOFError, igzip_lib.IsalError, lzma.LZMAError, zstandard.ZstdError)


def read_blocks(file: BinaryIO) -> Iterator[bytes]:
    return iter(lambda: read_fully(file, BLOCK_SIZE), b"")


def peek(blocks: Iterable[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first `size` bytes, or all that there are, and the blocks from their start."""
    rest = iter(blocks)
    taken: list[bytes] = []
    while sum(map(len, taken)) < size and (block := next(rest, None)) is not None:
        taken.append(block)
    return b"".join(block[:size] for block in taken)[:size], chain(taken, rest)


def is_compressed(start: bytes) -> bool:
    return start.startswith(tuple(_FORMATS))


def decompressed(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the content of a gzip, bzip2, xz or zstd file of any number of members; any other as it is."""
    start, blocks = peek(blocks, 8)
    for magic, (name, begin) in _FORMATS.items():
        if start.startswith(magic):
            return _inflate(blocks, name, begin)
    return blocks


def _inflate(blocks: Iterable[bytes], name: str, begin: Callable[[], Any]) -> Iterator[bytes]:
    member: Any = None
    consumed = 0
    for block in blocks:
        consumed += len(block)
        while block or (member is not None and not member.needs_input):
            if member is None:
                block = block.lstrip(b"\0")  # Tapes and xz pad between members.
                if not block:
                    break
                member = begin()
            try:
                data, block = member.decompress(block, _MOST_AT_ONCE), b""
            except _ERRORS as error:
                raise InputError(f"the {name} data is damaged before byte {consumed} ({error})") from None
            if data:
                yield data
            if member.eof:
                block, member = member.unused_data, None
    if member is not None:
        raise InputError(f"the {name} data is cut short at byte {consumed}")
