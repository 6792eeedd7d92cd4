"""The bytes around the payloads: the preamble, chunk headers and the end marker."""

import enum
import struct
from collections.abc import Callable
from pickle import PickleBuffer
from typing import Any, NamedTuple, SupportsIndex, TypeVar

import xxhash
import zstandard
from google.protobuf.message import DecodeError, Message

from goby_py import limits
from goby_py.errors import DamagedArchiveError, InputError, UnsupportedError

MAGIC = b"\x89GOBY\r\n\x1a"
DELIMITER = b"\xffchunk\xfe\x00"
END_MAGIC = b"\xffgobyend"
FORMAT_VERSION = 1

_PREAMBLE = struct.Struct("<8sIQ")
_CHUNK = struct.Struct("<8sHHHIIQQQ")
_END = struct.Struct("<Q8s")
_CHECK_SIZE = 4
_ID_SIZE = 8
PREAMBLE_SIZE = _PREAMBLE.size + _CHECK_SIZE
END_SIZE = _END.size

# Metadata past this size is compressed at a lower level, so that a huge header does not stall a run.
_SMALL_METADATA = 1 << 20

Metadata = TypeVar("Metadata", bound=Message)


class Kind(enum.IntEnum):
    HEADER = 1
    RECORDS = 2
    SHARED = 3
    BASE = 4
    """Records that later chunks may need."""
    INDEX = 5


RECORD_KINDS = (Kind.RECORDS, Kind.BASE)
NAMED_KINDS = (Kind.SHARED, Kind.BASE)


class Chunk(NamedTuple):
    kind: int
    payload: bytes
    codec: int = 0
    records: int = 0
    needs: tuple[int, ...] = ()
    """The ids of the earlier chunks that decoding this one needs."""
    offset: int = 0
    first_record: int = 0

    @property
    def id(self) -> int:
        return chunk_id(self.payload)

    @property
    def size(self) -> int:
        return _CHUNK.size + _ID_SIZE * len(self.needs) + _CHECK_SIZE + len(self.payload)

    def header(self) -> bytes:
        sizes = (self.records, len(self.payload), self.offset, self.first_record)
        fixed = _CHUNK.pack(DELIMITER, self.kind, self.codec, len(self.needs), *sizes, self.id)
        return _sealed(fixed + struct.pack(f"<{len(self.needs)}Q", *self.needs))

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        """The payload can travel beside the pickle, which saves several copies."""
        payload = PickleBuffer(self.payload) if int(protocol) >= 5 else self.payload
        return _unpickled_chunk, (self.kind, payload, *self[2:])


def _unpickled_chunk(kind: int, payload: bytes, *rest: Any) -> Chunk:
    return Chunk(kind, bytes(payload), *rest)


class ChunkHeader(NamedTuple):
    chunk: Chunk
    """With an empty payload."""
    payload_size: int
    checksum: int

    def with_payload(self, payload: bytes) -> Chunk:
        if chunk_id(payload) != self.checksum:
            raise DamagedArchiveError("the chunk payload fails its checksum", "payload-checksum")
        return self.chunk._replace(payload=payload)


def chunk_id(payload: bytes | bytearray) -> int:
    """A payload's checksum is also the name by which other chunks refer to it."""
    return xxhash.xxh3_64_intdigest(payload)


def read_chunk(read: Callable[[int], bytes]) -> Chunk:
    """Read and check one chunk. `read` returns as many bytes as asked for, or raises."""
    header = read_chunk_header(read)
    return header.with_payload(read(header.payload_size))


def read_chunk_header(read: Callable[[int], bytes]) -> ChunkHeader:
    fixed = read(_CHUNK.size)
    delimiter, kind, codec, needed, records, size, offset, first, checksum = _CHUNK.unpack(fixed)
    if delimiter != DELIMITER:
        raise DamagedArchiveError("expected a chunk delimiter", "delimiter")
    rest = read(_ID_SIZE * needed + _CHECK_SIZE)
    if _sealed(fixed + rest[:-_CHECK_SIZE]) != fixed + rest:
        raise DamagedArchiveError("the chunk header fails its checksum", "chunk-checksum")
    limits.check(records, limits.CHUNK_RECORDS if kind in RECORD_KINDS else 0, "a record count")
    chunk = Chunk(kind, b"", codec, records, struct.unpack_from(f"<{needed}Q", rest), offset, first)
    return ChunkHeader(chunk, limits.check(size, limits.CHUNK_BYTES, "a payload size"), checksum)


def preamble(committed_length: int = 0) -> bytes:
    return _sealed(_PREAMBLE.pack(MAGIC, FORMAT_VERSION, committed_length))


def parse_preamble(data: bytes) -> int:
    """Return the committed length: where an archive that was appended to ends. Zero for any other."""
    if not data:
        raise InputError("not a .goby archive: the file is empty", "magic")
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise InputError(f"not a .goby archive: it starts with {data[: len(MAGIC)]!r}", "magic")
    if len(data) < PREAMBLE_SIZE:
        raise DamagedArchiveError(f"the file is cut short at byte {len(data)}", "complete")
    if _sealed(data[: _PREAMBLE.size]) != data:
        raise DamagedArchiveError("the preamble fails its checksum", "preamble-checksum")
    _, version, committed_length = _PREAMBLE.unpack_from(data)
    if version != FORMAT_VERSION:
        raise UnsupportedError(
            f"the archive is in format {version}, and this release reads format {FORMAT_VERSION}: upgrade goby-py",
            "version",
        )
    return int(committed_length)


def end_marker(index_offset: int) -> bytes:
    return _END.pack(index_offset, END_MAGIC)


def parse_end_marker(data: bytes) -> int:
    """Return the offset of the index."""
    if len(data) != END_SIZE or not data.endswith(END_MAGIC):
        raise DamagedArchiveError("the end marker is missing: the file is cut short, or has bytes added", "complete")
    return int(_END.unpack(data)[0])


def pack_metadata(message: Message) -> bytes:
    data = message.SerializeToString(deterministic=True)
    return zstandard.compress(data, 19 if len(data) < _SMALL_METADATA else 9)


def unpack_metadata(payload: bytes, message: type[Metadata]) -> Metadata:
    try:
        return message.FromString(unpack_zstd(payload))
    except DecodeError:
        raise DamagedArchiveError(f"the {message.__name__.lower()} is not a protobuf message", "metadata") from None


def unpack_zstd(frame: bytes | memoryview, limit: int = limits.CHUNK_BYTES) -> bytes:
    """Decompress one Zstandard frame that states its size."""
    try:
        limits.check(zstandard.frame_content_size(frame), limit, "a decompressed size")
        return zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise DamagedArchiveError(f"the zstd data is malformed ({error})", "compression") from None


def _sealed(data: bytes) -> bytes:
    return data + xxhash.xxh32_intdigest(data).to_bytes(_CHECK_SIZE, "little")
