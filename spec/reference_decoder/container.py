"""container.md, and the choice of codec."""

import bz2
import hashlib
import re
import struct
import zlib
from collections import defaultdict
from functools import cache, partial
from typing import Any, NamedTuple

import xxhash
from google.protobuf import descriptor_pb2, descriptor_pool
from google.protobuf.descriptor import Descriptor
from google.protobuf.message import DecodeError

from alignments import AlignmentStreams
from basics import MOST_BYTES, Cursor, Refused, Strings, require, unzstd, within
from chunk_streams import ChunkStreams, Dependencies, GetText
from dna import GenomeStreams, ReadStreams
from placed_reads import PlacedStreams
from records import digested, parse
from scripts import CollectionStreams, plain_text

HEADER, RECORDS, SHARED, BASE, INDEX = range(1, 6)
CODECS = dict(enumerate((b"none", b"gzip", b"bzip2", b"zstd", b"act", b"orcom", b"geco", b"hirgc", b"factor"), 1))
CODECS[10] = b"long"
CODECS[11] = b"placed"
DOMAINS = {0: ChunkStreams, 1: AlignmentStreams, 2: ReadStreams, 3: GenomeStreams, 7: CollectionStreams}
DOMAINS[4] = PlacedStreams
FEATURES = {b"files-in-step", b"long-reads", b"per-base-values", b"collections", b"placed-reads"}
END_MAGIC = b"\xffgobyend"
COVERAGE, BLOCK_COVERAGE = 8, 12
"""Field numbers in `Index`."""


class Chunk(NamedTuple):
    kind: int
    codec: int
    records: int
    first_record: int
    offset: int
    size: int
    id: int
    needs: tuple[int, ...]
    payload: bytes
    digest: int = 0
    """From the last index."""


class Header(NamedTuple):
    descriptor: Descriptor
    codecs: dict[int, bytes]
    references: dict[int, bytes]


class Fields:
    """A protobuf message, read by field number."""

    def __init__(self, data: bytes, rule: str = "metadata") -> None:
        self.values: dict[int, list[Any]] = defaultdict(list)
        cursor = Cursor(data, rule=rule)
        while cursor.more:
            number, wire = divmod(cursor.number(), 8)
            require(number and wire in (0, 1, 2, 5), rule, "the bytes are not a protobuf message")
            value = cursor.blob() if wire == 2 else cursor.fixed(8 if wire == 1 else 4) if wire else cursor.number()
            self.values[number].append(value)

    def strings(self, number: int) -> Strings:
        return [value for value in self.values[number] if isinstance(value, bytes)]

    def string(self, number: int) -> bytes:
        return [b"", *self.strings(number)][-1]

    def numbers(self, number: int, width: int = 0) -> list[int]:
        found = []
        for value in self.values[number]:
            if isinstance(value, int):
                found.append(value)
                continue
            packed = Cursor(value, rule="metadata")
            while packed.more:
                found.append(packed.fixed(width) if width else packed.number())
        return found

    def number(self, number: int) -> int:
        return [0, *self.numbers(number)][-1]


def read_fasta(text: bytes) -> Strings:
    """Return the bases of each sequence, and then of all of them end to end."""
    records = re.split(rb"(?:\A(?:\xef\xbb\xbf)?|[\r\n])>[^\r\n]*", text)[1:]
    sequences = [re.sub(rb"[^!-~]", b"", record).upper() for record in records]
    return [*sequences, b"".join(sequences)]


