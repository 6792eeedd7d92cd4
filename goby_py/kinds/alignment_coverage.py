"""The stretches of sequence that chunks of alignments cover.

Alignments have regions if each sequence's records are together and in order of position, with the unplaced
ones last. They are sorted if, besides, the sequences come in the order of the header.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.container.index import Coverage, Index, Span
from goby_py.kernels.arrays import Int64Matrix, Int64s
from goby_py.kernels.intrinsics import load
from goby_py.kernels.jit import quick_kernel
from goby_py.kinds.coverage import Chunks, CoverageBuilder, Extent
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.sequences.alignments import reference_ends

UNPLACED = -1
"""The reference index of records that have none. They sort last."""

_PROBED_CHUNKS = 16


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


class AlignmentCoverage(CoverageBuilder):
    def __init__(self, index: Index) -> None:
        super().__init__(index, _measure_alignments)
        self._blocks = _Blocks()
        if index.coverage:
            if all(map(self._blocks.admit, _extents(index.coverage))):
                # The index does not hold the last record's position, only that it is before the span's end.
                self.last_position = index.coverage[-1].spans[-1].end - 1
            else:
                index.coverage = None

    def add(self, extent: Extent | None) -> None:
        self._blocks.last_position = self.last_position
        super().add(extent if extent is not None and self._blocks.admit(extent) else None)
        self.last_position = self._blocks.last_position
        if self._index.coverage is not None:
            self._index.in_blocks = self._blocks.are_out_of_order


def _extents(coverage: Sequence[Coverage]) -> list[Extent]:
    """Within one index the chunks are in order, so any position of a chunk's last span stands for its last."""
    return [Extent(chunk, chunk.spans[-1].start if chunk.spans else 0) for chunk in coverage]


def last_position(chunks: Chunks) -> int:
    """Return the position of an archive's last record, if it has regions."""
    if not chunks.index.coverage:
        return 0
    batch = chunks.load(len(chunks.index.coverage) - 1, ["position"])
    return int(batch.numbers("position")[-1]) if batch.count else 0


def stored_extents(chunks: Chunks) -> list[Extent | None]:
    """Return the extents of an archive of alignments, from its index."""
    if chunks.index.coverage is None:
        return [None] * len(chunks.index.record_entries)
    extents = _extents(chunks.index.coverage)
    return [*extents[:-1], *(Extent(extent.coverage, last_position(chunks)) for extent in extents[-1:])]


def joined_coverage(extents: Iterable[Extent | None]) -> list[Coverage] | None:
    """Return the coverage of these chunks of alignments, or None if they have no regions."""
    blocks, coverage = _Blocks(), []
    for extent in extents:
        if extent is None or not blocks.admit(extent):
            return None
        coverage.append(extent.coverage)
    return coverage


def measured_coverage(chunks: Chunks) -> list[Coverage] | None:
    """Work out the coverage that an index lacks. A sample of chunks rules out most unsorted archives first."""
    numbers = range(len(chunks.index.record_entries))
    if not chunks.schema.extends(Alignment):
        return None
    probed = [*numbers[: -1 : len(numbers) // _PROBED_CHUNKS + 1], *numbers[-1:]]
    places = (chunks.load(number, ["reference_index", "position"]) for number in probed)
    if joined_coverage(_extent(batch, batch.numbers("position")) for batch in places) is None:
        return None
    return joined_coverage(_measure_alignments(chunks.load(number, None)) for number in numbers)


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
