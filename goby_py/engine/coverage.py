"""Works out, as chunks are written, which stretches of sequence each one covers.

Alignments have regions if each sequence's records are together and in order of position, with the unplaced
ones last. They are sorted if, besides, the sequences come in the order of the header.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xxhash

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.container.index import Coverage, Index, Span
from goby_py.descriptors.schema import KINDS, Schema
from goby_py.engine.decoding import BatchReader
from goby_py.kernels.arrays import Int64Matrix, Int64s
from goby_py.kernels.intrinsics import load
from goby_py.kernels.jit import quick_kernel
from goby_py.sequences.alignments import reference_ends

UNPLACED = -1
"""The reference index of records that have none. They sort last."""

# A chunk with more sequences than this lists none, and has to be opened to see what it holds.
_MOST_NAMES = 64
_PROBED_CHUNKS = 16


class Extent(NamedTuple):
    coverage: Coverage
    last_position: int = 0
    """For alignments: that of the last record."""


def name_key(name: bytes) -> int:
    return xxhash.xxh32_intdigest(name)


def is_sorted(coverage: Sequence[Coverage] | None) -> bool:
    """Whether alignments with this coverage are sorted by position."""
    placed = (span.sequence for chunk in coverage or () for span in chunk.spans if span.sequence != UNPLACED)
    return coverage is not None and all(before <= after for before, after in pairwise(placed))


class _Blocks:
    """Follows chunks of alignments, to see whether they have regions."""

    def __init__(self) -> None:
        self._seen: set[int] = set()
        self._sequence: int | None = None
        self.last_position = 0
        self.are_out_of_order = False

    def admit(self, extent: Extent) -> bool:
        for sequence, start, _ in extent.coverage.spans:
            if sequence != self._sequence:
                if sequence in self._seen or self._sequence == UNPLACED:
                    return False
            elif sequence != UNPLACED and start < self.last_position:
                return False
            self.are_out_of_order |= UNPLACED < sequence < (self._sequence or 0)
            self._seen.add(sequence)
            self._sequence, self.last_position = sequence, start
        self.last_position = extent.last_position
        return bool(extent.coverage.spans)


class CoverageBuilder:
    def __init__(self, index: Index, schema: Schema) -> None:
        self._index = index
        self._measure = {"alignments": _measure_alignments, "genome": _measure_genome}.get(schema.kind)
        self._has_blocks = schema.kind == "alignments"
        self._blocks = _Blocks()
        if self._measure is None or not schema.extends(KINDS[schema.kind]):
            index.coverage = None
        elif not index.record_entries:
            index.coverage = []
        if index.coverage and self._has_blocks:
            if all(map(self._blocks.admit, _extents(index.coverage))):
                # The index does not hold the last record's position, only that it is before the span's end.
                self.last_position = index.coverage[-1].spans[-1].end - 1
            else:
                index.coverage = None

    @property
    def last_position(self) -> int:
        """That of the last alignment so far. A caller that appends sets it, if it knows."""
        return self._blocks.last_position

    @last_position.setter
    def last_position(self, position: int) -> None:
        self._blocks.last_position = position

    def measure(self, batch: Batch) -> Extent | None:
        """Return None for records that are not in order. Safe to call on the pool."""
        return None if self._measure is None or self._index.coverage is None else self._measure(batch)

    def add(self, extent: Extent | None) -> None:
        if extent is None or (self._has_blocks and not self._blocks.admit(extent)):
            self._index.coverage = None
        elif self._index.coverage is not None:
            self._index.coverage.append(extent.coverage)
            self._index.in_blocks = self._blocks.are_out_of_order


def _extents(coverage: Sequence[Coverage]) -> list[Extent]:
    """Within one index the chunks are in order, so any position of a chunk's last span stands for its last."""
    return [Extent(chunk, chunk.spans[-1].start if chunk.spans else 0) for chunk in coverage]


