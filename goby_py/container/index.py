"""The table of contents at the end of a file."""

from collections import Counter, UserDict, UserList
from collections.abc import Iterator, MutableMapping, MutableSequence, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, islice, repeat
from operator import add, gt
from typing import Any, NamedTuple

from goby_py import limits
from goby_py.container.framing import (
    NAMED_KINDS,
    PREAMBLE_SIZE,
    RECORD_KINDS,
    Chunk,
    Kind,
    pack_metadata,
    unpack_metadata,
)
from goby_py.errors import DamagedArchiveError
from goby_py.schemas import container_pb2


class Entry(NamedTuple):
    kind: int
    offset: int
    size: int
    records: int
    first_record: int
    id: int
    """Zero unless other chunks may need this one."""


class Span(NamedTuple):
    sequence: int
    start: int
    end: int


class Coverage(NamedTuple):
    sample: int
    spans: tuple[Span, ...]


class Share(NamedTuple):
    """Some of a chunk's records: those of one sequence, one mate or one sample."""

    size: int
    """Their bytes as BAM, FASTQ or FASTA. Zero if that is not known."""
    records: int
    marked: int
    """The alignments that are unmapped, or the reads that have qualities."""


Tally = tuple[Share, ...]


def as_one_share(tally: Tally) -> Tally:
    """Return the sum of the shares. An empty tally stays empty."""
    return (Share(*map(sum, zip(*tally, strict=True))),) if tally else ()


MATE_ELSEWHERE, CONFIDENT_MATE_ELSEWHERE = 0x1000, 0x2000
"""The bits that a class of flags has besides SAM's."""

# An archive with no more than one chunk of this size is measured at once, so its tally is not worth the room.
_SMALL_CHUNK = 1 << 16
_MOST_FIELD_BYTES = (1 << 64) - 1
_MOST_SHARE_BYTES = 1 << 36


