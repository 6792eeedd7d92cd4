"""One file being exported: its encoding, its compression and the digest of its content."""

from typing import Any, BinaryIO, NamedTuple

import xxhash

from goby_py.errors import DamagedArchiveError
from goby_py.io.encodings import ENCODINGS
from goby_py.kernels.arrays import Buffer, Bytes, as_bytes
from goby_py.schemas.container_pb2 import TextFile
from goby_tools.formats.output import Compression, write_pieces

_LEAST_VIEW = 1 << 10


class RenderedPart(NamedTuple):
    content: Buffer
    stored: list[Buffer]
    ends_line: bool

    def __reduce__(self) -> tuple[Any, ...]:
        """Stored pieces that are views of the content cross from a worker as their places in it."""
        content = as_bytes(self.content)
        places = [_place_within(content, piece) for piece in self.stored]
        return _reassembled, (content, places, self.ends_line)


def _place_within(content: Bytes, piece: Buffer) -> Buffer | slice:
    if len(piece) < _LEAST_VIEW:
        return piece
    start = as_bytes(piece).ctypes.data - content.ctypes.data
    return slice(start, start + len(piece)) if 0 <= start < len(content) else piece


def _reassembled(content: Bytes, places: list[Buffer | slice], ends_line: bool) -> RenderedPart:
    view = content.data
    return RenderedPart(view, [view[place] if isinstance(place, slice) else place for place in places], ends_line)


def prepare(text: Buffer, stated: TextFile, compression: Compression) -> RenderedPart:
    """Encode and compress a chunk's text. Safe to call on the pool."""
    content = text
    if stated.encoding:
        try:
            if stated.encoding not in ENCODINGS:
                raise UnicodeError
            content = bytes(text).decode().encode(stated.encoding)
        except UnicodeError:
            raise DamagedArchiveError(f"the records cannot be written as {stated.encoding!r}", "records") from None
    return RenderedPart(content, compression.compress(content) if len(content) else [], bytes(text[-1:]) in b"\r\n")


class Destination:
    def __init__(self, file: BinaryIO | None, stated: TextFile, compression: Compression) -> None:
        """With no file, only the digest is taken."""
        self._file = file
        self._stated = stated
        self._compression = compression
        self._digest = xxhash.xxh3_128()
        self.is_within_line = False
        self.write(prepare("\ufeff".encode() * stated.byte_order_mark + stated.preamble, stated, compression))
        self.is_within_line = False

    def write(self, part: RenderedPart, on_new_line: bool = False) -> None:
        if not len(part.content):
            return
        if on_new_line and self.is_within_line:
            self.write(prepare(b"\n", self._stated, self._compression))
        self._digest.update(part.content)
        self.is_within_line = not part.ends_line
        if self._file is not None:
            write_pieces(self._file, part.stored)

    def check(self, archive: str, digest: bytes | None) -> None:
        if digest not in (None, self._digest.digest()):
            raise DamagedArchiveError(
                f"{archive}: the decoded records do not match the digest of the source", "source-digest"
            )

    def finish(self, archive: str, digest: bytes | None) -> None:
        """The ending, which marks some formats as complete, is written only if the digest matches."""
        self.check(archive, digest)
        if self._file is not None:
            self._file.writelines(
                [self._compression.ending] if self._compression.ending else self._compression.compress(b"")
            )
