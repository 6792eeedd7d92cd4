"""Where each aligned base lies in the window: the stretches of reference that a chunk's reads cover."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goby_codecs.act.alignments import cigar, streams
from goby_codecs.act.alignments.cigar import Operations, Totals
from goby_codecs.act.alignments.streams import field
from goby_codecs.entropy.recipe_io import check_range, checked_offsets
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.substitutions import Blocks
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bools, Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import quick_kernel
from goby_py.sequences.alignments import ALIGNS, DELETION, UNMAPPED

# A place on the genome is one number: `reference index << POSITION_BITS | position`.
POSITION_BITS = 40
_SEQUENCE_BITS = 22
_COVERED_DELETION = 255
"""The longest that covers the window, unless the chunk adds to it."""
NO_SITE = -1


class Placement(NamedTuple):
    bounds: Int64s
    """Of each record's bases."""
    aligned: Bools
    """By record: whether its bases are coded against the window."""
    starts: Int64s
    """By operation."""
    sites: Int64s
    """By operation: its first site in the window, or NO_SITE."""
    blocks: Blocks
    island_places: Int64s
    island_offsets: Int64s
    """An island is a stretch of reference that is covered without a gap. The window is the islands end to end."""


class _Covering(NamedTuple):
    """The operations that cover the window."""

    operations: Int64s
    owners: Int64s
    places: Int64s


def cover_spelled_deletions(chunk: ChunkStreams, md: Callable[[], Texts | None]) -> None:
    """Let the window cover long deletions too, as far as the MD tags are long enough to spell them out."""
    operations = chunk.memo(cigar.operations)
    long = np.flatnonzero(operations.lengths > _COVERED_DELETION)
    lengths = np.sort(operations.lengths[long[operations.kinds[long] == DELETION]])
    if len(lengths) and (tags := md()) is not None:
        totals = lengths.cumsum()[np.searchsorted(lengths, lengths, "right") - 1]
        if len(spelled := lengths[(totals <= len(tags.data)) & (lengths <= tags.lengths.max())]):
            chunk.put(streams.DELETION_REACH, spelled[-1:] - _COVERED_DELETION)


def place(chunk: ChunkStreams) -> Placement:
    operations, totals = chunk.memo(cigar.operations), chunk.memo(cigar.totals)
    bounds = checked_offsets(chunk.numbers(streams.READ_LENGTHS), limits.CHUNK_BYTES, "a read's length")
    fields = field(chunk, "reference_index"), field(chunk, "position"), field(chunk, "flag")
    aligned, size = np.empty(chunk.count, np.bool_), len(operations.kinds)
    starts, sites, *room = np.empty((5, size), np.int64)
    longest = _COVERED_DELETION + int(check_range(chunk.numbers(streams.DELETION_REACH), 1 << 28, "a reach")[0])
    count = _cover(operations, totals, bounds, *fields, longest, aligned, starts, sites, _Covering(*room))
    covering = _Covering(*(part[:count] for part in room))

    places, offsets = np.empty((2, count + 1), np.int64)
    # A long read has many operations, and only the first of those that follow one another has to be sorted.
    heads = np.empty(count + 1, np.int64)
    heads = heads[: _find_heads(operations.lengths, covering, heads) + 1]
    order = np.argsort(covering.places[heads[:-1]])
    islands = _join(operations.lengths, covering, heads, order, sites, places, offsets)
    limits.check(int(offsets[islands]), limits.CHUNK_BYTES, "a window's size")
    blocks = np.empty((4, count), np.int64)
    count = _list_blocks(operations, covering, starts, sites, Blocks(*blocks))
    return Placement(
        bounds, aligned, starts, sites, Blocks(*blocks[:, :count]), places[:islands], offsets[: islands + 1]
    )


@quick_kernel
def _cover(
    operations: Operations,
    totals: Totals,
    bounds: Int64s,
    sequences: Int64s,
    positions: Int64s,
    flags: Int64s,
    longest_deletion: int,
    aligned: Bools,
    starts: Int64s,
    sites: Int64s,
    covering: _Covering,
) -> int:
    count = 0
    for record in range(len(aligned)):
        start, sequence, position = load(bounds, record), load(sequences, record), load(positions, record)
        length = load(bounds, record + 1) - start
        fits = sequence >> _SEQUENCE_BITS | (position | load(totals.spans, record)) >> POSITION_BITS - 1 == 0
        is_aligned = fits and 0 < length == load(totals.consumed, record) and not load(flags, record) & UNMAPPED
        aligned[record] = is_aligned
        for operation in range(load(operations.offsets, record), load(operations.offsets, record + 1)):
            kind, length = load(operations.kinds, operation), load(operations.lengths, operation)
            store(starts, operation, start + load(totals.in_read, operation))
            store(sites, operation, NO_SITE)
            if is_aligned and length and (load(ALIGNS, kind) or (kind == DELETION and length <= longest_deletion)):
                store(covering.operations, count, operation)
                store(covering.owners, count, record)
                store(
                    covering.places,
                    count,
                    (sequence << POSITION_BITS) + position + load(totals.in_reference, operation),
                )
                count += 1
    return count


@quick_kernel
def _find_heads(lengths: Int64s, covering: _Covering, heads: Int64s) -> int:
    """List where each unbroken stretch of operations starts, and then where the last ends. Return their number."""
    count, end = 0, -1
    for item in range(len(covering.places)):
        store(heads, count, item)
        count += load(covering.places, item) != end
        end = load(covering.places, item) + load(lengths, load(covering.operations, item))
    heads[count] = len(covering.places)
    return count


@quick_kernel
def _join(
    lengths: Int64s, covering: _Covering, heads: Int64s, order: Int64s, sites: Int64s, places: Int64s, offsets: Int64s
) -> int:
    """Join stretches that touch into islands, and return how many there are."""
    islands = size = 0
    reach = -1
    for rank in range(len(order)):
        for item in range(load(heads, load(order, rank)), load(heads, load(order, rank) + 1)):
            operation, start = load(covering.operations, item), load(covering.places, item)
            if start > reach:
                places[islands], offsets[islands] = start, size
                islands, reach = islands + 1, start
            store(sites, operation, size + start - reach)
            end = max(reach, start + load(lengths, operation))
            size, reach = size + end - reach, end
    offsets[islands] = size
    return islands


@quick_kernel
def _list_blocks(operations: Operations, covering: _Covering, starts: Int64s, sites: Int64s, blocks: Blocks) -> int:
    count = 0
    for item in range(len(covering.operations)):
        operation = load(covering.operations, item)
        store(blocks.owners, count, load(covering.owners, item))
        store(blocks.starts, count, load(starts, operation))
        store(blocks.sites, count, load(sites, operation))
        store(blocks.lengths, count, load(operations.lengths, operation))
        count += load(operations.kinds, operation) != DELETION
    return count