def last_position(reader: BatchReader) -> int:
    """Return the position of an archive's last record, if it holds alignments that have regions."""
    if reader.header.schema.kind != "alignments" or not reader.index.coverage:
        return 0
    batch = reader.loader_at(reader.index.record_entries[-1], ["position"])()
    return int(batch.numbers("position")[-1]) if batch.count else 0


def stored_extents(reader: BatchReader) -> list[Extent | None]:
    """Return the extents of an archive of alignments, from its index."""
    if reader.index.coverage is None:
        return [None] * len(reader.index.record_entries)
    extents = _extents(reader.index.coverage)
    return [*extents[:-1], *(Extent(extent.coverage, last_position(reader)) for extent in extents[-1:])]


def joined_coverage(extents: Iterable[Extent | None]) -> list[Coverage] | None:
    """Return the coverage of these chunks of alignments, or None if they have no regions."""
    blocks, coverage = _Blocks(), []
    for extent in extents:
        if extent is None or not blocks.admit(extent):
            return None
        coverage.append(extent.coverage)
    return coverage


def measured_coverage(reader: BatchReader) -> list[Coverage] | None:
    """Work out from the alignments what the index lacks. A few chunks are enough to tell of most that have none."""
    entries = reader.index.record_entries
    if not reader.header.schema.extends(KINDS["alignments"]):
        return None
    probed = [*entries[: -1 : len(entries) // _PROBED_CHUNKS + 1], *entries[-1:]]
    places = (reader.loader_at(entry, ["reference_index", "position"])() for entry in probed)
    if joined_coverage(_extent(batch, batch.numbers("position")) for batch in places) is None:
        return None
    return joined_coverage(_measure_alignments(reader.loader_at(entry)()) for entry in entries)


def _measure_alignments(batch: Batch) -> Extent | None:
    return _extent(batch, reference_ends(batch))


def _extent(batch: Batch, ends: Int64s) -> Extent | None:
    sequences, positions = batch.numbers("reference_index"), batch.numbers("position")
    spans = np.empty((batch.count, 3), np.int64)
    count = _find_spans(sequences, positions, ends, spans)
    if not count or (count > 1 and len(np.unique(spans[:count, 0])) < count):
        return None
    return Extent(Coverage(0, tuple(map(Span._make, spans[:count].tolist()))), int(positions[-1]))


@quick_kernel
def _find_spans(sequences: Int64s, positions: Int64s, ends: Int64s, spans: Int64Matrix) -> int:
    """Return the number of runs of one sequence, or zero if the positions fall within one."""
    count, sequence_before, place_before = 0, UNPLACED - 1, 0
    for row in range(len(sequences)):
        sequence, position = max(load(sequences, row), UNPLACED), load(positions, row)
        place = 0 if sequence == UNPLACED else position
        if position < -1 or position >> 61 > 0 or (sequence == sequence_before and place < place_before):
            return 0
        if sequence != sequence_before:
            spans[count, 0], spans[count, 1], spans[count, 2] = sequence, place, place + 1
            count += 1
        spans[count - 1, 2] = max(spans[count - 1, 2], load(ends, row))
        sequence_before, place_before = sequence, place
    return count


def _measure_genome(batch: Batch) -> Extent | None:
    samples, names, bases = batch.numbers("sample"), Texts.of(batch["name"]), Texts.of(batch["bases"])
    starts = batch.numbers("start")
    if not batch.count or samples.min() != samples.max() or (starts >> 61).any():
        return None
    spans: list[Span] = []
    for row, (start, length) in enumerate(zip(starts.tolist(), bases.lengths.tolist(), strict=True)):
        key = name_key(names.item(row))
        if spans and start and (spans[-1].sequence, spans[-1].end) == (key, start):
            spans[-1] = spans[-1]._replace(end=start + length)
        elif len(spans) == _MOST_NAMES:
            return Extent(Coverage(int(samples[0]), ()))
        else:
            spans.append(Span(key, start, start + length))
    return Extent(Coverage(int(samples[0]), tuple(spans)))
