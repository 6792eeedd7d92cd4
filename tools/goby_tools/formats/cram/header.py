"""Reads the SAM header at the start of a CRAM stream, and puts another in its place."""

import bz2
import lzma
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

from goby_py import limits
from goby_py.errors import InputError

_DEFINITION_SIZE = 26
_RAW = 0
# Version 3 ends in an empty container, whose position reads as these letters.
_MARKER_SIZE, _MARKER_POSITION = 38, slice(9, 13)
_DECOMPRESSORS: dict[int, Callable[[], Any]] = {
    1: lambda: zlib.decompressobj(zlib.MAX_WBITS | 32),
    2: bz2.BZ2Decompressor,
    3: lzma.LZMADecompressor,
}


def _ending_in_marker(tail: bytes, content: Iterable[bytes]) -> Iterator[bytes]:
    for block in content:
        tail = (tail + block[-_MARKER_SIZE:])[-_MARKER_SIZE:]
        yield block
    if tail[_MARKER_POSITION] != b"\xe0EOF":
        raise InputError("the end-of-file marker is missing: the file is cut short")


class CramStream:
    def __init__(self, content: Iterable[bytes]) -> None:
        self._content = iter(content)
        self._start, self._at = bytearray(), 0
        if not (definition := self._take(_DEFINITION_SIZE)).startswith(b"CRAM"):
            raise InputError(f"expected CRAM, found {definition[:4]!r}")
        self._version = definition[4]
        if not 1 <= self._version <= 4:
            raise InputError(f"expected CRAM of version 1 to 4, found {self._version}")
        self.text = self._take(self._word()) if self._version == 1 else self._container()
        self.checks_its_end = self._version == 3
        """htslib with threads does not notice a missing end marker."""
        if self.checks_its_end:
            self._content = _ending_in_marker(bytes(self._start[-_MARKER_SIZE:]), self._content)

    def with_text(self, text: bytes) -> Iterator[bytes]:
        """Return the whole stream, with this for its header."""
        if text == self.text:
            return chain([bytes(self._start)], self._content)
        header = len(text).to_bytes(4, "little") + text
        if self._version > 1:
            block = self._summed(bytes([_RAW, 0, 0]) + 2 * self._encoded(len(header)) + header)
            size = self._encoded(len(block)) if self._version == 4 else len(block).to_bytes(4, "little")
            # Six numbers about records, of which there are none; one block; no landmarks.
            header = self._summed(size + bytes([0, 0, 0, 0, 0, 0, 1, 0])) + block
        return chain([bytes(self._start[:_DEFINITION_SIZE]), header, bytes(self._start[self._at :])], self._content)

    def _container(self) -> bytes:
        size = self._number() if self._version == 4 else self._word()
        for is_long in (False, False, False, False, self._version > 2, True):
            self._number(is_long)
        blocks = self._number()
        for _ in range(self._number()):
            self._number()
        self._check_sum(_DEFINITION_SIZE)
        end = self._at + size
        method, data, size = self._block()
        for _ in range(blocks - 1):
            self._block()
        self._take(max(end - self._at, 0))
        if method != _RAW:
            try:
                data = _DECOMPRESSORS[method]().decompress(data, min(size + 1, limits.CHUNK_BYTES))
            except (KeyError, OSError, zlib.error, lzma.LZMAError):
                raise InputError("the CRAM header cannot be decompressed") from None
        if (size := 4 + int.from_bytes(data[:4], "little")) > len(data):
            raise InputError("the CRAM header is longer than its block")
        return data[4:size]

    def _block(self) -> tuple[int, bytes, int]:
        """Return its method, its stored bytes and the size of its content."""
        start, method = self._at, self._take(2)[0]
        _, stored, size = self._number(), self._number(), self._number()
        data = self._take(size if method == _RAW else stored)
        self._check_sum(start)
        return method, data, size

    def _take(self, size: int) -> bytes:
        if self._at + size > limits.CHUNK_BYTES:
            raise InputError(f"the CRAM header claims a part of {size:,} bytes")
        while len(self._start) < self._at + size:
            if (block := next(self._content, None)) is None:
                raise InputError("the file is cut short, within the CRAM header")
            self._start += block
        self._at += size
        return bytes(self._start[self._at - size : self._at])

    def _word(self) -> int:
        return int.from_bytes(self._take(4), "little")

    def _number(self, is_long: bool = False) -> int:
        """Read an ITF-8 or LTF-8 number, whose leading ones count its further bytes, or one of version 4."""
        first = self._take(1)[0]
        if self._version == 4:
            value = first & 0x7F
            while first & 0x80 and not value >> 64:
                first = self._take(1)[0]
                value = value << 7 | first & 0x7F
            return value
        further = 8 - (first ^ 0xFF).bit_length()
        if further >= 4 and not is_long:
            rest = self._take(4)
            return int.from_bytes(bytes([first & 15]) + rest[:3]) << 4 | rest[3] & 15
        return int.from_bytes(bytes([first & 0xFF >> further]) + self._take(further))

    def _encoded(self, number: int) -> bytes:
        """In the fewest bytes: htslib assumes as much when it works out a container's padding."""
        further = max(number.bit_length() - 1, 0) // 7
        if self._version == 4:
            return bytes(number >> 7 * step & 0x7F | 0x80 * bool(step) for step in range(further, -1, -1))
        if further < 4:
            return ((0xFF00 >> further & 0xFF) << 8 * further | number).to_bytes(1 + further)
        return (0xF << 28 | number >> 4).to_bytes(4) + bytes([number & 15])

    def _check_sum(self, start: int) -> None:
        if self._version >= 3 and zlib.crc32(self._start[start : self._at]) != self._word():
            raise InputError("the CRAM header is damaged: its checksum does not match")

    def _summed(self, data: bytes) -> bytes:
        return data + zlib.crc32(data).to_bytes(4, "little") if self._version >= 3 else data