def read_archive(data: bytes, sequences: Strings) -> tuple[Descriptor, Strings]:
    """Return the last header's type, and each record's wire bytes."""
    known = {(len(bases), hashlib.md5(bases, usedforsecurity=False).digest()): bases for bases in sequences}
    named: dict[int, tuple[Chunk, bytes | None, GetText | None]] = {}
    records: Strings = []
    for chunk in read_chunks(data):
        if chunk.kind == HEADER:
            header = read_header(chunk.payload, known)
            continue
        require(named.keys() >= set(chunk.needs), "needs", "a chunk that is needed is missing")
        needed, bases, text = [named[need] for need in chunk.needs], None, None
        if chunk.kind != SHARED:
            shared = [other.payload for other, _, _ in needed if other.kind == SHARED]
            earlier = [need for need in needed if need[0].kind == BASE]
            dependencies = Dependencies(
                header.references, shared, [need[1] for need in earlier], [need[2] for need in earlier]
            )
            decoded, content, text = decode_chunk(chunk, header, dependencies)
            require(len(decoded) == chunk.records, "records", "the chunk has another number of records")
            matches = chunk.digest in (0, xxhash.xxh3_64_intdigest(content))
            require(matches, "chunk-digest", "the records do not match their digest")
            records += decoded
            if chunk.kind == BASE and chunk.codec in (7, 8, 9):
                letters = [parse(header.descriptor, record).bases for record in decoded]
                bases = b"".join(part.encode() if isinstance(part, str) else part for part in letters)
                text = text or cache(partial(plain_text, bases))
        if chunk.kind != RECORDS:
            named[chunk.id] = chunk, bases, None if bases is None else text
    return header.descriptor, records


def read_chunks(data: bytes) -> list[Chunk]:
    """Check all the framing, and return the header, records, shared and base chunks."""
    require(data and b"\x89GOBY\r\n\x1a".startswith(data[:8]), "magic", "not a .goby archive")
    _, version, committed, check = struct.unpack("<8sIQI", Cursor(data, rule="complete").take(24))
    require(xxhash.xxh32_intdigest(data[:20]) == check, "preamble-checksum", "the preamble is damaged")
    require(version == 1, "version", f"the archive is in format {version}: upgrade the decoder")
    file = Cursor(data[: committed or None], rule="complete")
    require(len(data) >= committed and file.data.endswith(END_MAGIC), "complete", "the end marker is missing")
    file.at, records = 24, 0
    listed: list[Chunk] = []
    while True:
        chunk = read_chunk(file)
        require(listed or chunk.kind == HEADER, "first-header", "the first chunk is not a header")
        require(chunk.first_record == records, "record-numbers", "a chunk misstates the records before it")
        require(HEADER <= chunk.kind <= INDEX or chunk.kind >> 15, "chunk-kind", "unknown kind: upgrade the decoder")
        records += chunk.records
        if chunk.kind != INDEX:
            listed.append(chunk)
            continue
        digests = iter(check_index(chunk, listed))
        require(file.fixed(8) == chunk.offset, "end-marker", "the end marker does not point to its index")
        require(file.take(8) == END_MAGIC, "complete", "the end marker is missing")
        if not (committed and file.more):
            file.finish()
            return [
                chunk._replace(digest=next(digests, 0)) if chunk.kind in (RECORDS, BASE) else chunk
                for chunk in listed
                if chunk.kind < INDEX
            ]


def read_chunk(file: Cursor) -> Chunk:
    offset = file.at
    require(file.take(8) == b"\xffchunk\xfe\x00", "delimiter", "expected a delimiter")
    kind, codec, count, records, size, stated, first, checksum = struct.unpack("<HHHIIQQQ", file.take(38))
    needs = tuple(file.fixed(8) for _ in range(count))
    framing_checksum = xxhash.xxh32_intdigest(file.data[offset : file.at])
    require(file.fixed(4) == framing_checksum, "chunk-checksum", "a chunk's framing is damaged")
    within([records], 1 << 22 if kind in (RECORDS, BASE) else 0)
    payload = file.take(within([size], MOST_BYTES)[0])
    require(xxhash.xxh3_64_intdigest(payload) == checksum, "payload-checksum", "a payload is damaged")
    require(stated == offset, "chunk-offset", "a chunk is not where it was written")
    return Chunk(kind, codec, records, first, offset, file.at - offset, checksum, needs, payload)


