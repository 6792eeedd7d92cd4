"""The framing that .compact-reads and .entries share.

A chunk is a codec's byte, seven bytes of 0xFF, a big-endian size and a payload. A size of zero ends the file.
"""

import bz2
import gzip
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple, TypeVar

from google.protobuf.message import DecodeError, Message
from google.protobuf.unknown_fields import UnknownFieldSet

from goby_py import limits
from goby_py.errors import InputError, UnsupportedError, located
from goby_py.io.compression import decompressed, peek
from goby_py.schemas.legacy_alignments_pb2 import Entry, EntryChunk
from goby_py.schemas.legacy_reads_pb2 import ReadChunk
from goby_tools.formats.cutting import Cutter
from goby_tools.formats.input import Input

Parsed = TypeVar("Parsed", bound=Message)

_HEAD = struct.Struct(">B7sI")
_DELIMITER = b"\xff" * 7
_DISCARDING = 0xFC
_HYBRID_HEAD = struct.Struct(">II")
_HYBRIDS = {0xFE: "gzip", 0xFB: "bzip2"}
"""What the left-overs of hybrid-1 and hybrid-2 are packed with."""
_RECORDS_PER_CHUNK = 10_000
_BYTES_PER_CHUNK = 1 << 24  # Goby's protobuf runtime refuses messages of 64 MB.


class ChunkCodec(NamedTuple):
    code: int
    compress: Callable[[bytes], bytes]
    magic: bytes = b""
    """What a compressed stream starts with."""
    prefix: bytes = b""
    """What comes before the stream."""


def gzipped(data: bytes) -> bytes:
    return gzip.compress(data, 6, mtime=0)


# Goby calls the first "no-compression". What it calls "null" discards the records.
CODECS = {
    "null": ChunkCodec(0xFA, bytes),
    "gzip": ChunkCodec(0xFF, gzipped, b"\x1f\x8b"),
    "bzip2": ChunkCodec(0xFD, bz2.compress, b"BZh", prefix=b"BZh"),
}
_NAMES = {codec.code: name for name, codec in CODECS.items()}


def parse(message: type[Parsed], pieces: Iterable[bytes]) -> Parsed:
    data = bytearray()
    for piece in pieces:
        if len(data) + len(piece) > limits.CHUNK_BYTES:
            raise InputError(f"its content is past the limit of {limits.CHUNK_BYTES:,} bytes")
        data += piece
    try:
        return message.FromString(bytes(data))
    except DecodeError:
        raise InputError("its content is not a well-formed message") from None


class Chunk(NamedTuple):
    offset: int
    code: int
    payload: bytes

    @property
    def place(self) -> str:
        return f"chunk at byte {self.offset}"

    def opened(self, message: type[Parsed]) -> tuple[Parsed, bytes | None]:
        """Return the message, which has the templates of a hybrid chunk, and the coded part of such a chunk."""
        if self.code not in _HYBRIDS:
            return parse(message, _expand(_NAMES[self.code], self.payload)), None
        if message is not EntryChunk:
            raise UnsupportedError("it has a hybrid codec, which is for alignments and not for reads")
        size, checksum = _HYBRID_HEAD.unpack_from(self.payload.ljust(_HYBRID_HEAD.size, b"\0"))
        if (end := _HYBRID_HEAD.size + size) > len(self.payload):
            raise InputError(f"its coded part ends at byte {end:,}, and it has only {len(self.payload):,}")
        if zlib.crc32(coded := self.payload[_HYBRID_HEAD.size : end]) != checksum:
            raise InputError("its coded part is damaged: the checksum does not match")
        return parse(message, _expand(_HYBRIDS[self.code], self.payload[end:])), coded


def cut_chunks(content: Iterable[bytes]) -> Iterator[Chunk]:
    """Files that were joined with cat read as one."""
    read, offset, ended = Cutter(content).read, 0, False
    while (head := read(_HEAD.size)) or not ended:
        with located(f"chunk at byte {offset}"):
            code, size = _parse_head(head)
            if len(payload := read(size)) < size:
                raise InputError(f"the file is cut short: expected {size:,} bytes, found {len(payload):,}")
        if size:
            yield Chunk(offset, code, payload)
        offset, ended = offset + _HEAD.size + size, size == 0


def read_chunks(content: Iterable[bytes], message: type[Parsed]) -> Iterator[Parsed]:
    """Not for entries, whose chunks may be hybrid."""
    for chunk in cut_chunks(content):
        with located(chunk.place):
            parsed = chunk.opened(message)[0]
        yield parsed


def _parse_head(head: bytes) -> tuple[int, int]:
    if len(head) < _HEAD.size:
        raise InputError("the file is cut short: its end marker is missing")
    if not any(head):  # The end marker of early versions.
        return 0, 0
    code, delimiter, size = _HEAD.unpack(head)
    if delimiter != _DELIMITER:
        raise InputError(f"expected the delimiter of an original Goby chunk, found {head[:8].hex(' ')}")
    if code == _DISCARDING:
        raise InputError("Goby wrote it with its null codec, which discards the records")
    if code not in _NAMES and code not in _HYBRIDS:
        raise UnsupportedError(f"codec 0x{code:02X} is unknown")
    if size > limits.CHUNK_BYTES:
        raise InputError(f"its size, {size:,}, is past the limit")
    return code, size


def _expand(name: str, payload: bytes) -> Iterable[bytes]:
    codec = CODECS[name]
    if not payload.startswith(codec.prefix + codec.magic):
        raise InputError(f"expected {name} data, found {payload[:6].hex(' ')}")
    return decompressed([payload[len(codec.prefix) :]]) if codec.magic else [payload]


def first_chunk(source: Input, message: type[Parsed]) -> Parsed:
    """Look ahead, leaving the content unread. The chunk is empty if the file has none."""
    with located("chunk at byte 0"):
        size = _parse_head(source.start[: _HEAD.size])[1]
    start, source.content = peek(source.content, _HEAD.size + size)
    return next(read_chunks([start], message), message())


def legacy_format(source: Input) -> str | None:
    """Field 3 is a number in an alignment and bytes in a read. Return None if there is no record to tell by."""
    if source.start[:8] in [bytes([code]) + _DELIMITER for code in _HYBRIDS]:
        return "entries"
    records = first_chunk(source, ReadChunk).records
    if not records:
        return None
    unknown: Any = UnknownFieldSet(records[0])
    is_entry = any(field.field_number == Entry.POSITION_FIELD_NUMBER for field in unknown)
    return "entries" if is_entry else "compact-reads"


class ChunkWriter:
    def __init__(self, file: BinaryIO, codec: ChunkCodec, message: type[Message]) -> None:
        self._file = file
        self._codec = codec
        self._message = message
        self._chunk: Any = message()
        self._size = 0
        self.offset = 0
        """Of the chunk that the next record goes in."""

    def add(self, record: Message) -> None:
        self._chunk.records.append(record)
        self._size += record.ByteSize()
        if len(self._chunk.records) == _RECORDS_PER_CHUNK or self._size >= _BYTES_PER_CHUNK:
            self._flush()

    def _flush(self) -> None:
        payload = self._codec.prefix + self._codec.compress(self._chunk.SerializeToString())
        self._file.write(_HEAD.pack(self._codec.code, _DELIMITER, len(payload)) + payload)
        self._chunk, self._size, self.offset = self._message(), 0, self.offset + _HEAD.size + len(payload)

    def finish(self) -> None:
        if self._chunk.records:
            self._flush()
        self._file.write(_HEAD.pack(CODECS["gzip"].code, _DELIMITER, 0))
