"""Reads to and from .compact-reads."""

from collections.abc import Iterator
from typing import Self

from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load, already_loaded
from goby_py.descriptors.schema import Schema
from goby_py.errors import InputError, UnsupportedError, UsageError, located
from goby_py.schemas.container_pb2 import Header, Source
from goby_py.schemas.legacy_reads_pb2 import ReadChunk, ReadEntry
from goby_py.schemas.reads_pb2 import Mate, Read
from goby_tools.formats.base import Importer, naming
from goby_tools.formats.input import Input
from goby_tools.formats.legacy.chunks import first_chunk, read_chunks
from goby_tools.formats.messages import LeftOut, in_batches
from goby_tools.formats.request import ImportRequest
from goby_tools.message_text import raw, set_text

LARGEST_NUMBER = (1 << 31) - 1
"""Goby holds indices, positions and lengths in Java's int."""


class CompactReadsImporter(Importer):
    @classmethod
    def open(cls, request: ImportRequest) -> Self:
        return cls(request.source, request.reading.paired)

    def __init__(self, source: Input, paired: bool) -> None:
        self.schema = Schema.of(Read)
        self._source = source
        with located(source.name):
            has_mates = [entry.HasField("mate_bases") for entry in first_chunk(source, ReadChunk).records]
            if paired and not all(has_mates):
                raise UsageError("--paired does not apply: its reads have no mates")
        self.header = Header(source=Source(format="compact-reads", paired=bool(has_mates) and all(has_mates)))

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        batches = in_batches(self._records(), self.schema.layout, bounds)
        return naming(self._source.name, map(already_loaded, batches))

    def _records(self) -> Iterator[bytes]:
        left_out, number = LeftOut(), 0
        for chunk in read_chunks(self._source.content, ReadChunk):
            left_out.note_unknown(chunk)
            for entry in chunk.records:
                number += 1
                left_out.note_fields(entry, ["barcode_index"])
                with located(f"read {number}"):
                    read = to_read(entry)
                yield read.SerializeToString()
        left_out.warn(self._source.name, "a .goby archive")


def to_read(entry: ReadEntry) -> Read:
    if entry.HasField("coded_read"):
        raise UnsupportedError("its bases are in a read codec of Goby 1.9, which is not supported")
    if not (entry.HasField("index") and entry.HasField("length")):
        raise InputError("it lacks its index or its length")
    read = Read(query_index=entry.index)
    _fill(read, entry, "")
    if entry.HasField("mate_bases"):
        _fill(read.mate, entry, "mate_")
    if entry.HasField("description") or entry.HasField("identifier"):
        title = entry.description
        if not title.startswith(entry.identifier):
            title = entry.identifier + b" " + title if title else entry.identifier
        for side in [read, read.mate] if read.HasField("mate") else [read]:
            set_text(side, "name", title)
    for fact in entry.metadata:
        item = read.metadata.add()
        set_text(item, "key", fact.key)
        set_text(item, "value", fact.value)
    return read


def _fill(side: Read | Mate, entry: ReadEntry, prefix: str) -> None:
    bases, length = getattr(entry, prefix + "bases"), getattr(entry, prefix + "length")
    if entry.HasField(prefix + "bases") and entry.HasField(prefix + "length") and len(bases) != length:
        raise InputError(f"expected {length:,} {prefix.replace('_', ' ')}bases, found {len(bases):,}")
    set_text(side, "bases", bases)
    if qualities := getattr(entry, prefix + "qualities"):
        side.qualities = qualities


def from_read(read: Read, number: int, left_out: LeftOut) -> ReadEntry:
    """`number` counts from zero, and is the index of a read that has none."""
    index, bases = read.query_index if read.HasField("query_index") else number, raw(read.bases)
    if index > LARGEST_NUMBER:
        raise InputError(f"record {number + 1}: its query index, {index:,}, is past the original Goby's limit")
    entry = ReadEntry(index=index, length=len(bases), bases=bases, qualities=read.qualities or None)
    if read.HasField("name"):
        entry.description = raw(read.name)
        entry.identifier = entry.description.partition(b" ")[0].partition(b"\t")[0]
    if read.HasField("mate"):
        entry.mate_bases = raw(read.mate.bases)
        entry.mate_length = len(entry.mate_bases)
        if read.mate.qualities:
            entry.mate_qualities = read.mate.qualities
        if read.mate.HasField("name") and read.mate.name != read.name:
            left_out.add("the names of mates")
    for item in read.metadata:
        entry.metadata.add(key=raw(item.key), value=raw(item.value))
    return entry
