"""Links between the records of one template, and the mate fields that follow from them.

A record links to the first record of the chunk that has its name. That joins mates, and the parts of
a split read. Its mate is the last primary record of the other read among those so joined.
"""

from typing import NamedTuple

import numpy as np

from goby_codecs.act.alignments import cigar, streams
from goby_codecs.act.alignments.streams import field, flagged
from goby_codecs.models.sources import LINK, operand
from goby_codecs.streams.chunk_streams import ChunkStreams, TableSources
from goby_codecs.streams.ids import RECORDS
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.strings import first_equal, take
from goby_py.kernels.arrays import Bools, Int32s, Int64s, counting
from goby_py.kernels.intrinsics import choose, load, store
from goby_py.kernels.jit import quick_kernel
from goby_py.sequences.alignments import (
    FIRST_READ,
    LAST_READ,
    MATE_REVERSE,
    MATE_UNMAPPED,
    PAIRED,
    REVERSE,
    SECONDARY,
    SUPPLEMENTARY,
    UNMAPPED,
)

# A template length is predicted as zero if a position is this far from zero, where the difference could overflow.
_FAR = 1 << 60


def find_links(batch: Batch) -> Int64s:
    names = Texts.of(batch["name"])
    if not len(names.data) and "query_index" in batch.columns:
        names = Texts(8 * counting(batch.count + 1), batch.numbers("query_index").view(np.uint8))
    return (np.arange(names.rows) - first_equal(names)) * (names.lengths > 0)


def is_linked(chunk: ChunkStreams) -> Int64s:
    return np.minimum(chunk.numbers(streams.LINKS), 1)


def is_last_read(chunk: ChunkStreams) -> Int64s:
    return flagged(chunk, LAST_READ)


def _mates(chunk: ChunkStreams) -> tuple[Int64s, Bools]:
    """Return each record's mate, or the record itself; and which have a mate."""
    links = TableSources(chunk, RECORDS).links(operand(streams.LINKS, LINK))
    mates, found = np.empty(chunk.count, np.int64), np.empty(chunk.count, np.bool_)
    _find_mates(links, field(chunk, "flag"), np.zeros(2 * chunk.count, np.int32), mates, found)
    return mates, found


@quick_kernel
def _find_mates(links: Int64s, flags: Int64s, primaries: Int32s, mates: Int64s, found: Bools) -> None:
    """`primaries` gets one more than a record's number, by the template's first record and the read."""
    for row in range(len(mates)):
        read = 2 * (row - load(links, row)) + (load(flags, row) & LAST_READ != 0)
        store(mates, row, read ^ 1)
        if load(flags, row) & (PAIRED | SECONDARY | SUPPLEMENTARY) == PAIRED:
            store(primaries, read, row + 1)
    for row in range(len(mates)):
        mate = load(primaries, load(mates, row)) - 1
        store(mates, row, choose(mate >= 0, mate, row))
        found[row] = mate >= 0


def has_mate(chunk: ChunkStreams) -> Int64s:
    return chunk.memo(_mates)[1].astype(np.int64)


def _of_mate(chunk: ChunkStreams, path: str) -> Int64s:
    return field(chunk, path)[chunk.memo(_mates)[0]]


def mate_reference(chunk: ChunkStreams) -> Int64s:
    """This and the next are -1 for a record that is not paired."""
    return _of_mate(chunk, "reference_index") | (field(chunk, "flag") & PAIRED) - 1


def mate_position(chunk: ChunkStreams) -> Int64s:
    return _of_mate(chunk, "position") | (field(chunk, "flag") & PAIRED) - 1


def mate_quality(chunk: ChunkStreams) -> Int64s:
    return _of_mate(chunk, "mapping_quality")


def mate_cigar(chunk: ChunkStreams) -> Texts:
    return take(cigar.as_text(chunk), chunk.memo(_mates)[0])


class _Pairs(NamedTuple):
    flags: Int64s
    sequences: Int64s
    starts: Int64s
    mate_sequences: Int64s
    mate_starts: Int64s


def template_length(by_five_prime: bool, chunk: ChunkStreams) -> Int64s:
    """Return TLEN between the outermost bases, as the SAM specification has it, or between the first sequenced."""
    paths = ("flag", "reference_index", "position", "mate.reference_index", "mate.position")
    pairs, lengths = _Pairs(*(field(chunk, path) for path in paths)), np.empty(chunk.count, np.int64)
    _measure(pairs, chunk.numbers(streams.REFERENCE_SPAN), chunk.memo(_mates)[0], by_five_prime, lengths)
    return lengths


@quick_kernel
def _measure(pairs: _Pairs, spans: Int64s, mates: Int64s, by_five_prime: bool, lengths: Int64s) -> None:
    for row in range(len(lengths)):
        flag, start, mate_start = load(pairs.flags, row), load(pairs.starts, row), load(pairs.mate_starts, row)
        end, mate_end = start + load(spans, row), mate_start + load(spans, load(mates, row))
        if by_five_prime:
            length = choose(flag & MATE_REVERSE != 0, mate_end - 1, mate_start) - choose(
                flag & REVERSE != 0, end - 1, start
            )
            length += (length > 0) - (length < 0)
        else:
            leftmost = (start < mate_start) | ((start == mate_start) & (flag & FIRST_READ != 0))
            length = (max(end, mate_end) - min(start, mate_start)) * (2 * leftmost - 1)
        mapped = flag & (PAIRED | UNMAPPED | MATE_UNMAPPED) == PAIRED
        near = (min(start, mate_start) > -_FAR) & (max(start, mate_start) < _FAR)
        together = load(pairs.sequences, row) == load(pairs.mate_sequences, row)
        store(lengths, row, choose(mapped & near & together, length, 0))