@dataclass
class Index:
    entries: list[Entry] = field(default_factory=list)
    field_sizes: Counter[str] = field(default_factory=Counter)
    source_digests: list[bytes] = field(default_factory=list)
    """By file. One that is empty is folded into the next."""
    coverage: MutableSequence[Coverage] | None = None
    """By record chunk. None if regions cannot be looked up."""
    permutation_digest: bytes = b""
    records_digest: bytes = b""
    chunk_digests: dict[int, int] = field(default_factory=dict)
    """By offset: the digest of a chunk's records, where there is one."""
    in_blocks: bool = False
    """Whether older readers must not see `coverage`: its sequences are out of order, or samples share a chunk."""
    tallies: MutableMapping[int, Tally] = field(default_factory=dict)
    """By offset, for the chunks that have one."""
    flag_classes: Counter[int] = field(default_factory=Counter)
    """For alignments: the records of each class. It is stored only if it counts every record."""
    originals: list[container_pb2.Original] = field(default_factory=list)

    @property
    def records(self) -> int:
        return self.entries[-1].first_record + self.entries[-1].records if self.entries else 0

    @property
    def record_entries(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind in RECORD_KINDS]

    def sequence_counts(self) -> tuple[Counter[tuple[int, bool]], list[Entry]]:
        """Return the alignments by reference index and whether they are unmapped, and the chunks that this omits."""
        counts, untold = Counter[tuple[int, bool]](), []
        if self.coverage is None:
            return counts, self.record_entries
        for entry, covered in zip(self.record_entries, self.coverage, strict=True):
            if not (tally := self.tallies.get(entry.offset)) or len(tally) != len(covered.spans):
                untold.append(entry)
                continue
            for span, share in zip(covered.spans, tally, strict=True):
                counts[span.sequence, False] += share.records - share.marked
                counts[span.sequence, True] += share.marked
        return counts, untold

    def add(self, chunk: Chunk) -> None:
        shared_id = chunk.id if chunk.kind in NAMED_KINDS else 0
        self.entries.append(Entry(chunk.kind, chunk.offset, chunk.size, chunk.records, self.records, shared_id))

    def payload(self) -> bytes:
        message = container_pb2.Index(
            permutation_digest=self.permutation_digest,
            records_digest=self.records_digest,
            originals=self.originals,
        )
        # Older readers would take an empty digest for a wrong one.
        (message.source_digests if all(self.source_digests) else message.folded_digests).extend(self.source_digests)
        end = PREAMBLE_SIZE
        for entry in self.entries:
            message.kinds.append(entry.kind)
            message.gaps.append(entry.offset - end)
            message.sizes.append(entry.size)
            message.record_counts.append(entry.records)
            if entry.kind in NAMED_KINDS:
                message.shared_ids.append(entry.id)
            end = entry.offset + entry.size
        if self.chunk_digests:
            message.chunk_digests.extend(self.chunk_digests.get(entry.offset, 0) for entry in self.record_entries)
        for name, size in sorted(self.field_sizes.items()):
            message.field_sizes.add(field=name, size=min(size, _MOST_FIELD_BYTES))
        if self.coverage is not None:
            _write_coverage(self.coverage, message.block_coverage if self.in_blocks else message.coverage)
        entries = self.record_entries
        if self.tallies and (len(entries) > 1 or entries[0].size > _SMALL_CHUNK):
            _write_tallies([self.tallies.get(entry.offset, ()) for entry in entries], message.tallies)
            for number, count in sorted(self.flag_classes.items()) if self.flag_classes.total() == self.records else ():
                message.flag_classes.append(number)
                message.flag_class_counts.append(count)
        return pack_metadata(message)

    @classmethod
    def parse(cls, chunk: Chunk) -> "Index":
        message = unpack_metadata(chunk.payload, container_pb2.Index)
        lists = (message.kinds, message.gaps, message.sizes, message.record_counts)
        shared = sum(kind in NAMED_KINDS for kind in message.kinds)
        if len(set(map(len, lists))) != 1 or shared != len(message.shared_ids):
            raise DamagedArchiveError("the lists in the index differ in length", "index")
        limits.check(max(message.record_counts, default=0), limits.CHUNK_RECORDS, "a record count")
        index = cls([], Counter({item.field: item.size for item in message.field_sizes}))
        index.source_digests = list(message.source_digests or message.folded_digests)
        index.permutation_digest, index.records_digest = message.permutation_digest, message.records_digest
        index.originals = list(message.originals)
        end, first, ids = PREAMBLE_SIZE, 0, iter(message.shared_ids)
        for kind, gap, size, records in zip(*lists, strict=True):
            fields = kind, end + gap, size, records, first, next(ids) if kind in NAMED_KINDS else 0
            index.entries.append(tuple.__new__(Entry, fields))
            end, first = end + gap + size, first + records
        entries = index.record_entries
        if end > chunk.offset or message.kinds[:1] != [Kind.HEADER]:
            raise DamagedArchiveError("the index does not list the chunks before it", "index")
        if len(message.chunk_digests) not in (0, len(entries)):
            raise DamagedArchiveError("the lists in the index differ in length", "index")
        pairs = zip(entries, message.chunk_digests, strict=False)
        index.chunk_digests = {entry.offset: digest for entry, digest in pairs if digest}
        if message.HasField("coverage"):
            index.coverage = _StoredCoverage(message.coverage, len(entries))
        elif message.HasField("block_coverage"):
            index.coverage, index.in_blocks = _StoredCoverage(message.block_coverage, len(entries)), True
        if message.HasField("tallies"):
            index.tallies = _StoredTallies(message.tallies, entries)
        if len(message.flag_classes) != len(message.flag_class_counts):
            raise DamagedArchiveError("the lists in the index differ in length", "index")
        index.flag_classes.update(dict(zip(message.flag_classes, message.flag_class_counts, strict=True)))
        if index.flag_classes.total() != index.records:
            index.flag_classes.clear()
        return index