def check_index(chunk: Chunk, listed: list[Chunk]) -> list[int]:
    """Return the digests of the chunks' records."""
    index = Fields(unzstd(chunk.payload))
    ends = [24] + [other.offset + other.size for other in listed]
    expected = [
        [other.kind for other in listed],
        [other.offset - end for other, end in zip(listed, ends, strict=False)],
        [other.size for other in listed],
        [other.records for other in listed],
        [other.id for other in listed if other.kind in (SHARED, BASE)],
    ]
    found = [*map(index.numbers, range(1, 5)), index.numbers(5, width=8)]
    require(found == expected, "index", "the index differs from the chunks")
    digests, record_chunks = index.numbers(11, width=8), sum(other.kind in (RECORDS, BASE) for other in listed)
    require(len(digests) in (0, record_chunks), "index", "the digests are not one for each chunk of records")
    if coverage := index.strings(COVERAGE) or index.strings(BLOCK_COVERAGE):
        samples, counts, *by_span = map(Fields(coverage[-1]).numbers, range(1, 6))
        fits = len(samples) == len(counts) == record_chunks
        require(fits and {*map(len, by_span)} == {sum(counts)}, "index", "the coverage's lists differ in length")
    return digests


def read_header(payload: bytes, known: dict[tuple[int, bytes], bytes]) -> Header:
    header = Fields(unzstd(payload))
    unknown = [feature for feature in header.strings(6) if feature not in FEATURES]
    require(not unknown, "feature", f"unknown features {unknown}: upgrade the decoder")
    pool = descriptor_pool.DescriptorPool()
    try:
        for file in descriptor_pb2.FileDescriptorSet.FromString(header.string(1)).file:
            pool.Add(file)
        descriptor = pool.FindMessageTypeByName(header.string(2).decode())
    except (DecodeError, KeyError, TypeError, ValueError):
        raise Refused("the schema does not build, or lacks its message [rule schema]") from None
    references = {}
    for entry in map(Fields, header.strings(4)):
        identity = entry.number(3), entry.string(4)
        require(identity in known, "reference", f"no reference has the bases of {entry.string(2)!r}")
        references[entry.number(1)] = known[identity]
    codecs = {entry.number(1): entry.string(2) for entry in map(Fields, header.strings(5))}
    return Header(descriptor, codecs, references)


def decode_chunk(chunk: Chunk, header: Header, dependencies: Dependencies) -> tuple[Strings, bytes, GetText | None]:
    """Return the records, the bytes to hash for the chunk digest, and the text if it has a script."""
    require(chunk.codec in header.codecs, "codec-named", f"the header does not name codec {chunk.codec}")
    name, data = header.codecs[chunk.codec], chunk.payload
    require(CODECS.get(chunk.codec) == name, "codec-known", f"unknown codec {name!r}: upgrade the decoder")
    if chunk.codec >= 5:
        tables = []
        for shared in (Cursor(payload[1:]) for payload in dependencies.shared if payload[:1] == b"\0"):
            while shared.more:
                tables.append(shared.blob())
        cursor = Cursor(data, tables)
        domain = cursor.number()
        require(domain in DOMAINS, "domain", f"unknown domain {domain}")
        streams = DOMAINS[domain](header.descriptor, chunk.records, cursor, dependencies)
        parts = (digested(column, streams.column(column)) for column in streams.columns.values())
        text = (lambda: streams.text) if isinstance(streams, CollectionStreams) else None
        return streams.records(), b"".join(parts), text
    if name == b"zstd":
        data = unzstd(data)
    elif name != b"none":
        stream: Any = zlib.decompressobj(31) if name == b"gzip" else bz2.BZ2Decompressor()
        try:
            data = stream.decompress(data, MOST_BYTES)
        except (OSError, zlib.error):
            raise Refused("the compressed data is malformed [rule compression]") from None
        require(stream.eof and not stream.unused_data, "compression", "the compressed data does not fill the payload")
    return Fields(data, "records").strings(1), data, None
