"""One file being exported: its encoding, its compression and the digest of its content."""

from collections.abc import Sequence
from typing import Any, BinaryIO, NamedTuple

import xxhash

from goby_py.errors import DamagedArchiveError
from goby_py.io.encodings import ENCODINGS
from goby_py.kernels.arrays import Buffer, Bytes, as_bytes
from goby_py.schemas.container_pb2 import TextFile
from goby_tools.formats.output import Compression, write_pieces


class RenderedPart(NamedTuple):
    content: Buffer
    stored: list[Buffer]
    ends_line: bool

    def __reduce__(self) -> tuple[Any, ...]:
        """Where the content is stored as it is, with framing between, its pieces cross as their lengths."""
        owner = memoryview(self.content).obj
        pieces = [len(part) if isinstance(part, memoryview) and part.obj is owner else part for part in self.stored]
        if len(self.stored) == 1 and self.stored[0] is self.content:
            pieces = [len(self.content)]
        is_whole = sum(part for part in pieces if isinstance(part, int)) == len(self.content)
        return _reassembled, (as_bytes(self.content), pieces if is_whole else self.stored, self.ends_line)


def _reassembled(content: Bytes, pieces: Sequence[Buffer | int], ends_line: bool) -> RenderedPart:
    view, at = content.data, 0
    stored = [view[at : (at := at + piece)] if isinstance(piece, int) else piece for piece in pieces]
    return RenderedPart(view, stored, ends_line)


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


def check_source_digest(archive: str, stated: bytes, found: bytes) -> None:
    if stated != found:
        raise DamagedArchiveError(
            f"{archive}: the decoded records do not match the digest of the source", "source-digest"
        )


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

    @property
    def digest(self) -> bytes:
        """That of what was written, before its compression."""
        return self._digest.digest()

    def check(self, archive: str, digest: bytes | None) -> None:
        check_source_digest(archive, digest or self.digest, self.digest)

    def finish(self, archive: str, digest: bytes | None) -> None:
        """The ending, which marks some formats as complete, is written only if the digest matches."""
        self.check(archive, digest)
        if self._file is not None:
            self._file.writelines(
                [self._compression.ending] if self._compression.ending else self._compression.compress(b"")
            )