def _write_tallies(tallies: list[Tally], message: container_pb2.Tallies) -> None:
    message.share_counts.extend(map(len, tallies))
    columns = zip(*(share for tally in tallies for share in tally), strict=True)
    for stored, column in zip((message.sizes, message.records, message.marked), columns, strict=True):
        stored.extend(column)


class _StoredTallies(UserDict[int, Tally]):
    """They are checked at once, and unpacked when first used, which a region never does."""

    def __init__(self, message: container_pb2.Tallies, entries: list[Entry]) -> None:
        self._counts, self._entries = message.share_counts, entries
        self._columns = message.sizes, message.records, message.marked
        if len(self._counts) != len(entries) or set(map(len, self._columns)) != {sum(self._counts)}:
            raise DamagedArchiveError("the lists in the index differ in length", "index")
        if max(message.sizes, default=0) > _MOST_SHARE_BYTES or any(map(gt, message.marked, message.records)):
            raise DamagedArchiveError("the index has a tally that no chunk can have", "index")

    @cached_property
    def data(self) -> dict[int, Tally]:  # type: ignore[override]
        shares, pairs = map(Share, *self._columns), zip(self._entries, self._counts, strict=True)
        return {entry.offset: tuple(islice(shares, count)) for entry, count in pairs if count}


def _write_coverage(chunks: Sequence[Coverage], message: container_pb2.Coverage) -> None:
    message.SetInParent()
    previous = 0
    for sample, spans in chunks:
        message.samples.append(sample)
        message.span_counts.append(len(spans))
        for sequence, start, end in spans:
            message.sequences.append(sequence)
            message.start_steps.append(start - previous)
            message.lengths.append(end - start)
            previous = start


def coverage_columns(chunks: Sequence[Coverage]) -> container_pb2.Coverage:
    """Return it as it is stored."""
    if isinstance(chunks, _StoredCoverage) and not chunks.is_unpacked:
        return chunks.message
    _write_coverage(chunks, message := container_pb2.Coverage())
    return message


class _StoredCoverage(UserList[Coverage]):
    """A chunk that is asked for by number is unpacked alone, since a region takes few of a large archive's."""

    def __init__(self, message: container_pb2.Coverage, chunks: int) -> None:
        by_span = {sum(message.span_counts), len(message.sequences), len(message.start_steps), len(message.lengths)}
        if {len(message.samples), len(message.span_counts)} != {chunks} or len(by_span) != 1:
            raise DamagedArchiveError("the lists in the index differ in length", "index")
        self.message = message

    @property
    def is_unpacked(self) -> bool:
        return "data" in vars(self)

    @cached_property
    def data(self) -> list[Coverage]:  # type: ignore[override]
        message, starts = self.message, self._starts
        # They are made without a call into Python for each.
        fields = zip(message.sequences, starts, map(add, starts, message.lengths), strict=True)
        spans = map(tuple.__new__, repeat(Span), fields)
        pairs = zip(message.samples, message.span_counts, strict=True)
        return [Coverage(sample, tuple(islice(spans, count))) for sample, count in pairs]

    @cached_property
    def _starts(self) -> list[int]:
        return list(accumulate(self.message.start_steps))

    @cached_property
    def _firsts(self) -> list[int]:
        return list(accumulate(self.message.span_counts, initial=0))

    def __iter__(self) -> Iterator[Coverage]:
        return iter(self.data)

    def __getitem__(self, number: Any) -> Any:
        if self.is_unpacked or not (isinstance(number, int) and 0 <= number < len(self.message.samples)):
            return self.data[number]
        message, starts, rows = self.message, self._starts, range(self._firsts[number], self._firsts[number + 1])
        spans = (Span(message.sequences[row], starts[row], starts[row] + message.lengths[row]) for row in rows)
        return Coverage(message.samples[number], tuple(spans))
